"""Tests of counts of cases. Each takes single numbers, or arrays of them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import kl_div, ndtr, owens_t

from calwatch.charts.sample import Floats

Numbers = Any
"""A float, or an array of them."""

_TINY = 1e-9
# The signed root of the deviance overstates how rare a very low count is. Adding this many cases to a table's
# least count, if that is too low, brings the tail close to the mid-p.
_TOWARDS_EXPECTED = 1 / 3


class Counted(NamedTuple):
    """The cases that some patients had, and those that were expected of them."""

    cases: Numbers
    expected: Numbers


NOTHING_TO_GO_BY = Counted(1e7, 1e7)
"""It stands for the time before, where patients are to be compared only with each other."""


def rate_z(these: Counted, others: Counted) -> Numbers:
    """Return the signed root of the deviance for two sets of patients having one level.

    >>> round(float(rate_z(Counted(30, 15), Counted(100, 100))), 2)
    3.12
    """
    level = (these.cases + others.cases + _TINY) / (these.expected + others.expected + _TINY)
    fitted = level * these.expected + _TINY
    half = kl_div(these.cases, fitted) + kl_div(others.cases, level * others.expected + _TINY)
    return np.sign(these.cases - fitted) * np.sqrt(2 * np.maximum(half, 0))


def contrast(
    cell: Counted, rest: Counted, cell_before: Counted, rest_before: Counted, noise: Numbers, wander: float
) -> Numbers:
    """Test whether a cell's level, over that of the rest, differs from what it was before.

    It is the likelihood ratio test of the odds ratio in a table of two by two counts. `noise` is the variance
    of a count over that of a Poisson one. `wander` is the standard deviation by which the logarithm of the
    ratio moves when nothing is the matter. Returns z.
    """
    odds = (cell.expected + _TINY) / (rest.expected + _TINY)
    odds = odds * (rest_before.expected + _TINY) / (cell_before.expected + _TINY)
    after = cell.cases + rest.cases
    in_cell = cell.cases + cell_before.cases
    outside = rest_before.cases - cell.cases
    # The count that keeps the table's margins and has these odds solves a quadratic.
    linear = outside + odds * (after + in_cell)
    product = odds * after * in_cell
    fitted = 2 * product / (linear + np.sqrt(np.maximum(linear**2 + 4 * (1 - odds) * product, 0)) + _TINY)

    def table(corner: Numbers) -> Floats:
        return np.maximum([corner, after - corner, in_cell - corner, outside + corner], _TINY)

    expected = table(fitted)
    surplus = cell.cases - fitted
    # A surplus in the first count is one in the last too, and a shortfall in the other two.
    is_least_short = np.isin(expected.argmin(axis=0), (0, 3)) == (surplus < 0)
    surplus = np.sign(surplus) * np.maximum(np.abs(surplus) - _TOWARDS_EXPECTED * is_least_short, 0)
    information = 1 / (1 / expected).sum(axis=0)
    deviance = 2 * np.maximum(kl_div(table(fitted + surplus), expected).sum(axis=0), 0)
    is_testable = np.minimum(np.minimum(cell.expected, rest.expected), cell_before.expected) > 1e-3
    z = np.sign(surplus) * np.sqrt(deviance / (noise + information * wander**2))
    return z * is_testable


def chance_of_highest(z: Floats, correlations: Floats) -> Floats:
    """Bound the chance that the highest of several normal scores reaches `z`.

    `correlations[row]` has that of each score with the next. The bound is that of Hunter (1976) and Worsley
    (1982): the first score's tail, and the chance of crossing upwards at each step.

    >>> chance_of_highest(np.array([3.0, 3.0]), np.array([[1.0], [0.0]])).round(4).tolist()
    [0.0013, 0.0027]
    """
    correlations = correlations.clip(0, 1)
    crossings: NDArray[np.float64] = 2 * owens_t(z[:, None], np.sqrt((1 - correlations) / (1 + correlations)))
    chance: Floats = ndtr(-z) + crossings.sum(axis=1)
    return chance
