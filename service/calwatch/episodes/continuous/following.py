"""Who is at risk when, and under which score."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.continuous.doses import counted_doses
from calwatch.episodes.continuous.scores import Scores
from calwatch.episodes.continuous.snapshots import Snapshot, encode_snapshots
from calwatch.episodes.covariates import failing, lacking
from calwatch.episodes.episode import Episodes
from calwatch.episodes.facts import Facts
from calwatch.episodes.fates import Fate
from calwatch.episodes.pseudonyms import set_aside
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import Encounters, Indices, Times, not_before
from calwatch.events.coded import taken
from calwatch.events.columns import Columns
from calwatch.events.course import Course
from calwatch.events.times import LONG_AGO, NEVER


class Cause(IntEnum):
    """What stops follow-up. Of two at one instant, the lower number does. Snapshots store the numbers."""

    set_aside = 0
    early_onset = 1
    treatment = 2
    onset = 3
    until = 4
    training_score = 5
    end = 6
    gap = 7
    """It comes before all others for an episode that opens in the gap."""


_FATES = {
    Cause.set_aside: Fate.training,
    Cause.early_onset: Fate.early_outcome,
    Cause.treatment: Fate.treated,
    Cause.training_score: Fate.training,
    Cause.gap: Fate.uncovered,
}


@dataclass(frozen=True)
class Pieces(Columns):
    """Time at risk, cut at each score. A piece includes its finish and not its start."""

    score: Indices
    """The row of the score in force."""
    start: Times
    finish: Times


@dataclass(frozen=True)
class InForce(Columns):
    """Scores, each with all that a moment under it needs."""

    patient: NDArray[np.uint64]
    opened: Times
    scored: Times
    risk: NDArray[np.float64]
    is_label: NDArray[np.bool_]
    covariates: NDArray[np.object_]
    recent: NDArray[np.float32]
    earlier: NDArray[np.float32]

    def at(self, time: Times, window: int) -> Episodes:
        """A moment under each, as an open episode with no outcome and no exposure."""
        count = len(self)
        course = np.zeros((count, len(Course)), np.float32)
        course[:, Course.since_opening] = (time - self.opened) / window
        course[:, Course.since_score] = (time - self.scored).clip(0) / window
        course[:, Course.recent], course[:, Course.earlier] = self.recent, self.earlier
        return Episodes(
            time=time,
            fate=np.full(count, Fate.open, np.uint8),
            risk=self.risk,
            is_label=self.is_label,
            outcome=np.zeros(count, np.bool_),
            covariates=self.covariates,
            patient=self.patient,
            marks=np.zeros(count, np.uint8),
            course=course,
        )


class Following:
    """One monitor's episodes, each followed from its opening until it stops.

    `facts` are those in force (see `versions`), and must hold all of each patient's. What it says of the time
    up to any moment rests on the facts up to that moment alone. Episodes that opened by `starts_after` are
    followed but never charted.
    """

    def __init__(self, facts: Facts, rules: Rules, starts_after: int = LONG_AGO) -> None:
        self.rules, self.scores = rules, (scores := Scores.of(facts, rules))
        self.opened: Times = scores.facts.time[scores.first]
        for episode, snapshot in scores.snapshots.items():
            self.opened[episode] = snapshot.opened
        self.end: Times = scores.facts.time[scores.last] + rules.window
        self.doses = counted_doses(facts, rules, scores, self.opened, self.end)
        self.counts: NDArray[np.bool_] = self.opened > starts_after

        times = np.maximum(self._times_of_causes(facts), self.opened)
        self.cause: Indices = times.argmin(axis=0)
        self.cause[times[Cause.gap] == self.opened] = Cause.gap
        self._caused: Times = times.min(axis=0)
        self.stop: Times = self._caused.copy()
        for episode, snapshot in scores.snapshots.items():
            if snapshot.stop is None:
                # It was charted as at risk up to there, so an earlier cause is one that came late.
                self.stop[episode] = max(self.stop[episode], snapshot.through + 1)
            else:
                self.stop[episode], self.cause[episode] = snapshot.stop, snapshot.cause
                self._caused[episode] = min(snapshot.stop, snapshot.through)

    def _times_of_causes(self, facts: Facts) -> Times:
        """A row for each `Cause` and a column for each episode."""
        rules, scores, opened, end = self.rules, self.scores, self.opened, self.end
        times = np.full((len(Cause), len(opened)), NEVER)

        def first(codes: frozenset[int], since: Times, encounter: Encounters) -> tuple[Times, Times]:
            events = scores.subjects.timeline(facts, facts.with_code(codes) & (facts.value != 0), encounter)
            return events.first(scores.subject, since, end)

        # A date is an onset at the start of its day, so that no score of that day explains it, but it ends
        # follow-up at the end of its day, so that an onset on that day counts.
        found = first(rules.outcomes, opened - rules.outcome_lookback, rules.monitor.outcome.encounter)
        onset = not_before(opened, *found)
        is_early = onset < opened + rules.outcome_starts
        times[Cause.early_onset, is_early], times[Cause.onset] = onset[is_early], onset
        times[Cause.until], times[Cause.end] = first(rules.until, opened, "same")[1], end
        decisive = self.doses[self.doses.number == rules.monitor.treatment.min_count]
        times[Cause.treatment, decisive.episode] = decisive.time
        marked = np.flatnonzero(scores.facts.used_for_training)
        np.minimum.at(times[Cause.training_score], scores.episode[marked], scores.facts.time[marked])
        aside = set_aside(scores.facts.patient[scores.first], rules.monitor.training_share)
        times[Cause.set_aside, aside | (times[Cause.training_score] == opened)] = LONG_AGO
        for after, through in rules.gaps:
            times[Cause.gap] = np.minimum(times[Cause.gap], np.where(opened <= through, after, NEVER))
        return times

    @cached_property
    def final_score(self) -> Indices:
        """The row of the score in force as each episode's follow-up stops."""
        return self.scores.in_force(np.arange(len(self.stop)), self.stop)

    @cached_property
    def history(self) -> NDArray[np.float64]:
        return self.scores.history(self.final_score, self.rules.window)

    @cached_property
    def fate(self) -> NDArray[np.uint8]:
        """Each episode's, once it has stopped."""
        fate = np.array([_FATES.get(cause, Fate.monitored) for cause in Cause], np.uint8)[self.cause]
        covariates = self.scores.facts.covariates[self.final_score]
        fate[lacking(covariates, self.rules.covariates) & (fate == Fate.monitored)] = Fate.incomplete
        fate[failing(covariates, self.rules.monitor.where)] = Fate.ineligible
        return fate

    def is_open(self, time: int) -> NDArray[np.bool_]:
        """Which are followed after this time, those that have yet to open included."""
        return self.counts & (self.stop > time)

    def time_at_risk(self, after: int, through: int) -> Pieces:
        """By episode and then by time. Time under a score that is incomplete or ineligible is left out."""
        scores, episode = self.scores.facts, self.scores.episode
        renewed = np.append(scores.time, NEVER)[1:]
        renewed[self.scores.last] = NEVER
        start = np.maximum(scores.time, np.maximum(self.opened + self.rules.outcome_starts, after)[episode])
        finish = np.minimum(renewed, np.minimum(self.stop, through)[episode])
        rows = np.flatnonzero((start < finish) & self.counts[episode])
        if self.rules.covariates:
            rows = rows[~lacking(scores.covariates[rows], self.rules.covariates)]
            rows = rows[~failing(scores.covariates[rows], self.rules.monitor.where)]
        return Pieces(rows, start[rows], finish[rows])

    def in_force(self, score: Indices) -> InForce:
        scores, history = self.scores.facts, self.history.take(score, axis=0).astype(np.float32)
        return InForce(
            patient=scores.patient[score],
            opened=self.opened[self.scores.episode[score]],
            scored=scores.time[score],
            risk=scores.value[score],
            is_label=taken(scores.is_label, score),
            covariates=taken(scores.covariates, score),
            recent=history[:, 0],
            earlier=history[:, 1],
        )

    def at(self, score: Indices, time: Times) -> Episodes:
        return self.in_force(score).at(time, self.rules.window)

    def last_moments(self, episodes: Indices) -> Episodes:
        moments = self.at(self.final_score[episodes], self.stop[episodes])
        return replace(moments, fate=self.fate[episodes], outcome=self.cause[episodes] == Cause.onset)

    def first_score(self, episode: int) -> tuple[float, str] | None:
        """With its covariates. None if a snapshot of an earlier format has taken its place."""
        if snapshot := self.scores.snapshots.get(episode):
            return snapshot.first
        row = self.scores.first[episode]
        return float(self.scores.facts.value[row]), self.scores.facts.covariates[row]

    def snapshots(self, through: int) -> Facts:
        """One for each subject's last episode to open by this time, as it stood then."""
        scores, doses = self.scores, self.doses[self.doses.time <= through]
        episodes = np.flatnonzero(self.opened <= through)
        episodes = episodes[np.diff(scores.subject[episodes], append=-1) != 0]
        latest = scores.in_force(episodes, np.full(len(episodes), through + 1))
        current, snapshots = np.minimum(latest, self.final_score[episodes]), []
        bounds = doses.episode.searchsorted([episodes, episodes + 1]).T.tolist()
        for episode, row, (start, end) in zip(episodes.tolist(), current.tolist(), bounds, strict=True):
            has_stopped = self._caused[episode] <= through
            snapshot = Snapshot(
                through=through,
                opened=int(self.opened[episode]),
                stop=int(self.stop[episode]) if has_stopped else None,
                cause=int(self.cause[episode]) if has_stopped else 0,
                doses=list(zip(doses.code[start:end].tolist(), doses.time[start:end].tolist(), strict=True)),
                history=self.history[row].tolist(),
                covariates=scores.facts.covariates[row],
                first=self.first_score(episode),
            )
            snapshots.append(snapshot)
        return encode_snapshots(snapshots, scores.facts[current], scores.facts.time[latest], self.rules)
