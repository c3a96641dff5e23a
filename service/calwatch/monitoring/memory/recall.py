"""What a monitor still knows of a patient whose events have been deleted."""

from collections.abc import Sequence
from datetime import UTC

import numpy as np

from calwatch.episodes.explanation import ExplainedEpisode, ExplainedEvent
from calwatch.episodes.fates import Fate
from calwatch.events.course import Course, exposure_of
from calwatch.events.times import format_time, micros, parse_time, to_micros
from calwatch.monitoring.memory.uncharted import Fated
from calwatch.monitoring.state import MonitorState

# An opening is worked back from a share of the window, which is held in single precision.
_SECOND, _SAME_EPISODE = 10**6, 60 * 10**6


def recall(state: MonitorState, patient: int, known: Sequence[ExplainedEpisode]) -> list[ExplainedEpisode]:
    """The patient's closed episodes, but for those that are `known` from their events."""
    monitored, forgotten = state.totals.recent.state()
    others = state.totals.uncharted.state(forgotten)[0]
    monitored = monitored[(monitored.patient == patient) & (exposure_of(monitored.course) == 0)]
    others = others[(others.patient == patient) & (others.fate != Fate.open)]
    rows = Fated.concat([Fated.with_fates(monitored, Fate.monitored), others])
    times = [to_micros(parse_time(each.time), UTC) for each in known]
    found = []
    for row in np.argsort(rows.time, kind="stable").tolist():
        opened, episode = _explained(state, rows[row : row + 1])
        if all(abs(opened - time) > _SAME_EPISODE for time in times):
            found.append(episode)
    return found


def _explained(state: MonitorState, row: Fated) -> tuple[int, ExplainedEpisode]:
    config, fate, time = state.config, Fate(row.fate[0]), int(row.time[0])
    window, score = micros(config.outcome.window), f"{'label' if row.is_label[0] else 'risk'} {row.risk[0]:g}"
    if config.batch_length:
        opened = round((time - float(row.course[0, Course.since_opening]) * window) / _SECOND) * _SECOND
        cause = "the onset" if row.outcome[0] else "a treatment" if fate is Fate.treated else "no onset"
        end, event = (
            time,
            ExplainedEvent(format_time(time), f"follow-up stopped with {cause}", f"under {score}"),
        )
    else:
        opened, end = time, time + window
        event = ExplainedEvent(format_time(time), f"prediction, {score}", "opens the episode")
    return opened, ExplainedEpisode(
        monitor=config.name,
        time=format_time(opened),
        end=format_time(end),
        fate=fate.name,
        outcome=int(row.outcome[0]) if fate is Fate.monitored else None,
        reason=f"{fate.rule.meaning}; from the monitor's record, as the events are past redis.retention",
        events=[event],
    )
