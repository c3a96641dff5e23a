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
    is_informed = information > 0
    if not is_informed.any():
        return USUAL_WANDER
    _, week = np.unique(day[is_informed] // 7, return_inverse=True)
    weight = information[is_informed]
    precision = np.bincount(week, weight)
    middle = np.bincount(week, weight * day[is_informed]) / precision
    pooled = np.bincount(week, weight * level[is_informed]) / precision
    pooled -= np.average(pooled, weights=precision)

    free = _FREE_SPREAD * (middle >= np.array([-np.inf, *steps])[:, None])
    terms = np.vstack([free, season_terms((middle * DAY).astype(np.int64))])
    without_wander = terms.T @ terms + np.diag(1 / precision)
    apart = np.abs(middle - middle[:, None])

    def log_posterior(wander: Wander) -> float:
        covariance = without_wander + wander.spread**2 * np.exp(-apart / wander.memory)
        return math.log(_PRIORS[wander]) + _log_likelihood(pooled, covariance)

    return max(_PRIORS, key=log_posterior)


def _log_likelihood(levels: Floats, covariance: Floats) -> float:
    """Return the normal log likelihood, averaged over no step and a step at any one of the weeks."""
    root = np.linalg.cholesky(covariance)
    weeks = len(levels)
    # The first column is the levels, and each of the others a step at one week.
    columns = np.column_stack([levels, np.tri(weeks)[:, 1:] * _STEP_SPREAD])
    whitened = solve_triangular(root, columns, lower=True, check_finite=False)
    residual = whitened[:, 0]
    precision = 1 + (whitened[:, 1:] ** 2).sum(axis=0)
    log_factors = ((residual @ whitened[:, 1:]) ** 2 / precision - np.log(precision)) / 2
    chances = np.append(1 - _CHANCE_OF_A_STEP, np.full(weeks - 1, _CHANCE_OF_A_STEP / max(1, weeks - 1)))
    with_steps = np.logaddexp.reduce(np.append(0.0, log_factors) + np.log(chances))
    return float(with_steps - residual @ residual / 2 - np.log(root.diagonal()).sum())
