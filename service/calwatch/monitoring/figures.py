"""The figures that status and alarms take from a chart's episodes."""

from typing import Literal

import numpy as np

from calwatch.charts.sample import Sample
from calwatch.events.status import CurveBin, PeriodSummary, Stretch, SubgroupCounts
from calwatch.events.times import from_micros

_MOST_BINS, _USUAL_BIN = 10, 40


def stretch(rows: Sample, labels: bool, min_cell: int) -> Stretch | None:
    if len(rows) < min_cell:
        return None
    return Stretch(
        start=from_micros(rows.time[0]),
        end=from_micros(rows.time[-1]),
        episodes=len(rows),
        observed=int(rows.outcome.sum()),
        predicted=round(float(rows.risk.sum()), 3),
        curve=curve(rows, labels, min_cell),
    )


def curve(rows: Sample, labels: bool, min_cell: int) -> list[CurveBin]:
    """Bins of about equal size, which never part equal risks and never hold fewer than `min_cell`."""
    if labels:
        edges = np.array([0.5])
    else:
        bins = min(_MOST_BINS, max(1, len(rows) // max(min_cell, _USUAL_BIN)))
        ordered, firsts = np.sort(rows.risk), [0]
        for first in ordered.searchsorted(ordered[np.arange(1, bins) * len(rows) // bins]).tolist():
            if min(first - firsts[-1], len(rows) - first) >= min_cell:
                firsts.append(first)
        edges = ordered[firsts[1:]]
    place = edges.searchsorted(rows.risk, "right")
    sums = (np.bincount(place, weights).tolist() for weights in (None, rows.risk, rows.outcome))
    return [
        CurveBin(episodes=count, risk=round(risk / count, 6), rate=round(positives / count, 6))
        for count, risk, positives in zip(*sums, strict=True)
        if count >= min_cell
    ]


def subgroup_counts(rows: Sample, column: int, name: str, min_cell: int) -> SubgroupCounts:
    inside = rows.subgroups[:, column]
    if (count := int(inside.sum())) < min_cell:
        return SubgroupCounts(name=name, episodes=None, observed=None, predicted=None)
    observed, predicted = int(rows.outcome[inside].sum()), round(float(rows.risk[inside].sum()), 3)
    return SubgroupCounts(name=name, episodes=count, observed=observed, predicted=predicted)


def period_summary(
    rows: Sample | None,
    period: int,
    ended: Literal["quiet", "alarmed", "restarted", "failed"],
    min_cell: int,
) -> PeriodSummary:
    """`rows` are the period's own, without its baseline."""
    shown = rows if rows and len(rows) >= min_cell else None
    return PeriodSummary(
        period=period,
        ended=ended,
        start=from_micros(rows.time[0]) if rows else None,
        end=from_micros(rows.time[-1]) if rows else None,
        episodes=len(rows or ()),
        observed=int(shown.outcome.sum()) if shown else None,
        predicted=round(float(shown.risk.sum()), 3) if shown else None,
    )
