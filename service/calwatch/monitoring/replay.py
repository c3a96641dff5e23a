"""The whole result from facts that are all at hand: the service's join and monitors, without its servers."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.episode import Episodes
from calwatch.episodes.explanation import ExplainedEpisode
from calwatch.episodes.facts import Facts
from calwatch.episodes.fates import Fate
from calwatch.episodes.links import Merges
from calwatch.episodes.pseudonyms import Pseudonyms
from calwatch.episodes.results import ChartKeys
from calwatch.episodes.rules import Rules
from calwatch.events.inputs import Feed
from calwatch.events.status import ChartPoint, MonitorStatus
from calwatch.feeds.extracts import gaps_in, gaps_of, is_disproved
from calwatch.feeds.gaps import Omission, omission, with_gaps
from calwatch.feeds.health.counts import FeedCounts
from calwatch.feeds.holes import held_back
from calwatch.feeds.mismatches import judge_matches
from calwatch.feeds.patients.placeholders import Placeholder, placeholder_warnings
from calwatch.feeds.profiles import FeedProfile, Sighting
from calwatch.findings.gaps import Gap
from calwatch.findings.holes import Hole
from calwatch.memory import give_back_memory
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.charting import charting_of
from calwatch.monitoring.closing import close
from calwatch.monitoring.features.judging import judge_features
from calwatch.monitoring.holes.account import FeedsSoFar
from calwatch.monitoring.scores.deaths import count_deaths
from calwatch.monitoring.scores.history import ScoreHistory
from calwatch.monitoring.scores.intervals import scores_over_time
from calwatch.monitoring.scores.judging import judge_scores, last_day_of_ended_scores
from calwatch.monitoring.scores.mixing.counting import count_doubled
from calwatch.monitoring.status import bare_status
from calwatch.monitoring.verdicts.containment import Attempt
from calwatch.monitoring.verdicts.diagnoses import Shifts
from calwatch.monitoring.verdicts.reporting import Surroundings, full_status
from calwatch.progress import Advance, ShowProgress, silently
from calwatch.results import KeptResults, Results
from calwatch.results.masks import without_rare_versions

EPISODES_AT_ONCE = 20_000
"""A monitor is given so many episodes in one call, which bounds the memory that it takes."""

# Scores are counted in pieces of so many facts, for the same reason.
_FACTS_AT_ONCE = 200_000

OnShare = Callable[[Facts, Rules], None]
"""Is given the facts in force of each share of the patients, once for each monitor and from any thread."""


@dataclass(frozen=True)
class Replayed:
    """One monitor, taken through all that has closed."""

    running: RunningMonitor
    score_history: ScoreHistory
    rules: Rules
    status: MonitorStatus
    is_whole: bool
    """False if it failed while its episodes were joined or charted, so that its counts fall short."""
    results: KeptResults
    """It has no rows if the join failed."""
    shifts: Shifts = ()
    """Its warnings `features_shifted`, with their figures."""


class ReplayedResults(NamedTuple):
    """One monitor's results, without its chart."""

    rules: Rules
    results: KeptResults
    failure: str | None
    """The cause, if its join raised an error. Then there are no rows."""


def replay_each(
    config: Config,
    shares: Sequence[Facts],
    profiles: Mapping[Feed, FeedProfile],
    now: int,
    gaps: Sequence[Gap] = (),
    progress: ShowProgress = silently,
    on_share: OnShare = lambda facts, rules: None,
    holes: Sequence[Hole] = (),
    counts: FeedCounts | None = None,
    placeholders: Sequence[Placeholder] = (),
) -> Iterator[Replayed]:
    """Run each monitor in turn up to `now`. One that raises an error is yielded as failed.

    Each of the `shares` has all the facts of some patients, and they come in the order of their patients.
    `gaps`, `holes` and `placeholders` are those that only the reader of the files can know of, and `counts`
    is its account.
    """
    feeds = FeedsSoFar(holes, lambda: counts or FeedCounts())
    for rules, omissions in _rules_with_gaps(config, shares, profiles, now, gaps, holes):
        run = _MonitorRun(config, rules, profiles, now, on_share)
        with Attempt("charting") as charting:
            run.chart(shares, feeds, progress)
        # The review comes on top of the results, and cannot use what the other threads have freed.
        give_back_memory()

        own_status = bare_status(run.running.state)
        around = Surroundings(
            profiles=profiles,
            omissions=omissions,
            holes=[hole for hole in holes if hole.concerns(rules.monitor)],
            open_episodes=run.still_open,
            chart=run.points,
        )
        shifts: Shifts = ()
        with Attempt("reviewing") as reviewing:
            # After a failure the scores may be half counted, and would seem to have shifted or stopped.
            if charting.failure is None:
                shifts = judge_features(run.score_history.features, rules, now, config.min_cell)
            patients = run.running.assess(run.results, None, run.score_history, feeds, shifts)
            own_status = run.running.status(patients)
            if charting.failure is None:
                around = run.with_review(around, shifts, counts or FeedCounts(), placeholders)
        around = replace(around, failure=charting.failure or reviewing.failure)
        status = full_status(own_status, around, rules, config)
        is_whole = charting.failure is None
        yield Replayed(run.running, run.score_history, rules, status, is_whole, run.results, shifts)


