"""The whole result from facts that are all at hand: the service's join and monitors, without its servers."""

from collections.abc import Callable, Mapping

import numpy as np

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.episode import Episodes
from calwatch.episodes.explanation import ExplainedEpisode, explain
from calwatch.episodes.facts import Facts
from calwatch.episodes.fates import Fate
from calwatch.episodes.join import join
from calwatch.episodes.pseudonyms import Pseudonyms
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.events.inputs import Feed
from calwatch.events.status import ChartPoint, Status
from calwatch.feeds.mismatches import unmatched_patients
from calwatch.feeds.profiles import FeedProfile
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.encoding import sample_size
from calwatch.monitoring.status import with_join

_EPISODES_AT_ONCE = 20_000


def replay(
    config: Config,
    facts: Facts,
    profiles: Mapping[Feed, FeedProfile],
    now: int,
    on_progress: Callable[[int], None] = lambda episodes: None,
) -> Status:
    """Every monitor as of `now`, from standing facts. Progress counts each monitor's predictions."""
    facts, statuses = in_force(facts), []
    for monitor in config.monitors:
        rules = Rules.of(monitor)
        joined = join(facts, rules, now - rules.closes_after)
        closed = joined[: np.count_nonzero(joined.fate != Fate.open)]
        running = RunningMonitor(monitor, config.zone, config.min_cell)
        points: list[ChartPoint] = []
        for start in range(0, len(closed), _EPISODES_AT_ONCE):
            episodes = closed[start : start + _EPISODES_AT_ONCE]
            points += running.update(episodes).points
            on_progress(len(episodes))
        on_progress(int(np.count_nonzero(facts.code == rules.model)) - len(closed))

        verdicts = unmatched_patients(rules, profiles, facts)
        statuses.append(
            with_join(
                running.status(),
                rules,
                open_episodes=len(joined) - len(closed),
                profiles=profiles,
                unmatched_patients=filter(None, map(verdicts.get, sorted(verdicts))),
                chart=points,
            )
        )
    return Status(monitors=statuses)


def explain_patient(config: Config, facts: Facts, now: int, patient_id: str) -> list[ExplainedEpisode]:
    """One patient's episodes, with the fates that `replay` counts them under."""
    own = facts.of_patients(Pseudonyms(config.key).of([patient_id]))
    facts, explained = in_force(facts), []
    for rules in map(Rules.of, config.monitors):
        if (own.code == rules.model).any():
            through = now - rules.closes_after
            explained += explain(
                own, rules, through, _settled(join(facts, rules, through), rules.monitor).refusal
            )
    return explained


def _settled(episodes: Episodes, monitor: MonitorConfig) -> RunningMonitor:
    """The monitor, taken only as far as the baseline that decides what it refuses."""
    running, monitored = RunningMonitor(monitor), episodes[episodes.fate == Fate.monitored]
    # It remembers a horizon's worth beyond its baseline, so a piece no longer than that forgets nothing.
    size = min(sample_size(monitor), monitor.chart.horizon)
    for start in range(0, len(monitored), size):
        if running.is_settled:
            break
        running.update(monitored[start : start + size])
    return running
