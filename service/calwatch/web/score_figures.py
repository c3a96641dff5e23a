"""The geometry of the small charts of a model's scores over time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta, tzinfo
from itertools import groupby

from calwatch.events.assessment import ScoreInterval, VersionChange
from calwatch.events.status import MonitorStatus
from calwatch.web.axes import Axis, date_axis, number_axis
from calwatch.web.figures import path, version_marks

_Series = Callable[[ScoreInterval], float | None]


@dataclass(frozen=True)
class Panel:
    title: str
    x: Axis
    y: Axis
    main: str
    others: str
    """Fainter lines."""
    versions: list[tuple[float, VersionChange]]


def panels(monitor: MonitorStatus, zone: tzinfo) -> list[Panel]:
    """Those that have anything to show."""
    if not (intervals := monitor.scores):
        return []
    x = date_axis(intervals[0].start, intervals[-1].end, zone)

    def panel(title: str, main: _Series, *others: _Series, is_share: bool = True) -> list[Panel]:
        values = [
            value for series in (main, *others) for value in map(series, intervals) if value is not None
        ]
        if not any(values):
            return []
        y = number_axis(0, max(values), (lambda share: f"{100 * share:g}%") if is_share else "{:,g}".format)
        fainter = "".join(_line(x, y, intervals, series) for series in others)
        return [Panel(title, x, y, _line(x, y, intervals, main), fainter, version_marks(monitor.versions, x))]

    def quantile(place: int) -> _Series:
        return lambda each: each.quantiles[place] if each.quantiles else None

    def missing(name: str) -> _Series:
        # Steps of 5%, since an exact fraction would give away the counts behind it.
        return lambda each: round(20 * each.missing[name]) / 20 if name in each.missing else None

    def per_day(each: ScoreInterval) -> float | None:
        return None if each.scores is None else each.scores / ((each.end - each.start) / timedelta(1))

    names = sorted({name for each in intervals for name in each.missing})
    return [
        *panel("Scores a day", per_day, is_share=False),
        *panel("Median score, between the 10th and 90th percentiles", quantile(1), quantile(0), quantile(2)),
        *panel("Scores at or above the threshold", lambda each: each.flag_rate),
        *(each for name in names for each in panel(f"Scores that lack {name}", missing(name))),
    ]


def _line(x: Axis, y: Axis, intervals: Sequence[ScoreInterval], series: _Series) -> str:
    """It breaks where a value is hidden."""
    points = [((each.start + (each.end - each.start) / 2).timestamp(), series(each)) for each in intervals]
    runs = groupby(points, lambda point: point[1] is None)
    return "".join(path(x, y, ((time, value) for time, value in run if value is not None)) for _, run in runs)
