"""The whole result from facts that are all at hand: the service's join and monitors, without its servers."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.episode import Episodes
from calwatch.episodes.explanation import ExplainedEpisode
from calwatch.episodes.facts import Facts
from calwatch.episodes.fates import Fate
from calwatch.episodes.links import Merges
from calwatch.episodes.pseudonyms import Pseudonyms
from calwatch.episodes.rules import Rules
from calwatch.events.inputs import Feed
from calwatch.events.status import ChartPoint, MonitorStatus, Status
from calwatch.feeds.extracts import gaps_in
from calwatch.feeds.gaps import Gap, Omission, omission, with_gaps
from calwatch.feeds.mismatches import judge_overlaps, overlaps
from calwatch.feeds.profiles import FeedProfile
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.closing import close
from calwatch.monitoring.encoding import sample_size
from calwatch.monitoring.scores.history import score_history
from calwatch.monitoring.scores.notices import judge_scores
from calwatch.monitoring.scores.trace import Trace
from calwatch.monitoring.status import with_join
from calwatch.monitoring.steps import Steps
from calwatch.progress import Advance, ShowProgress, silently

EPISODES_AT_ONCE, _FACTS_AT_ONCE = 20_000, 200_000


@dataclass(frozen=True)
class Replayed:
    """One monitor, taken through all that has closed."""

    running: RunningMonitor
    trace: Trace
    rules: Rules
    status: MonitorStatus


def replay(config: Config, facts: Facts, profiles: Mapping[Feed, FeedProfile], now: int) -> Status:
    """Every monitor as of `now`, from standing facts."""
    return Status(monitors=[each.status for each in replay_each(config, [facts], profiles, now)])


class _ShareSums:
    """What a monitor needs of the facts besides its episodes, added up over the shares."""

    def __init__(self, rules: Rules, also: Callable[[Facts, Rules], None], advance: Advance) -> None:
        self.trace, self.overlaps = Trace(), np.zeros((2, 3), np.int64)
        self._rules, self._also, self._advance, self._lock = rules, also, advance, threading.Lock()

    def add(self, facts: Facts) -> None:
        self._also(facts, self._rules)
        own = overlaps(self._rules, facts)
        with self._lock:
            self.overlaps += own
            _count_scores(self.trace, facts, self._rules)
            self._advance(1)


def replay_each(
    config: Config,
    shares: Sequence[Facts],
    profiles: Mapping[Feed, FeedProfile],
    now: int,
    gaps: Sequence[Gap] = (),
    progress: ShowProgress = silently,
    also: Callable[[Facts, Rules], None] = lambda facts, rules: None,
) -> Iterator[Replayed]:
    """`gaps` are those that only the reader of the files can know of. See `close` for the rest."""
    for rules, omissions in _covered(config, profiles, now, gaps):
        monitor = rules.monitor
        with progress(f"joining {monitor.name}, shares of the patients", len(shares)) as advance:
            sums = _ShareSums(rules, also, advance)
            closed = close(shares, rules, now, sums.add)
        running, points, trace = RunningMonitor.under(config, monitor), list[ChartPoint](), sums.trace
        trace.note((each for profile in profiles.values() for each in profile.sightings), rules)
        with progress(f"charting {monitor.name}, episodes", closed.episodes) as advance:
            for episodes in (
                each for part in closed.parts for each in in_parts(part, monitor, EPISODES_AT_ONCE)
            ):
                points += running.update(episodes, trace).points
                advance(int(np.count_nonzero(episodes.fate != Fate.open)))

        verdicts = judge_overlaps(sums.overlaps, profiles)
        status = with_join(
            running.status(),
            rules,
            config,
            findings=judge_scores(trace, rules, profiles["predictions"], now),
            scores=score_history(trace, monitor, now, config.min_cell),
            open_episodes=closed.still_open,
            profiles=profiles,
            notices=filter(None, map(verdicts.get, sorted(verdicts))),
            chart=points,
            omissions=omissions,
        )
        yield Replayed(running, trace, rules, status)


def trace_of(facts: Facts, rules: Rules, profiles: Iterable[FeedProfile]) -> Trace:
    """From the facts in force."""
    _count_scores(trace := Trace(), facts, rules)
    trace.note((each for profile in profiles for each in profile.sightings), rules)
    return trace


def _count_scores(trace: Trace, facts: Facts, rules: Rules) -> None:
    for start in range(0, len(facts), _FACTS_AT_ONCE):
        part = facts[start : start + _FACTS_AT_ONCE]
        trace.add(part.only(part.code == rules.model), rules)


def explain_patient(
    config: Config,
    shares: Sequence[Facts],
    profiles: Mapping[Feed, FeedProfile],
    now: int,
    patient_id: str,
    gaps: Sequence[Gap] = (),
    merges: Merges | None = None,
) -> list[ExplainedEpisode]:
    """One patient's episodes, with the fates that `replay` counts them under."""
    patient = (merges or Merges()).of(Pseudonyms(config.key).of([patient_id]))
    own, explained = Facts.concat([facts.of_patients(patient) for facts in shares]), []
    for rules, _ in _covered(config, profiles, now, gaps):
        if (own.code == rules.model).any():
            refusal = _settled(close(shares, rules, now).parts, rules.monitor).refusal
            explained += rules.follow_up.explain(own, rules.closed_by(now), refusal)
    return explained


def in_parts(episodes: Episodes, monitor: MonitorConfig, size: int) -> Iterator[Episodes]:
    """So many episodes at a time or, under continuous follow-up, one batch."""
    if monitor.batch_length:
        return Steps(monitor).calls(episodes)
    return (episodes[start : start + size] for start in range(0, len(episodes), size))


def _covered(
    config: Config, profiles: Mapping[Feed, FeedProfile], now: int, more: Sequence[Gap]
) -> Iterator[tuple[Rules, list[Omission]]]:
    """Each monitor's rules with the feeds' gaps in them, and those gaps."""
    gaps = [*gaps_in(config, profiles, now), *more]
    for rules in map(Rules.of, config.monitors):
        omissions = list(filter(None, (omission(gap, rules) for gap in gaps)))
        yield with_gaps(rules, omissions), omissions


def _settled(parts: Iterable[Episodes], monitor: MonitorConfig) -> RunningMonitor:
    """The monitor, taken only as far as the baseline that decides what it refuses."""
    running = RunningMonitor(monitor)
    monitored = (episodes[np.isin(episodes.fate, (Fate.monitored, Fate.open))] for episodes in parts)
    # It remembers a horizon's worth beyond its baseline, so a piece no longer than that forgets nothing.
    size = min(sample_size(monitor), monitor.counted_chart.horizon)
    for part in (each for own in monitored for each in in_parts(own, monitor, size)):
        if running.is_settled:
            break
        running.update(part)
    return running
