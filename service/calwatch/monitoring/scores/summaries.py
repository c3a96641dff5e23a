"""The figures by which two histograms of scores are compared: the mean, the spread and the fullest bin."""

from functools import cached_property
from typing import Literal, Self

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.monitoring.scores.history import EDGES, Counts

Sign = Literal["stuck", "level", "spread"]
"""How scores can move: they pile up in one bin, the mean of their log odds moves, or their spread does."""

MARGINS: dict[Sign, float] = {"level": 0.3, "spread": 0.5, "stuck": 0.4}
"""The smallest move of each sign that matters, in the units of `HistogramSummary.moved_from`."""

# The log odds that stands for all the scores of each bin.
_CENTRES = (EDGES[:-1] + EDGES[1:]) / 2
# This is added to every variance, so that a ratio is finite even if all scores are in one bin.
_LEAST_VARIANCE = 0.02


class HistogramSummary:
    """Summarises the log odds in one histogram of scores, or in each row of an array of histograms."""

    def __init__(self, histograms: Counts) -> None:
        self.histograms = histograms
        self.count = histograms.sum(axis=-1)
        self.mean: Floats = histograms @ _CENTRES / self.count.clip(1)

    @classmethod
    def pooled(cls, daily: Counts) -> Self:
        """Summarise the scores of several days together, given a histogram for each day."""
        return cls(daily.sum(axis=0))

    @cached_property
    def deviation(self) -> Floats:
        """The standard deviation of the log odds."""
        return _standard_deviation(self.histograms, _CENTRES)

    @cached_property
    def spread(self) -> Floats:
        """The standard deviation without the two outer bins. A few scores of 0 or 1 would dominate it."""
        return _standard_deviation(self.histograms[..., 1:-1], _CENTRES[1:-1])

    @property
    def shares(self) -> Floats:
        """The share of the scores that is in each bin."""
        shares: Floats = self.histograms / self.count.clip(1)[..., None]
        return shares

    def moved_from(self, reference: "HistogramSummary", sign: Sign) -> Floats:
        """Measure how far these scores are from those of `reference`.

        For `level` it is the difference of the means, in the reference's standard deviations. For `spread` it
        is the log of the ratio of the spreads. For `stuck` it is the largest rise in one bin's share.
        """
        if sign == "level":
            return (self.mean - reference.mean) / reference.deviation
        if sign == "spread":
            return np.log(self.spread / reference.spread)
        largest_rise: Floats = (self.shares - reference.shares).max(axis=-1)
        return largest_rise


def moving_sums(daily: Counts, width: int, lag: int = 0) -> Counts:
    """For each day, add up the histograms of the `width` days that end `lag` days before it.

    Near the start of `daily`, a sum takes only as many days as there are.
    """
    cumulative = np.pad(daily.cumsum(axis=0), ((1, 0), (0, 0)))
    ends = np.arange(len(daily)) + 1 - lag
    sums: Counts = cumulative[ends.clip(0)] - cumulative[(ends - width).clip(0)]
    return sums


def _standard_deviation(histograms: Counts, centres: Floats) -> Floats:
    count = histograms.sum(axis=-1).clip(1)
    mean = histograms @ centres / count
    variance = histograms @ centres**2 / count - mean**2
    deviation: Floats = np.sqrt(variance.clip(0) + _LEAST_VARIANCE)
    return deviation
