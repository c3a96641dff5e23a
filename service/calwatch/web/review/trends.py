"""The geometry of the review's plots: one estimate for each period, with its interval.

Places are percentages of the plot, as in `figures.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from math import ceil

from calwatch.web.axes import Axis, as_number, as_percentage, number_axis
from calwatch.web.figures import path
from calwatch.web.review.tables import TableLine

# For each plotted measure, values that its axis always holds, so that noise does not look like a trend.
_ALWAYS_HELD = {
    "level": (0.75, 1.25),
    "slope": (0.75, 1.25),
    "auc": (0.5, 1.0),
    "flag_rate": (0.0,),
    "sensitivity": (0.0, 1.0),
    "ppv": (0.0,),
}
_RIGHT_AT_ONE = ("level", "slope")
_SHARES = ("flag_rate", "sensitivity", "ppv")


@dataclass(frozen=True)
class Trend:
    """One measure over the periods."""

    name: str
    x: Axis
    y: Axis
    line: str
    """The SVG path through the estimates. It breaks at a period that has none."""
    marks: list[tuple[float, float, float, float]]
    """For each estimate: how far across it is, its height, and the heights of the ends of its interval."""
    ideal: str
    """The SVG path of the value that a perfect model has, or nothing."""


def trends_of(periods: Sequence[TableLine]) -> list[Trend]:
    """Lay out each measure that is shown for two periods or more."""
    if len(periods) < 2:
        return []
    # The plots are narrow, so no more than three periods are named along each, evenly spaced. Of
    # four, the first and the last are.
    last = len(periods) - 1 - len(periods) // 6
    step = 3 if len(periods) == 4 else ceil(len(periods) / 3)
    named = range(last, -1, -step)
    x = Axis(-0.5, len(periods) - 0.5, {index: periods[index].label for index in reversed(named)})
    trends = (_trend(name, periods, x) for name in _ALWAYS_HELD)
    return [trend for trend in trends if len(trend.marks) > 1]


def _trend(name: str, periods: Sequence[TableLine], x: Axis) -> Trend:
    measures = [line.entries[name].measure if name in line.entries else None for line in periods]
    ends = [end for measure in measures if measure for end in (measure.low, measure.high)]
    reach = [*_ALWAYS_HELD[name], *ends]
    y = number_axis(min(reach), max(reach), as_percentage if name in _SHARES else as_number)

    marks = []
    pieces = []
    for _, run in groupby(enumerate(measures), lambda item: item[1] is None):
        points = [(index, measure) for index, measure in run if measure]
        pieces.append(path(x, y, [(index, measure.value) for index, measure in points]))
        marks += [
            (x.place(index), _height(y, measure.value), _height(y, measure.low), _height(y, measure.high))
            for index, measure in points
        ]
    ideal = path(x, y, [(x.low, 1), (x.high, 1)]) if name in _RIGHT_AT_ONE else ""
    return Trend(name, x, y, "".join(pieces), marks, ideal)


def _height(axis: Axis, value: float) -> float:
    # A tenth of a percent is finer than the eye can see, and too coarse to be a more exact figure.
    return round(100 - axis.place(value), 1)
