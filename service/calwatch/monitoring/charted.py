"""A period and its baseline as the chart saw them, and the figures that status takes from them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from calwatch.events.columns import Columns
from calwatch.events.status import CurveBin, PeriodSummary, Stretch, SubgroupCounts
from calwatch.events.times import from_micros

_MOST_BINS, _USUAL_BIN = 10, 40


@dataclass(frozen=True)
class Charted(Columns):
    """One row for each episode that the chart has taken."""

    n: NDArray[np.int64]
    time: NDArray[np.int64]
    risk: NDArray[np.float64]
    outcome: NDArray[np.bool_]
    columns: NDArray[np.float64]
    members: NDArray[np.bool_]
    strays: NDArray[np.bool_]
    """For each covariate, whether its category had to go with the reference."""

    def within(self, subgroup: int | None) -> "Charted":
        return self if subgroup is None else self[self.members[:, subgroup]]


def stretch(rows: Charted, labels: bool, min_cell: int) -> Stretch | None:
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


def curve(rows: Charted, labels: bool, min_cell: int) -> list[CurveBin]:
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


def subgroup_counts(rows: Charted, column: int, name: str, min_cell: int) -> SubgroupCounts:
    inside = rows.members[:, column]
    if (count := int(inside.sum())) < min_cell:
        return SubgroupCounts(name=name, episodes=None, observed=None, predicted=None)
    observed, predicted = int(rows.outcome[inside].sum()), round(float(rows.risk[inside].sum()), 3)
    return SubgroupCounts(name=name, episodes=count, observed=observed, predicted=predicted)


def period_summary(
    rows: Charted | None,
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
