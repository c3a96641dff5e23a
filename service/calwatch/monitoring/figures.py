"""The figures that status and alarms take from a chart's episodes."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Literal, TypedDict

import numpy as np

from calwatch.charts.sample import Floats, Sample
from calwatch.events.course import predicted_outcomes
from calwatch.events.status import CurveBin, PeriodSummary, Stretch, SubgroupCounts
from calwatch.events.times import from_micros

_MOST_BINS, _USUAL_BIN = 10, 40


class Counts(TypedDict):
    episodes: int
    observed: int
    predicted: float
    days_at_risk: float | None


@dataclass(frozen=True)
class Figures:
    """None rests on fewer than `min_cell` episodes."""

    window: timedelta
    labels: bool
    min_cell: int

    def counts(self, rows: Sample) -> Counts | None:
        if (episodes := rows.episodes) < self.min_cell:
            return None
        exposure = rows.exposure
        return Counts(
            episodes=episodes,
            observed=int(rows.outcome.sum()),
            predicted=round(float(predicted_outcomes(rows.risk, rows.course, self.labels).sum()), 3),
            days_at_risk=None
            if exposure is None
            else round(float(exposure.sum()) * (self.window / timedelta(1)), 1),
        )

    def stretch(self, rows: Sample) -> Stretch | None:
        if not (counts := self.counts(rows)):
            return None
        start, end = from_micros(rows.time[0]), from_micros(rows.time[-1])
        return Stretch(start=start, end=end, curve=self.curve(rows), **counts)

    def curve(self, rows: Sample) -> list[CurveBin]:
        """Bins of about equal size, which never part equal risks and never hold fewer than `min_cell`."""
        exposure = rows.exposure
        risks = rows.risk if exposure is None else rows.risk[exposure == 0]
        place = (np.array([0.5]) if self.labels else self._edges(risks)).searchsorted(rows.risk, "right")
        if exposure is None:
            sums = (np.bincount(place, weights).tolist() for weights in (None, rows.risk, rows.outcome))
            return [
                CurveBin(episodes=count, risk=round(risk / count, 6), rate=round(positives / count, 6))
                for count, risk, positives in zip(*sums, strict=True)
                if count >= self.min_cell
            ]
        columns = (exposure == 0, exposure, exposure * rows.risk, rows.outcome)
        return [
            CurveBin(
                episodes=round(time), risk=round(risk / time, 6), rate=round(-np.expm1(-onsets / time), 6)
            )
            for count, time, risk, onsets in zip(*(np.bincount(place, each) for each in columns), strict=True)
            if min(count, time) >= self.min_cell
        ]

    def _edges(self, risks: Floats) -> Floats:
        bins = min(_MOST_BINS, max(1, len(risks) // max(self.min_cell, _USUAL_BIN)))
        ordered, firsts = np.sort(risks), [0]
        for first in ordered.searchsorted(ordered[np.arange(1, bins) * len(risks) // bins]).tolist():
            if min(first - firsts[-1], len(risks) - first) >= self.min_cell:
                firsts.append(first)
        return ordered[firsts[1:]]

    def subgroup(self, rows: Sample | None, name: str) -> SubgroupCounts:
        if rows and (counts := self.counts(rows)):
            return SubgroupCounts(name=name, **counts)
        return SubgroupCounts(name=name, episodes=None, observed=None, predicted=None)

    def period(
        self, rows: Sample | None, period: int, ended: Literal["quiet", "alarmed", "restarted", "failed"]
    ) -> PeriodSummary:
        """`rows` are the period's own, without its baseline."""
        summary = PeriodSummary(
            period=period,
            ended=ended,
            start=from_micros(rows.time[0]) if rows else None,
            end=from_micros(rows.time[-1]) if rows else None,
            episodes=rows.episodes if rows else 0,
            observed=None,
            predicted=None,
        )
        return summary.model_copy(update=self.counts(rows)) if rows else summary
