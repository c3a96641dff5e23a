"""Which of a challenger's scores goes with an episode.

Two can: its last up to the opening, unless that is stale, and its first after the opening, if that is soon
enough. The nearer to the opening is taken. So a challenger that rescores some seconds behind the live model
is judged by its score of the same moment, and not by that of the round before.

A score is never taken if an onset, a treatment or the end of observation came between the opening and it,
since it might know what the live score could not. The earlier score then stands. With no earlier one, the
episode is left out of the comparison for both models, which is a landmark analysis at the challenger's score.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts, code_number
from calwatch.episodes.rules import Rules
from calwatch.episodes.subjects.numbering import Subjects
from calwatch.episodes.timeline import Indices, Times, by_subject_and_time, moments, starts_a_run
from calwatch.events.columns import Columns
from calwatch.events.times import NEVER

RememberedScore = tuple[int, int, float]
"""The subject, the time and the risk of a challenger's score that a snapshot has kept."""

_NO_ROW = -1


@dataclass(frozen=True)
class Matched(Columns):
    """One score of a challenger, or none, for each of some episodes."""

    time: Times
    """When it was made, or `NEVER` if there is none."""
    risk: NDArray[np.float64]
    """It is NaN if there is no score, or if that is a label or is marked `used_for_training`."""
    row: Indices
    """Its row among the facts, which is negative if it is none of them."""


def copy_code(code: int) -> int:
    """Return the code under which `as_copies` keeps a challenger's scores. It is stored, so it is fixed."""
    return code_number("copies", str(code))


def as_copies(scores: Facts, code: int) -> Facts:
    """Copy some scores of one challenger, so that they count as before once its others are deleted.

    A copy has no `event_id`, so no correction replaces it.
    """
    bare = Facts.bare(scores.patient, scores.time, np.full(len(scores), copy_code(code), np.uint64))
    return replace(
        bare,
        hours=scores.hours,
        value=scores.value,
        encounter=scores.encounter,
        is_label=scores.is_label,
        used_for_training=scores.used_for_training,
        by_stay=scores.by_stay,
    )


def unspoilt_before(opened: Times, observed_until: Times, treated: Times) -> Times:
    """Return the time before which a score knows no more of each episode's course than its first one did.

    What had happened by the opening was there for both models to see. A score at the instant of a treatment
    is taken to have come first, as a live one is.
    """
    ended = np.where(observed_until > opened, observed_until, NEVER)
    return np.minimum(ended, np.where(treated > opened, treated + 1, NEVER))


class ChallengerScores:
    """One challenger's scores among some facts in force, under the live model's subjects.

    Of several at one instant the lowest stands, as among live scores, unless one is `remembered`.
    """

    def __init__(
        self,
        facts: Facts,
        code: int,
        subjects: Subjects,
        rules: Rules,
        remembered: Sequence[RememberedScore] = (),
    ) -> None:
        self._lasts = rules.challenger_lasts
        self._within = rules.challenger_waits[code]
        subject, rows = subjects.matches(facts, facts.with_code((code, copy_code(code))))
        time = facts.time[rows]
        value = facts.value[rows]
        risk = np.where(facts.is_label[rows] | facts.used_for_training[rows], np.nan, value)
        if remembered:
            more_subjects, more_times, more_risks = zip(*remembered, strict=True)
            subject = np.append(subject, more_subjects)
            time = np.append(time, more_times)
            risk = np.append(risk, more_risks)
            value = np.append(value, np.full(len(remembered), -np.inf))
            rows = np.append(rows, np.full(len(remembered), _NO_ROW))

        order = by_subject_and_time(subject, time, lambda tied: (value[tied], ~np.isnan(risk[tied])))
        order = order[starts_a_run(subject[order], time[order])]
        self._moments = moments(subject[order], time[order])
        # One more entry, of no subject, is what a search finds beyond either end.
        self._subject = np.append(subject[order], -1)
        self._scores = Matched(
            np.append(time[order], NEVER), np.append(risk[order], np.nan), np.append(rows[order], _NO_ROW)
        )

    def beside(self, subject: Indices, opened: Times, before: Times | int = NEVER) -> tuple[Matched, Matched]:
        """Find each episode's score in force at the opening, and its first in time after that.

        The second must also have been made before the time `before`.
        """
        later = self._moments.searchsorted(moments(subject, opened), "right")
        earlier = later - 1
        time = self._scores.time
        is_in_force = (self._subject[earlier] == subject) & (opened - time[earlier] < self._lasts)
        is_in_time = (self._subject[later] == subject) & (time[later] - opened <= self._within)
        is_in_time &= time[later] < before
        return self._scores[np.where(is_in_force, earlier, -1)], self._scores[np.where(is_in_time, later, -1)]

    def matched(self, subject: Indices, opened: Times, before: Times) -> Matched:
        """Choose the nearer of the two that `beside` finds, or the earlier if they are as near."""
        earlier, later = self.beside(subject, opened, before)
        is_later = (earlier.time == NEVER) | (later.time - opened < opened - earlier.time)
        return Matched.concat([earlier, later])[np.arange(len(opened)) + len(opened) * is_later]
