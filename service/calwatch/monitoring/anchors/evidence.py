"""How sure a level is, once a hospital's ordinary wander and its seasons are allowed for.

Counts alone would find every busy model wrong, since its level is never exactly 1 for long.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from calwatch.charts.sample import Floats
from calwatch.config import MonitorConfig
from calwatch.events.times import DAY
from calwatch.review.cohort import Cohort
from calwatch.review.estimates.estimate import LevelEstimates
from calwatch.review.ratios import LevelSums
from calwatch.review.tallies import totals

Side = Literal[1, -1]
"""1 is more cases than expected, and -1 is fewer."""

FEWEST_EPISODES = 50
"""No figure of fewer episodes is judged."""
FEWEST_CASES = 10
"""Nor is a level with fewer cases than this, both observed and predicted."""
NEAR_ENOUGH = 1.1
"""A level's interval must lie wholly beyond this factor."""

# The wander forgets its past in this many days, and the log odds swing with the seasons by this amplitude.
_MEMORY_DAYS = 30
_SEASONAL_SWING = math.log(1.2)
_DAYS_IN_YEAR = 365.25


class Bar(NamedTuple):
    """How much evidence a warning takes."""

    z: float
    """Intervals reach this many standard errors either way."""
    is_to_begin: bool = True
    """Whether the estimate itself must be off by a margin that matters."""

    def to_last(self) -> "Bar":
        """Return the lower bar that keeps a warning, once it has begun."""
        return Bar(1, is_to_begin=False)

    @property
    def tail(self) -> Floats:
        """The chance that the truth lies beyond one end of an interval, as `Estimates.bounds` takes it."""
        return np.array([ndtr(-self.z)])


BEGINS = Bar(2.5)
BEGINS_EARLY = Bar(3)
"""The bar of the first twelve weeks, in which looks are many."""
MATERIAL = 1.25
"""An error of this factor matters."""


@dataclass(frozen=True)
class LevelEvidence:
    """What some episodes say of a model's level."""

    fewest: LevelSums
    most: LevelSums
    """The two differ only under `constant_selection_bias`, where none or all of the treated are cases."""
    ordinary_variance: float
    """What wander and seasons add to the variance of the level's logarithm."""

    def side(self, bar: Bar, *, against: "LevelEvidence | None" = None, tolerance: float = 1) -> Side | None:
        """Say on which side of 1, or of another level, this one surely and materially lies."""
        least_gap = max(MATERIAL if bar.is_to_begin else 1, tolerance)
        for side, other_side in ((1, -1), (-1, 1)):
            value, reach = self._log_level(bar, towards=other_side)
            if against is not None:
                other_value, other_reach = against._log_level(bar, towards=side)
                value -= other_value
                reach = math.hypot(reach, other_reach)
            gap = side * value
            if gap >= math.log(least_gap) and gap - reach > math.log(max(NEAR_ENOUGH, tolerance)):
                return 1 if side > 0 else -1
        return None

    def _log_level(self, bar: Bar, towards: int) -> tuple[float, float]:
        """Return the level's logarithm, and how far its interval reaches from there in one direction.

        The counts' own reach and the ordinary one add as squares (Zou and Donner, 2008).
        """
        sums = self.most if towards > 0 else self.fewest
        low, high = LevelEstimates([sums]).bounds(bar.tail)
        # Half a case stands in for none, which has no logarithm.
        value = math.log(max(sums.observed, 0.5) / sums.predicted)
        end = math.log(max((high if towards > 0 else low)[0], 1e-300))
        return value, math.hypot(end - value, bar.z * math.sqrt(self.ordinary_variance))


@dataclass(frozen=True)
class Allowance:
    """What one monitor takes as ordinary, and as no fault of its model."""

    config: MonitorConfig
    wander: float
    """The standard deviation of the log odds from month to month."""
    swing: float = _SEASONAL_SWING
    """The amplitude of the log odds over the seasons."""

    def weigh(self, rows: Cohort) -> LevelEvidence | None:
        """Sum up some episodes, or return None if they are too few or treatment hides too much of them."""
        sums = LevelSums.of(rows)
        is_enough = sums.episodes >= FEWEST_EPISODES and max(sums.observed, sums.predicted) >= FEWEST_CASES
        if not (is_enough and sums.is_honest):
            return None
        days = rows.opened // DAY
        # A small move in the log odds moves the level's logarithm by that move times the dispersion.
        variance = self.variance(totals(days - days.min(), rows.predicted)) * min(sums.dispersion, 1) ** 2
        if self.config.assumption != "constant_selection_bias":
            return LevelEvidence(sums, sums, variance)
        # The untreated need not match, so it must hold whatever the treated would have had (Manski, 1990).
        fewest = sums._replace(predicted=float(rows.risk.sum()), doubt=0)
        most = fewest._replace(observed=sums.observed + float(rows.hidden.sum()))
        return LevelEvidence(fewest, most, variance)

    def variance(self, daily: Floats) -> float:
        """Return the variance of the mean ordinary log odds, over consecutive days with these weights.

        The wander is an AR(1) process, and the season is a sine of unknown phase. A whole year cancels the
        season, but one with a hole in it does not.

        >>> rough = Allowance(None, wander=0.1)
        >>> [round(rough.variance(np.ones(days)) ** 0.5, 2) for days in (1, 91, 365)]
        [0.16, 0.13, 0.04]
        """
        shares = daily / daily.sum()
        covariance = self.covariance(np.arange(1 - len(shares), len(shares)))
        return max(float(np.correlate(shares, shares, "full") @ covariance), 0)

    def covariance(self, lags: NDArray[np.intp]) -> Floats:
        """Return the covariance of the ordinary log odds on two days, for each of some lags between them."""
        covariance: Floats = self.wander**2 * np.exp(-np.abs(lags) / _MEMORY_DAYS)
        covariance += self.swing**2 / 2 * np.cos(2 * np.pi * lags / _DAYS_IN_YEAR)
        return covariance

    def draw(self, random: np.random.Generator, courses: int, days: int) -> Floats:
        """Draw the ordinary log odds, with a row for each course and a column for each day."""
        correlation = math.exp(-1 / _MEMORY_DAYS)
        wander = self.wander * random.standard_normal((days, courses))
        for day in range(1, days):
            wander[day] = correlation * wander[day - 1] + math.sqrt(1 - correlation**2) * wander[day]
        phase = np.arange(days) / _DAYS_IN_YEAR + random.random((courses, 1))
        drawn: Floats = wander.T + self.swing * np.sin(2 * np.pi * phase)
        return drawn

    def watched_side(
        self, evidence: LevelEvidence, bar: Bar, against: LevelEvidence | None = None
    ) -> Side | None:
        """Return `LevelEvidence.side`, but only beyond the chart's `tolerance` and in its `direction`."""
        chart = self.config.chart
        side = evidence.side(bar, against=against, tolerance=chart.tolerance)
        ignored = {"both": None, "under_prediction": -1, "over_prediction": 1}[chart.direction]
        return None if side == ignored else side