def results_each(
    config: Config,
    shares: Sequence[Facts],
    profiles: Mapping[Feed, FeedProfile],
    now: int,
    gaps: Sequence[Gap] = (),
    progress: ShowProgress = silently,
    on_share: OnShare = lambda facts, rules: None,
    holes: Sequence[Hole] = (),
) -> Iterator[ReplayedResults]:
    """Give the results that `replay_each` would, but chart nothing beyond each monitor's first baseline."""

    def rows_of(rules: Rules) -> Results:
        def count(facts: Facts) -> None:
            on_share(facts, rules)
            advance(1)

        with progress(f"joining {rules.monitor.name}, shares of the patients", len(shares)) as advance:
            closed = close(shares, rules, now, count)
        rows = closed.results.after_refusals(_refusals(closed.parts, rules.monitor))
        return without_rare_versions(rows, _sightings(profiles.values()))

    for rules, _ in _rules_with_gaps(config, shares, profiles, now, gaps, holes):
        rows = Results.none()
        with Attempt("charting") as joining:
            rows = rows_of(rules)
        yield ReplayedResults(rules, KeptResults(rows, rules.follow_up.closed_by(now)), joining.failure)


class _MonitorRun:
    """One monitor on its way through a replay, with all that is gathered besides its episodes."""

    def __init__(
        self, config: Config, rules: Rules, profiles: Mapping[Feed, FeedProfile], now: int, on_share: OnShare
    ) -> None:
        self.running = RunningMonitor.under(config, rules.monitor)
        self.score_history = ScoreHistory()
        self.points: list[ChartPoint] = []
        self.still_open = 0
        self.results = KeptResults(Results.none(), rules.follow_up.closed_by(now))
        """All the rows are here before charting starts, and get the monitor's refusals when it ends."""
        self._rules = rules
        self._profiles = profiles
        self._now = now
        self._min_cell = config.min_cell
        self._on_share = on_share
        self._lock = threading.Lock()

    def chart(self, shares: Sequence[Facts], feeds: FeedsSoFar, progress: ShowProgress) -> None:
        """Join the shares into episodes, and give those that have closed to the monitor."""
        monitor = self._rules.monitor
        with progress(f"joining {monitor.name}, shares of the patients", len(shares)) as advance:
            closed = close(shares, self._rules, self._now, lambda facts: self._count(facts, advance))
        self.still_open = closed.still_open
        sightings = _sightings(self._profiles.values())
        joined = replace(closed.results, rows=without_rare_versions(closed.results.rows, sightings))
        self.results = replace(self.results, rows=joined.rows)
        self.score_history.note(sightings, self._rules)
        refused: list[ChartKeys] = []
        with progress(f"charting {monitor.name}, episodes", closed.episodes) as advance:
            for part in closed.parts:
                for episodes in charting_of(monitor).in_parts(part, EPISODES_AT_ONCE):
                    charted = self.running.update(
                        episodes, self.score_history, lambda since: self.results, feeds
                    )
                    self.points += charted.points
                    refused += charted.refused
                    advance(int(np.count_nonzero(episodes.fate != Fate.open)))
        self.results = replace(self.results, rows=joined.after_refusals(refused))

    def with_review(
        self, around: Surroundings, shifts: Shifts, counts: FeedCounts, placeholders: Sequence[Placeholder]
    ) -> Surroundings:
        """Add what the scores and the patients' ids show by themselves."""
        unmatched = judge_matches(counts, self._rules, self._profiles)
        scores, versions = scores_over_time(
            self.score_history, self._rules.monitor, self._now, self._min_cell
        )
        return replace(
            around,
            score_warnings=[
                *judge_scores(self.score_history, self._rules, self._profiles["predictions"], self._now),
                *shifts,
            ],
            scores_ended=last_day_of_ended_scores(self.score_history, self._rules, self._now),
            other_warnings=[
                *filter(None, unmatched.values()),
                *placeholder_warnings(placeholders, self._rules.monitor),
            ],
            scores=scores,
            versions=versions,
        )

    def _count(self, facts: Facts, advance: Advance) -> None:
        """Add one share to the counts. Shares are joined side by side, so several threads call this."""
        self._on_share(facts, self._rules)
        with self._lock:
            count_scores_of(self.score_history, facts, self._rules)
            advance(1)


