"""Whether the level since some time is right or wrong, by rules that may be read every day.

Two things blur a level. The luck of the counts shrinks as cases come, and is bounded by a confidence sequence
(Howard and others, 2021). A hospital's wander and seasons shrink only as the months pass, and move even a
sound model's level by a fifth. So a level is

- **right** if the counts put it surely between 0.8 and 1.25, and no ordinary lull could hide an error of 1.4;
- **wrong** if it is outside 0.8 to 1.25, the counts put it surely beyond 1.1, and no ordinary surge could
  have taken a sound model there.

An answer is given at the end of a day, and lasts until the estimate has moved well back. It follows from the
results alone, so it does not depend on when anybody asked.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.events.proof.recovery import Answer
from calwatch.events.times import DAY
from calwatch.monitoring.anchors.evidence import (
    FEWEST_CASES,
    FEWEST_EPISODES,
    MATERIAL,
    NEAR_ENOUGH,
    Allowance,
)
from calwatch.review.cohort import Cohort
from calwatch.review.proof.sequences import ALPHA, anytime_z
from calwatch.review.ratios import LevelSums
from calwatch.review.tallies import Mask

LONGEST_DAYS = 730
"""An answer that would take longer than this is not waited for."""

# A model that is out by this factor must seldom be called right, whatever the season.
_STILL_OUT = 1.4
# So many standard deviations of the wander and the seasons are allowed for. They are above the usual 1.645
# for one side and 1.96 for two, since the wander too is read every day.
_Z_TO_BE_RIGHT = 2.1
_Z_TO_BE_WRONG = 2.3
# The confidence sequences are narrowest near these numbers of cases, about which each answer comes.
_CASES_TO_BE_RIGHT = 200
_CASES_TO_BE_WRONG = 100
# No answer is given before every day of the week has been seen twice.
_FEWEST_DAYS = 14
# The forecast takes the logarithm of a model's lasting level to have this standard deviation around 0.
_SPREAD_OF_MODELS = 0.15
# It draws so many courses, and gives the day by which this share of them have an answer.
_COURSES = 200
_LIKELY = 0.6
_TINY = 1e-9


class _DecidingLevels(NamedTuple):
    """For each day, the logarithms of the level that would decide. They do not depend on the outcomes."""

    right_above: Floats
    right_below: Floats
    wrong_below: Floats
    wrong_above: Floats


class Decision(NamedTuple):
    """An answer, and the end of the day since which it has stood."""

    answer: Answer
    time: int | None = None


@dataclass(frozen=True)
class DailyEvidence:
    """The sums of a level for each day from `start`. The last day may not be over."""

    start: int
    sums: Floats
    """It has a row for each field of `LevelSums`, and a column for each day."""
    allowance: Allowance

    @classmethod
    def of(cls, rows: Cohort, start: int, newest: int, allowance: Allowance) -> Self:
        """Sum up some episodes that opened from `start` on. The monitor's last one opened at `newest`."""
        days = (rows.opened - start) // DAY
        count = max(newest - start, 0) // DAY + 1
        sums = np.array([np.bincount(days, term, count) for term in LevelSums.terms(rows)], np.float64)
        return cls(start, sums, allowance)

    def without_doubt(self) -> Self:
        """Return the evidence as it would be if what treatment hid were known exactly."""
        sums = self.sums.copy()
        sums[LevelSums._fields.index("doubt")] = 0
        return replace(self, sums=sums)

    def decision(self) -> Decision:
        """Go through the days, and return the answer that stands."""
        _, observed, predicted, _, _ = self.sums.cumsum(axis=1)
        level = _log_level(observed, predicted)
        limits = self._limits(self.sums)
        has_cases = np.maximum(observed, predicted) >= FEWEST_CASES
        begins: list[tuple[Answer, Mask, Mask]] = [
            (
                "right",
                (limits.right_above < level) & (level < limits.right_below),
                np.abs(level) < math.log(MATERIAL),
            ),
            ("still_wrong", has_cases & (level > limits.wrong_above), level > math.log(NEAR_ENOUGH)),
            ("still_wrong", has_cases & (level < limits.wrong_below), level < -math.log(NEAR_ENOUGH)),
        ]
        standing = []
        for answer, may_begin, may_last in begins:
            since_break = int(np.flatnonzero(~may_last).max(initial=-1)) + 1
            days = since_break + np.flatnonzero(may_begin[since_break:-1])
            if len(days):
                standing.append((int(days[-1]), Decision(answer, self.start + (int(days[0]) + 1) * DAY)))
        # Between 1.1 and 1.25 either answer can last, and the one with the later evidence does.
        return max(standing)[1] if standing else Decision("not_yet_known")

    def likely_decided_at(self, usual_day: Floats) -> int | None:
        """Forecast the end of the day whose episodes will decide, or return None if that is too far off.

        `usual_day` has the sums that each further day adds. Many courses of the level are drawn, and each is
        made to pass through today's estimate (Matheron's rule). So one near a limit foretells a longer wait.
        """
        today = self.sums.shape[1] - 1
        if today >= LONGEST_DAYS:
            return None
        sums = np.hstack([self.sums[:, :today], np.tile(usual_day[:, None], LONGEST_DAYS - today)])
        daily = sums[2].clip(0)
        predicted = daily.cumsum().clip(_TINY)
        dispersion = _dispersion(sums)[-1]

        # The seed is fixed, so that the same results always give the same date.
        random = np.random.default_rng(0)
        truth = min(dispersion, 1) * self.allowance.draw(random, _COURSES, LONGEST_DAYS)
        truth += _SPREAD_OF_MODELS * random.standard_normal((_COURSES, 1))
        luck = np.sqrt(dispersion * daily) * random.standard_normal(truth.shape)
        levels = (daily * truth + luck).cumsum(axis=1) / predicted
        if today and predicted[today - 1] >= 1:
            so_far = levels[:, today - 1]
            estimate = _log_level(sums[1, :today].sum(), predicted[today - 1])
            levels += np.outer(estimate - so_far, so_far @ levels / (so_far @ so_far))

        limits = self._limits(sums)
        decides = (levels < limits.wrong_below) | (levels > limits.wrong_above)
        decides |= (limits.right_above < levels) & (levels < limits.right_below)
        chance = np.logical_or.accumulate(decides[:, today:], axis=1).mean(axis=0)
        likely = today + np.flatnonzero(chance >= _LIKELY)
        return self.start + (int(likely[0]) + 1) * DAY if len(likely) else None

    def _limits(self, sums: Floats) -> _DecidingLevels:
        episodes, _, predicted, doubt, _ = sums.cumsum(axis=1).clip(_TINY)
        dispersion = _dispersion(sums)
        # A small move in the log odds moves the level's logarithm by that move times the dispersion.
        ordinary = np.sqrt(self._ordinary_variance(sums[2])) * np.minimum(dispersion, 1)
        can_tell = (episodes >= FEWEST_EPISODES) & (np.arange(len(episodes)) + 1 >= _FEWEST_DAYS)

        def limit(level: float, side: int, z_of_counts: Floats, z_of_ordinary: float = 0) -> Floats:
            """Return how far to one side the estimate may stray if the true level is `level`."""
            share = z_of_counts * np.sqrt(dispersion / (level * predicted)) + doubt / predicted
            reach = np.hypot(np.log((1 + side * share).clip(_TINY)), z_of_ordinary * ordinary)
            found: Floats = math.log(level) + side * np.where(can_tell, reach, np.inf)
            return found

        # Equivalence is two one-sided tests, each of which may spend the whole of alpha (Schuirmann, 1987).
        z_right = anytime_z(predicted, _CASES_TO_BE_RIGHT, 2 * ALPHA)
        z_wrong = anytime_z(predicted, _CASES_TO_BE_WRONG)

        def right(side: int) -> Floats:
            edges = (
                limit(MATERIAL**side, -side, z_right),
                limit(_STILL_OUT**side, -side, z_right, _Z_TO_BE_RIGHT),
            )
            nearest: Floats = side * np.minimum(side * edges[0], side * edges[1])
            return nearest

        def wrong(side: int) -> Floats:
            edges = limit(NEAR_ENOUGH**side, side, z_wrong), limit(1, side, z_wrong, _Z_TO_BE_WRONG)
            furthest: Floats = side * np.maximum(side * edges[0], side * edges[1]).clip(math.log(MATERIAL))
            return furthest

        return _DecidingLevels(right(-1), right(1), wrong(-1), wrong(1))

    def _ordinary_variance(self, daily: Floats) -> Floats:
        """Return `Allowance.variance` of the days up to each day, given each day's weight."""
        covariance = self.allowance.covariance(np.arange(len(daily)))
        with_earlier = 2 * np.convolve(daily, covariance)[: len(daily)] - daily * covariance[0]
        variance: Floats = (daily * with_earlier).cumsum().clip(0) / daily.cumsum().clip(_TINY) ** 2
        return variance


def _dispersion(sums: Floats) -> Floats:
    """Return `LevelSums.dispersion` of the days up to each day."""
    return np.array([LevelSums(*so_far).dispersion for so_far in sums.cumsum(axis=1).T.tolist()])


def _log_level(observed: Floats, predicted: Floats) -> Floats:
    """Half a case stands in for none, which has no logarithm."""
    level: Floats = np.log(np.maximum(observed, 0.5) / np.maximum(predicted, _TINY))
    return level
