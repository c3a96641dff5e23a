"""The geometry of the small charts of a model's scores over time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta, tzinfo
from itertools import groupby

from calwatch.events.assessment import ScoreInterval
from calwatch.events.status import MonitorStatus
from calwatch.web.axes import Axis, as_number, as_percentage, date_axis, number_axis
from calwatch.web.figures import VersionMark, path, version_marks

# Reads one line's value from a day or a week. It gives None where that is hidden.
_Series = Callable[[ScoreInterval], float | None]


@dataclass(frozen=True)
class Panel:
    """One small chart."""

    title: str
    x: Axis
    y: Axis
    main: str
    """The SVG path of its main line."""
    others: str
    """The SVG path of its fainter lines."""
    versions: list[VersionMark]


def panels(monitor: MonitorStatus, zone: tzinfo) -> list[Panel]:
    """Lay out the scores' volume, percentiles, flag rate and missing covariates, where any is above 0."""
    intervals = monitor.scores
    if not intervals:
        return []
    x = date_axis(intervals[0].start, intervals[-1].end, zone)

    def panel(
        title: str, main: _Series, *others: _Series, label: Callable[[float], str] = as_percentage
    ) -> Panel | None:
        values = [series(interval) or 0 for series in (main, *others) for interval in intervals]
        if not any(values):
            return None
        y = number_axis(0, max(values), label)
        fainter = "".join(_line(x, y, intervals, series) for series in others)
        return Panel(title, x, y, _line(x, y, intervals, main), fainter, version_marks(monitor.versions, x))

    low, median, high = (_quantile(place) for place in range(3))
    covariates = sorted({name for interval in intervals for name in interval.missing})
    possible = [
        panel("Scores a day", _scores_per_day, label=as_number),
        panel("Median score, between the 10th and 90th percentiles", median, low, high),
        panel("Share of scores at or above the threshold", lambda interval: interval.flag_rate),
        *(panel(f"Scores that lack {name}", _share_missing(name)) for name in covariates),
    ]
    return list(filter(None, possible))


def _scores_per_day(interval: ScoreInterval) -> float | None:
    if interval.scores is None:
        return None
    days = (interval.end - interval.start) / timedelta(days=1)
    return interval.scores / days


def _quantile(place: int) -> _Series:
    return lambda interval: interval.quantiles[place] if interval.quantiles else None


def _share_missing(covariate: str) -> _Series:
    def share(interval: ScoreInterval) -> float | None:
        if covariate not in interval.missing:
            return None
        # It goes in steps of 5%, since an exact fraction would give away the counts behind it.
        return round(20 * interval.missing[covariate]) / 20

    return share


def _line(x: Axis, y: Axis, intervals: Sequence[ScoreInterval], series: _Series) -> str:
    """Make the SVG path of a series, with a point in the middle of each interval and a break at any None."""
    points = []
    for interval in intervals:
        middle = interval.start + (interval.end - interval.start) / 2
        points.append((middle.timestamp(), series(interval)))
    runs = groupby(points, lambda point: point[1] is None)
    return "".join(path(x, y, ((time, value) for time, value in run if value is not None)) for _, run in runs)
