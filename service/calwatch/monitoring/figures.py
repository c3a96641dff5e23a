"""The figures that a status and an alarm take from the rows on a chart."""

from dataclasses import dataclass
from typing import Literal, TypedDict

import numpy as np

from calwatch.charts.sample import Floats, Sample
from calwatch.charts.sums import RowSums
from calwatch.events.status import CurveBin, PeriodSummary, Stretch, SubgroupCounts
from calwatch.events.times import from_micros
from calwatch.monitoring.charting import Charting

# A calibration curve has at most this many bins, and aims for at least this many episodes in each.
_MOST_BINS = 10
_USUAL_BIN = 40

PeriodEnd = Literal["quiet", "alarmed", "dismissed", "restarted", "failed"]


class Counts(TypedDict):
    """The fields that several kinds of figure share."""

    episodes: int
    observed: int
    predicted: float
    days_at_risk: float | None


@dataclass(frozen=True)
class ChartSums:
    """Sums up rows of one chart. A figure that would rest on fewer than `min_cell` episodes is left out."""

    charting: Charting
    labels: bool
    """Whether the predictions are a classifier's labels."""
    min_cell: int

    def sums(self, rows: Sample | None) -> RowSums:
        return RowSums.of(rows, labels=self.labels)

    def counts(self, sums: RowSums) -> Counts | None:
        """Round the episodes and their observed and predicted outcomes, or return None for too few."""
        if sums.first is None or sums.episodes < self.min_cell:
            return None
        return Counts(
            episodes=sums.episodes,
            observed=sums.observed,
            predicted=round(sums.predicted, 3),
            days_at_risk=self.charting.days_at_risk(sums.windows_at_risk),
        )

    def stretch(self, rows: Sample) -> Stretch | None:
        """Return the dates, counts and calibration curve of some rows, or None if they are too few."""
        counts = self.counts(self.sums(rows))
        if counts is None:
            return None
        start = from_micros(rows.time[0])
        end = from_micros(rows.time[-1])
        return Stretch(start=start, end=end, curve=self.curve(rows), **counts)

    def curve(self, rows: Sample) -> list[CurveBin]:
        """Return the calibration curve: the observed rate in each bin of risk, or for each label."""
        edges = np.array([0.5]) if self.labels else bin_edges(rows.episode_rows().risk, self.min_cell)
        return self.charting.curve(rows, edges.searchsorted(rows.risk, "right"), self.min_cell)

    def subgroup(self, sums: RowSums, name: str) -> SubgroupCounts:
        """Return the counts of a subgroup's rows, which are all None if there are too few."""
        if counts := self.counts(sums):
            return SubgroupCounts(name=name, **counts)
        return SubgroupCounts(name=name, episodes=None, observed=None, predicted=None)

    def period(self, sums: RowSums, period: int, ended: PeriodEnd) -> PeriodSummary:
        """Sum up a period that has ended, from the sums of its rows without those of its baseline."""
        summary = PeriodSummary(
            period=period,
            ended=ended,
            start=None if sums.first is None else from_micros(sums.first),
            end=None if sums.last is None else from_micros(sums.last),
            episodes=sums.episodes,
            observed=None,
            predicted=None,
        )
        return summary.model_copy(update=self.counts(sums))


def bin_edges(risks: Floats, min_cell: int) -> Floats:
    """Divide risks into bins of about equal size. Returns the lowest risk of each bin but the first.

    Equal risks are never parted, and no bin is cut off with fewer than `min_cell` of them.
    """
    bins = min(_MOST_BINS, max(1, len(risks) // max(min_cell, _USUAL_BIN)))
    ordered = np.sort(risks)
    quantiles = ordered[np.arange(1, bins) * len(risks) // bins]
    firsts = [0]
    for first in ordered.searchsorted(quantiles).tolist():
        if min(first - firsts[-1], len(risks) - first) >= min_cell:
            firsts.append(first)
    return ordered[firsts[1:]]
