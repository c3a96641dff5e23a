"""How far a hospital's log odds stray with nobody to blame, as its own weeks show.

The weekly levels are taken as a constant, the seasons, an AR(1) process and the noise of the counts. A few
such processes are compared by their marginal likelihood. So that a real change cannot pass for wander, each
is allowed a step of any size wherever the chart has found one, and one more anywhere else.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from calwatch.charts.calibration.seasons import season_terms
from calwatch.charts.sample import Floats
from calwatch.events.times import DAY
from calwatch.storage import Arrays


class Wander(NamedTuple):
    """An AR(1) process in the log odds."""

    spread: float
    """Its standard deviation."""
    memory: float = 30.0
    """The days in which its correlation falls by a factor of e."""


USUAL_WANDER = Wander(0.1)
"""What `wander: auto` allows for until a hospital's own data show more."""

DAYS_TO_LEARN = 365
"""Wander cannot be told from the seasons in less time than this."""

# The processes that are compared, with the prior chance of each. None is milder than the usual one.
_PRIORS = {
    USUAL_WANDER: 0.5,
    Wander(0.15, 30): 0.1,
    Wander(0.15, 60): 0.2,
    Wander(0.2, 30): 0.04,
    Wander(0.2, 60): 0.1,
    Wander(0.3, 30): 0.02,
    Wander(0.3, 60): 0.04,
}
# The prior standard deviations of a step that the chart has not found, and of the constant or a found step.
_STEP_SPREAD = 0.4
_FREE_SPREAD = 3.0
_CHANCE_OF_A_STEP = 0.3
# In a history, up to so many steps are taken for real changes if their log Bayes factor is this large.
_MOST_CLEAR_STEPS = 4
_CLEAR = 6.0
# A chart learns from this many of its latest weeks.
_MOST_WEEKS = 156


class WeeklyLevels:
    """What a chart keeps in order to learn its wander. Given `saved`, it carries on from `save`."""

    def __init__(self, saved: Arrays | None = None) -> None:
        # Each has its number, its information, and its level times its information.
        self._weeks: list[list[float]] = saved["weeks"].tolist() if saved else []
        self._steps: list[float] = saved["steps"].tolist() if saved else []

    def save(self) -> Arrays:
        return {"weeks": np.array(self._weeks), "steps": np.array(self._steps)}

    def add(self, time: int, level: float, information: float) -> None:
        """Pool the log odds at some time with the others of its week."""
        week = time // (7 * DAY)
        if not self._weeks or self._weeks[-1][0] != week:
            self._weeks = [*self._weeks[1 - _MOST_WEEKS :], [week, 0.0, 0.0]]
            self._steps = [day for day in self._steps if day > 7 * self._weeks[0][0]]
        self._weeks[-1][1] += information
        self._weeks[-1][2] += level * information

    def note_step(self, time: int) -> None:
        """Record that a change began or ended at this time."""
        self._steps.append(time / DAY)

    def wander(self) -> Wander:
        """Return the likeliest wander, or the usual one until there is a year to learn from."""
        week, information, weighted = np.array(self._weeks).T
        if 7 * (week[-1] - week[0] + 1) < DAYS_TO_LEARN:
            return USUAL_WANDER
        return likeliest_wander(7 * week + 3.5, weighted / information, information, self._steps)


def likeliest_wander(day: Floats, level: Floats, information: Floats, steps: Sequence[float] = ()) -> Wander:
    """Choose the wander that best explains a hospital's levels.

    Each `level` is the log odds on a `day`, counted from 1970, and `information` is its precision. Days are
    pooled into weeks. `steps` are the days on which a change is known to have begun or ended.

    >>> days = np.arange(730.0)
    >>> likeliest_wander(days, 0.7 * (days > 400), np.full(730, 25.0)).spread
    0.1
    >>> likeliest_wander(days, 0.4 * np.sin(days / 12), np.full(730, 25.0)).spread
    0.3
    """
    if not (information > 0).any():
        return USUAL_WANDER
    weeks = _PooledWeeks(day, level, information)

    def log_posterior(wander: Wander) -> float:
        without_step, log_factors = weeks.log_likelihood(wander, steps)
        chances = np.full(len(log_factors), _CHANCE_OF_A_STEP / max(1, len(log_factors)))
        for_any_step = np.logaddexp.reduce(
            log_factors + np.log(chances), initial=math.log1p(-_CHANCE_OF_A_STEP)
        )
        return math.log(_PRIORS[wander]) + without_step + float(for_any_step)

    return max(_PRIORS, key=log_posterior)


def clear_steps(day: Floats, level: Floats, information: Floats) -> list[float]:
    """Find the few steps that a chart would have found in these levels, for a history that had no chart.

    >>> days = np.arange(730.0)
    >>> len(clear_steps(days, 0.9 * (days >= 203) * (days < 301), np.full(730, 25.0)))
    2
    """
    weeks = _PooledWeeks(day, level, information)
    steps: list[float] = []
    # The start of a change that passed may show only once its end is allowed for. So the likeliest steps are
    # all taken first, and then those that are not clear beside the others are dropped.
    for _ in range(min(_MOST_CLEAR_STEPS, len(weeks.middle) - 1)):
        _, log_factors = weeks.log_likelihood(USUAL_WANDER, steps)
        steps.append(float(weeks.middle[1 + log_factors.argmax()]))
    steps = list(dict.fromkeys(steps))
    for step in steps.copy():
        others = [other for other in steps if other != step]
        _, log_factors = weeks.log_likelihood(USUAL_WANDER, others)
        if log_factors[weeks.middle.searchsorted(step) - 1] < _CLEAR:
            steps = others
    return steps


class _PooledWeeks:
    """Levels pooled by week, each with its precision and its middle day."""

    def __init__(self, day: Floats, level: Floats, information: Floats) -> None:
        is_informed = information > 0
        _, week = np.unique(day[is_informed] // 7, return_inverse=True)
        weight = information[is_informed]
        precision = np.bincount(week, weight)
        self.middle = np.bincount(week, weight * day[is_informed]) / precision
        pooled = np.bincount(week, weight * level[is_informed]) / precision
        # The first column is the levels, and each of the others a step at one week.
        steps = np.tri(len(pooled))[:, 1:] * _STEP_SPREAD
        self._columns = np.column_stack([pooled - np.average(pooled, weights=precision), steps])
        seasons = season_terms((self.middle * DAY).astype(np.int64))
        self._seasons_and_noise = seasons.T @ seasons + np.diag(1 / precision)
        self._apart = np.abs(self.middle - self.middle[:, None])

    def log_likelihood(self, wander: Wander, steps: Sequence[float]) -> tuple[float, Floats]:
        """Return the log likelihood with these steps, and the log Bayes factor of one more at each week."""
        free = _FREE_SPREAD * (self.middle >= np.array([-np.inf, *steps])[:, None])
        wandering = wander.spread**2 * np.exp(-self._apart / wander.memory)
        root = np.linalg.cholesky(self._seasons_and_noise + free.T @ free + wandering)
        whitened = solve_triangular(root, self._columns, lower=True, check_finite=False)
        residual = whitened[:, 0]
        precision = 1 + (whitened[:, 1:] ** 2).sum(axis=0)
        log_factors = ((residual @ whitened[:, 1:]) ** 2 / precision - np.log(precision)) / 2
        return float(-residual @ residual / 2 - np.log(root.diagonal()).sum()), log_factors
