"""What a monitor still knows of a patient whose events have been deleted."""

from collections.abc import Sequence
from datetime import UTC

from calwatch.episodes.explanation import ExplainedEpisode
from calwatch.episodes.fates import Fate
from calwatch.events.times import format_time, micros, parse_time, to_micros
from calwatch.monitoring.observations import Observations
from calwatch.monitoring.state import MonitorState

# Two openings within this many microseconds are one, since a remembered opening may be a little out.
_SAME_EPISODE = 60 * 10**6


def recall(state: MonitorState, patient: int, known: Sequence[ExplainedEpisode]) -> list[ExplainedEpisode]:
    """Explain the patient's closed episodes from the monitor's memory, in time order.

    Those that are already `known` from their events are left out.
    """
    recent, uncharted = state.totals.memories()
    monitored = recent.rows[(recent.rows.patient == patient) & recent.rows.is_episode]
    others = uncharted[uncharted.patient == patient]
    remembered: list[tuple[Observations, Fate]] = []
    remembered += [(monitored[row : row + 1], Fate.monitored) for row in range(len(monitored))]
    remembered += [(others[row : row + 1], Fate(others.fate[row])) for row in range(len(others))]
    remembered.sort(key=lambda pair: int(pair[0].time[0]))

    window = micros(state.config.outcome.window)
    known_openings = [to_micros(parse_time(episode.time), UTC) for episode in known]
    found = []
    for row, fate in remembered:
        opened = int(row.opened(window)[0])
        if all(abs(opened - time) > _SAME_EPISODE for time in known_openings):
            found.append(_explained(state, row, fate, opened))
    return found


def _explained(state: MonitorState, row: Observations, fate: Fate, opened: int) -> ExplainedEpisode:
    """Explain one episode, of which `row` is all that the monitor remembers."""
    score = f"{'label' if row.is_label[0] else 'risk'} {row.risk[0]:g}"
    end, event = state.charting.recalled(row, fate, score)
    return ExplainedEpisode(
        monitor=state.config.name,
        time=format_time(opened),
        end=format_time(end),
        fate=fate.name,
        outcome=int(row.outcome[0]) if fate is Fate.monitored else None,
        reason=f"{fate.rule.meaning}; from the monitor's record, as the events are past redis.retention",
        events=[event],
    )
