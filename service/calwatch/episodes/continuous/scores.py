"""A model's scores, grouped into episodes, each with a summary of those before it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.continuous.folds import Fold, read_folds
from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import Indices, Subjects, Times, moments, order_by
from calwatch.events.times import LONG_AGO

_LOWEST_RISK = 1e-4
# Each score weighs this much of the next one in the recent mean. In the earlier mean, a score's weight falls
# to 1/e in this share of the window. Between them they suit scoring by the minute and by the day.
_RECENT_WEIGHT, _EARLIER_SPAN = 0.8, 1 / 6


@dataclass(frozen=True)
class Scores:
    """By episode and then by time, with one score for each instant."""

    facts: Facts
    episode: Indices
    first: Indices
    """For each episode, the row of its first score."""
    subject: Indices
    """For each episode."""
    subjects: Subjects
    folds: dict[int, Fold]
    """By episode, for those whose first row stands for earlier scores."""

    @classmethod
    def of(cls, facts: Facts, rules: Rules) -> Self:
        """A score opens an episode unless it comes within `outcome.window` of its subject's previous one."""
        own = facts[facts.with_code((rules.model, rules.saved_opener))]
        subjects = Subjects(own, by_encounter=rules.monitor.join_on == "encounter")
        subject, is_fold = subjects.of_prediction, own.code == rules.saved_opener

        def lowest_risk_first(rows: Indices) -> tuple[np.ndarray, ...]:
            tied = own[rows]
            return tied.value, ~tied.used_for_training, tied.fingerprints()

        order = order_by(moments(subject, own.time), lowest_risk_first)
        if is_fold.any():
            order = order[_from_the_latest_folds(own, subject, is_fold)[order]]
        gap = np.diff(own.time[order], prepend=LONG_AGO)
        is_new = np.diff(subject[order], prepend=-1) != 0
        distinct = is_new | (gap > 0)
        order, opens = order[distinct], (is_new | (gap > rules.window))[distinct]

        scores, first = own[order], np.flatnonzero(opens)
        resumed = np.flatnonzero(is_fold[order[first]])
        folds = dict(zip(resumed.tolist(), read_folds(scores[first[resumed]]), strict=True))
        scores.covariates[first[resumed]] = [fold.covariates for fold in folds.values()]
        return cls(scores, opens.cumsum() - 1, first, subject[order[first]], subjects, folds)

    @property
    def last(self) -> Indices:
        beyond: Indices = np.append(self.first, len(self.facts))[1:]
        return beyond - 1

    def in_force(self, episode: Indices, time: Times) -> Indices:
        """The row of each episode's last score before a time, or else of its first."""
        later = moments(self.episode, self.facts.time).searchsorted(moments(episode, time))
        return np.maximum(later - 1, self.first[episode])

    def history(self, last: Indices, window: int) -> NDArray[np.float64]:
        """For each score, the recent and the earlier mean of the log odds before it, less its own.

        Episodes are worked out as far as their rows in `last`. One score after another, so that going on from
        a fold gives the very same numbers.
        """
        risk = self.facts.value.clip(_LOWEST_RISK, 1 - _LOWEST_RISK)
        level = np.where(self.facts.is_label, self.facts.value, np.log(risk / (1 - risk)))
        gaps = np.zeros((2, len(level)))
        for episode, fold in self.folds.items():
            gaps[:, self.first[episode]] = fold.history
        rows, going = self.first, self.first < last
        while going.any():
            before, last = rows[going], last[going]
            rows = before + 1
            fall = level[before] - level[rows]
            fading = np.exp((self.facts.time[before] - self.facts.time[rows]) / (_EARLIER_SPAN * window))
            gaps[0, rows] = _RECENT_WEIGHT * gaps[0, before] + fall
            gaps[1, rows] = fading * gaps[1, before] + fall
            going = rows < last
        return gaps.T


def _from_the_latest_folds(facts: Facts, subject: Indices, is_fold: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark each subject's latest fold, and the scores that are later than those in it."""
    folds = np.flatnonzero(is_fold)
    folds = folds[
        np.lexsort((facts.time[folds], facts.late[folds], facts.recorded_at[folds], subject[folds]))
    ]
    latest = folds[np.diff(subject[folds], append=-1) != 0]
    folded_through = np.full(subject.max() + 1, LONG_AGO)
    folded_through[subject[latest]] = facts.time[latest]
    wanted: NDArray[np.bool_] = ~is_fold & (facts.time > folded_through[subject])
    wanted[latest] = True
    return wanted
