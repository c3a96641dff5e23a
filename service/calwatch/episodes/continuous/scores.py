"""A model's scores, grouped into continuously followed episodes, and a summary of each score's past."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.continuous.snapshots import Snapshot, decode_snapshots, from_latest_snapshots
from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.episodes.subjects.numbering import Subjects
from calwatch.episodes.timeline import Indices, Times, by_subject_and_time, moments, ranges
from calwatch.events.columns import Columns
from calwatch.events.risks import bounded
from calwatch.events.times import LONG_AGO

# A score's past is summarised by two weighted means, which between them suit scoring by the minute and by
# the day. In the recent mean, each score weighs this much of the next one.
_RECENT_WEIGHT = 0.8
# In the earlier mean, a score's weight falls to 1/e in this share of the outcome window.
_EARLIER_SPAN = 1 / 6


@dataclass(frozen=True)
class FirstScores(Columns):
    """The score that opened each episode."""

    risk: NDArray[np.float64]
    covariates: NDArray[np.object_]
    is_known: NDArray[np.bool_]
    """If not, a snapshot of format 3 has replaced it, and the score then in force stands in for it."""


@dataclass(frozen=True)
class Scores:
    """One monitor's scores, in order of episode and then of time, with one score for each instant."""

    facts: Facts
    episode: Indices
    """For each score, the number of its episode."""
    first: Indices
    """For each episode, the row of its first score."""
    subject: Indices
    """For each episode, the number that `subjects` gives to its patient or encounter."""
    subjects: Subjects
    snapshots: dict[int, Snapshot]
    """By episode, for those that resume from one. Their first row is the score that was then in force."""

    @classmethod
    def of(cls, facts: Facts, rules: Rules) -> Self:
        """Group the monitor's scores among facts in force.

        A score opens an episode unless it comes within `outcome.window` of its subject's previous one. Of
        several scores at one instant, the lowest stands.
        """
        unsorted = facts[facts.with_code((rules.model, rules.snapshot_code))]
        subjects = Subjects(unsorted, by_encounter=rules.by_encounter)
        subject = subjects.of_prediction
        is_snapshot = unsorted.code == rules.snapshot_code

        def lowest_risk_first(rows: Indices) -> tuple[np.ndarray, ...]:
            tied = unsorted[rows]
            return tied.value, ~tied.used_for_training, *rules.ties.among_scores(tied, subject[rows])

        order = by_subject_and_time(subject, unsorted.time, lowest_risk_first)
        if is_snapshot.any():
            order = order[from_latest_snapshots(unsorted, subject, is_snapshot)[order]]

        since_previous = np.diff(unsorted.time[order], prepend=LONG_AGO)
        is_new_subject = np.diff(subject[order], prepend=-1) != 0
        stands = is_new_subject | (since_previous > 0)
        opens = (is_new_subject | (since_previous > rules.window))[stands]
        order = order[stands]

        first = np.flatnonzero(opens)
        resumed = np.flatnonzero(is_snapshot[order[first]])
        snapshots, scores = decode_snapshots(unsorted.reordered(order), first[resumed])
        return cls(
            facts=scores,
            episode=opens.cumsum() - 1,
            first=first,
            subject=subject[order[first]],
            subjects=subjects,
            snapshots=dict(zip(resumed.tolist(), snapshots, strict=True)),
        )

    @property
    def last(self) -> Indices:
        """For each episode, the row of its last score."""
        beyond: Indices = np.append(self.first, len(self.facts))[1:]
        return beyond - 1

    def openers(self) -> FirstScores:
        """Return the score that opened each episode, which a snapshot remembers once it is deleted."""
        is_known = np.ones(len(self.first), bool)
        firsts = FirstScores(self.facts.value[self.first], self.facts.covariates[self.first], is_known)
        for episode, snapshot in self.snapshots.items():
            if snapshot.first:
                firsts.risk[episode], firsts.covariates[episode] = snapshot.first
            else:
                is_known[episode] = False
        return firsts

    def in_force(self, episode: Indices, time: Times) -> Indices:
        """For each episode and time, the row of the last score before then, or else of the first score."""
        return np.maximum(self._moments.searchsorted(moments(episode, time)) - 1, self.first[episode])

    @cached_property
    def _moments(self) -> NDArray[np.complex128]:
        return moments(self.episode, self.facts.time)

    def history(self, last: Indices, window: int) -> NDArray[np.float64]:
        """Say how each score compares with those before it in its episode.

        Returns two columns: the recent and the earlier mean of the previous log odds, each less the score's
        own. Each episode is worked out only as far as its row in `last`. Both columns follow the recursion

            history[next] = log_odds[previous] - log_odds[next] + weight * history[previous]

        one score after another, so that resuming from a snapshot gives the very same numbers.
        """
        history = np.zeros((len(self.facts), 2))
        for episode, snapshot in self.snapshots.items():
            history[self.first[episode]] = snapshot.history

        # All episodes take each step together. With the longest first, those that are still going at any
        # step come first too, so a step is one slice of the arrays below.
        longest_first = np.argsort(self.first - last)
        first = self.first[longest_first]
        steps = (last - self.first)[longest_first]
        going_at_step = (-steps).searchsorted(-np.arange(steps.max(initial=0)))
        step, place = ranges(np.zeros_like(going_at_step), going_at_step)
        previous = first[place] + step
        rows = previous + 1

        time = self.facts.time
        risk = bounded(self.facts.value)
        log_odds = np.where(self.facts.is_label, self.facts.value, np.log(risk / (1 - risk)))
        weights = np.full((len(rows), 2), _RECENT_WEIGHT)
        weights[:, 1] = np.exp((time[previous] - time[rows]) / (_EARLIER_SPAN * window))
        means = np.empty((len(rows), 2))
        means[:, 0] = means[:, 1] = log_odds[previous] - log_odds[rows]

        previous_step = history[first]
        start = 0
        for count in going_at_step.tolist():
            this_step = means[start : start + count]
            this_step += weights[start : start + count] * previous_step[:count]
            previous_step = this_step
            start += count
        history[rows, 0], history[rows, 1] = means.T
        return history