def score_history_of(facts: Facts, rules: Rules, profiles: Iterable[FeedProfile]) -> ScoreHistory:
    """A monitor's score history, from all the facts in force."""
    score_history = ScoreHistory()
    count_scores_of(score_history, facts, rules)
    score_history.note(_sightings(profiles), rules)
    return score_history


def _sightings(profiles: Iterable[FeedProfile]) -> list[Sighting]:
    return [sighting for profile in profiles for sighting in profile.sightings]


def count_scores_of(score_history: ScoreHistory, facts: Facts, rules: Rules) -> None:
    """Add to a score history the scores and deaths among the facts in force of some whole patients."""
    for start in range(0, len(facts), _FACTS_AT_ONCE):
        part = facts[start : start + _FACTS_AT_ONCE].without_features()
        score_history.add(part.only(part.code == rules.model), rules)
    is_score = facts.code == rules.model
    score_history.add_patients(facts.patient[is_score], facts.time[is_score])
    score_history.features.add(facts, rules)
    count_deaths(score_history, facts, rules)
    count_doubled(score_history, facts, rules)


def explain_patient(
    config: Config,
    shares: Sequence[Facts],
    profiles: Mapping[Feed, FeedProfile],
    now: int,
    patient_id: str,
    gaps: Sequence[Gap] = (),
    merges: Merges | None = None,
    on_failure: Callable[[str, str], None] | None = None,
    holes: Sequence[Hole] = (),
) -> list[ExplainedEpisode]:
    """One patient's episodes, with the fates that `replay` counts them under.

    A monitor that raises an error is left out, and `on_failure` is given its name and the cause.
    """
    patient = (merges or Merges()).of(Pseudonyms(config.key).of([patient_id]))
    patient_facts = Facts.concat([facts.of_patients(patient) for facts in shares])
    explained = []
    for rules, _ in _rules_with_gaps(config, shares, profiles, now, gaps, holes):
        if not (patient_facts.code == rules.model).any():
            continue
        with Attempt("charting") as attempt:
            refusal = _settled(close(shares, rules, now).parts, rules.monitor).refusal
            explained += rules.follow_up.explain(patient_facts, rules.follow_up.closed_by(now), refusal)
        if attempt.failure and on_failure:
            on_failure(rules.monitor.name, attempt.failure)
    return explained


def _rules_with_gaps(
    config: Config,
    shares: Sequence[Facts],
    profiles: Mapping[Feed, FeedProfile],
    now: int,
    more: Sequence[Gap],
    holes: Sequence[Hole],
) -> Iterator[tuple[Rules, list[Omission]]]:
    """Each monitor's rules with the feeds' gaps and any hold in them, and those gaps."""
    gaps = [*gaps_in(config, profiles, now), *more, *gaps_of(holes, config, now)]
    for monitor in config.monitors:
        rules = Rules.under(config, monitor)
        possible = (gap for gap in gaps if not is_disproved(gap, rules, shares))
        omissions = [omitted for gap in possible if (omitted := omission(gap, rules))]
        yield held_back(with_gaps(rules, omissions), holes), omissions


def _refusals(parts: Iterable[Episodes], monitor: MonitorConfig) -> list[ChartKeys]:
    """Find what the monitor refuses of these rows. It is run only until a baseline has decided its needs."""
    running = RunningMonitor(monitor)
    charting = charting_of(monitor)
    refused = []
    for episodes in parts:
        taken = 0
        for piece in charting.in_parts(episodes, charting.pacing.piece):
            if running.is_settled:
                break
            refused += running.update(piece).refused
            taken += len(piece)
        refused += running.refusals(episodes[taken:])
    return refused


def _settled(parts: Iterable[Episodes], monitor: MonitorConfig) -> RunningMonitor:
    """The monitor, taken only as far as the baseline that decides what it refuses."""
    running = RunningMonitor(monitor)
    charting = charting_of(monitor)
    monitored = (episodes[np.isin(episodes.fate, (Fate.monitored, Fate.open))] for episodes in parts)
    for episodes in monitored:
        for piece in charting.in_parts(episodes, charting.pacing.piece):
            if running.is_settled:
                return running
            running.update(piece)
    return running
