"""What many simulated runs come to: estimates with 95% confidence intervals."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats


@dataclass(frozen=True)
class Estimate:
    """A figure and its 95% confidence interval. Infinity means "not within the horizon"."""

    value: float
    low: float
    high: float
    digits: int = 3
    """How many decimals to show."""

    def texts(self) -> list[str]:
        """Return the value and its two bounds as text. One that is not finite is empty."""
        return [
            f"{number:.{self.digits}f}" if math.isfinite(number) else ""
            for number in (self.value, self.low, self.high)
        ]

    def __str__(self) -> str:
        value, low, high = self.texts()
        return f"{value} ({low or '...'} to {high or '...'})" if value else "-"


def share(happened: ArrayLike) -> Estimate:
    """The share of runs in which something happened, with Wilson's interval.

    >>> print(share([True] * 10 + [False] * 90))
    0.100 (0.055 to 0.174)
    """
    flags = np.asarray(happened, bool)
    if not flags.size:
        return Estimate(math.nan, math.nan, math.nan)
    interval = stats.binomtest(int(flags.sum()), flags.size).proportion_ci(method="wilson")
    return Estimate(float(flags.mean()), float(interval.low), float(interval.high))


def rate(count: int, exposure: float) -> Estimate:
    """The events for each unit of exposure, with Garwood's interval for a Poisson count.

    >>> print(rate(3, 100))
    0.030 (0.006 to 0.088)
    """
    if not exposure:
        return Estimate(math.nan, math.nan, math.nan)
    low = float(stats.gamma.ppf(0.025, count)) if count else 0
    high = float(stats.gamma.ppf(0.975, count + 1))
    return Estimate(count / exposure, low / exposure, high / exposure)


def median(values: ArrayLike, digits: int = 0) -> Estimate:
    """The median, with the interval between order statistics. Give a run that never alarmed as infinity.

    >>> print(median(range(1, 102)))
    51 (41 to 61)
    >>> print(median([10, math.inf, math.inf]))
    -
    """
    ordered = np.sort(np.asarray(values, float))
    count = ordered.size
    if not count:
        return Estimate(math.nan, math.nan, math.nan)
    rank = int(stats.binom.ppf(0.025, count, 0.5))
    # With a rank of 0 there are too few values to bound the median.
    low = ordered[rank - 1] if rank else -math.inf
    high = ordered[count - rank] if rank else math.inf
    return Estimate(float(np.median(ordered)), float(low), float(high), digits)


def mean(values: ArrayLike, digits: int = 3) -> Estimate:
    """The mean, with Student's interval.

    >>> print(mean([1, 2, 3, 4, 5], digits=1))
    3.0 (1.0 to 5.0)
    """
    sample = np.asarray(values, float)
    centre = float(sample.mean()) if sample.size else math.nan
    if sample.size < 2:
        return Estimate(centre, math.nan, math.nan, digits)
    margin = float(stats.t.ppf(0.975, sample.size - 1) * stats.sem(sample))
    return Estimate(centre, centre - margin, centre + margin, digits)
