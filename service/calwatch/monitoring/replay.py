"""The whole result from facts that are all at hand: the service's join and monitors, without its servers."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.continuous.batches import batches
from calwatch.episodes.continuous.explanation import explain_followed
from calwatch.episodes.continuous.following import Following
from calwatch.episodes.episode import Episodes
from calwatch.episodes.explanation import ExplainedEpisode, explain
from calwatch.episodes.facts import Facts
from calwatch.episodes.fates import Fate
from calwatch.episodes.join import join
from calwatch.episodes.links import Merges
from calwatch.episodes.pseudonyms import Pseudonyms
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.events.inputs import Feed
from calwatch.events.status import ChartPoint, MonitorStatus, Status
from calwatch.events.times import LONG_AGO
from calwatch.feeds.extracts import gaps_in
from calwatch.feeds.gaps import Gap, Omission, omission, with_gaps
from calwatch.feeds.mismatches import unmatched_patients
from calwatch.feeds.profiles import FeedProfile
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.encoding import sample_size
from calwatch.monitoring.scores.history import score_history
from calwatch.monitoring.scores.notices import judge_scores
from calwatch.monitoring.scores.trace import Trace
from calwatch.monitoring.status import with_join
from calwatch.monitoring.steps import Steps

EPISODES_AT_ONCE, _FACTS_AT_ONCE = 20_000, 200_000


@dataclass(frozen=True)
class Replayed:
    """One monitor, taken through all that has closed."""

    running: RunningMonitor
    trace: Trace
    rules: Rules
    status: MonitorStatus


def replay(
    config: Config,
    facts: Facts,
    profiles: Mapping[Feed, FeedProfile],
    now: int,
    on_progress: Callable[[int], None] = lambda episodes: None,
) -> Status:
    """Every monitor as of `now`, from standing facts. Progress counts each monitor's predictions."""
    return Status(monitors=[each.status for each in replay_each(config, facts, profiles, now, on_progress)])


def replay_each(
    config: Config,
    facts: Facts,
    profiles: Mapping[Feed, FeedProfile],
    now: int,
    on_progress: Callable[[int], None] = lambda episodes: None,
    gaps: Sequence[Gap] = (),
) -> Iterator[Replayed]:
    """`gaps` are those that only the reader of the files can know of."""
    facts = in_force(facts)
    for rules, omissions in _covered(config, profiles, now, gaps):
        monitor, trace = rules.monitor, trace_of(facts, rules, profiles.values())
        closed, still_open = closed_episodes(facts, rules, now)
        running, points = RunningMonitor.under(config, monitor), list[ChartPoint]()
        predictions, reported, taken = int(np.count_nonzero(facts.code == rules.model)), 0, 0
        for episodes in in_parts(closed, monitor, EPISODES_AT_ONCE):
            points += running.update(episodes, trace).points
            before, taken = reported, taken + len(episodes)
            on_progress((reported := predictions * taken // len(closed)) - before)
        on_progress(predictions - reported)

        verdicts = unmatched_patients(rules, profiles, facts)
        status = with_join(
            running.status(),
            rules,
            config,
            findings=judge_scores(trace, rules, profiles["predictions"], now),
            scores=score_history(trace, monitor, now, config.min_cell),
            open_episodes=still_open,
            profiles=profiles,
            notices=filter(None, map(verdicts.get, sorted(verdicts))),
            chart=points,
            omissions=omissions,
        )
        yield Replayed(running, trace, rules, status)


def trace_of(facts: Facts, rules: Rules, profiles: Iterable[FeedProfile]) -> Trace:
    """From the facts in force."""
    trace = Trace()
    for start in range(0, len(facts), _FACTS_AT_ONCE):
        part = facts[start : start + _FACTS_AT_ONCE]
        trace.add(part[part.code == rules.model], rules)
    trace.note((each for profile in profiles for each in profile.sightings), rules)
    return trace


def explain_patient(
    config: Config,
    facts: Facts,
    profiles: Mapping[Feed, FeedProfile],
    now: int,
    patient_id: str,
    gaps: Sequence[Gap] = (),
    merges: Merges | None = None,
) -> list[ExplainedEpisode]:
    """One patient's episodes, with the fates that `replay` counts them under."""
    own = facts.of_patients((merges or Merges()).of(Pseudonyms(config.key).of([patient_id])))
    facts, explained = in_force(facts), []
    for rules, _ in _covered(config, profiles, now, gaps):
        if (own.code == rules.model).any():
            refusal = _settled(closed_episodes(facts, rules, now)[0], rules.monitor).refusal
            explainer = explain_followed if rules.continuous else explain
            explained += explainer(own, rules, rules.closed_by(now), refusal)
    return explained


def closed_episodes(facts: Facts, rules: Rules, now: int) -> tuple[Episodes, int]:
    """All that a monitor is given by `now` from the facts in force, and how many episodes are still open."""
    through = rules.closed_by(now)
    if rules.continuous:
        following = Following(facts, rules)
        return batches(following, LONG_AGO, through), int(following.is_open(through).sum())
    joined = join(facts, rules, through)
    count = int(np.count_nonzero(joined.fate != Fate.open))
    return joined[:count], len(joined) - count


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


def _settled(episodes: Episodes, monitor: MonitorConfig) -> RunningMonitor:
    """The monitor, taken only as far as the baseline that decides what it refuses."""
    running = RunningMonitor(monitor)
    monitored = episodes[np.isin(episodes.fate, (Fate.monitored, Fate.open))]
    # It remembers a horizon's worth beyond its baseline, so a piece no longer than that forgets nothing.
    for part in in_parts(monitored, monitor, min(sample_size(monitor), monitor.counted_chart.horizon)):
        if running.is_settled:
            break
        running.update(part)
    return running
