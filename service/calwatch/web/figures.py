"""The geometry of the page's figures. Templates turn it into SVG, and escape every name."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from itertools import groupby
from math import ceil, sqrt

from calwatch.events.alarms import Alarm
from calwatch.events.assessment import VersionChange
from calwatch.events.status import ChartPoint, CurveBin, MonitorStatus, TreatedInterval
from calwatch.web.axes import Axis, date_axis, number_axis
from calwatch.web.cells import Outcomes

_MOST_POINTS = 300
_NEWEST_PERIODS = 4
# A statistic goes on climbing after an alarm. Past this many limits it would flatten the crossing.
_HEADROOM = 2.0
_Z95 = 1.96


@dataclass(frozen=True)
class ControlChart:
    """One chart over one period. Heights count from the top, as in SVG."""

    name: str
    x: Axis
    y: Axis
    statistic: str
    limit: str
    change: float | None
    """Where the period's alarm puts the change."""
    alarm: tuple[float, float] | None
    """Where this chart fired."""
    clipped: bool
    patchy: bool
    """Some batches between the first limit and the last had none."""
    versions: list[tuple[float, VersionChange]]


@dataclass(frozen=True)
class Curve:
    """One side of a calibration plot."""

    path: str
    marks: list[tuple[float, float, float, float]]
    """For each bin: across, its height, and the ends of its 95% interval."""


def control_charts(monitor: MonitorStatus, zone: tzinfo) -> list[tuple[int, list[ControlChart]]]:
    """The charts of the newest periods and of all that alarmed, newest first. One that fired is in front."""
    periods: dict[int, dict[str, list[ChartPoint]]] = {}
    for point in monitor.chart:
        periods.setdefault(point.period, {}).setdefault(point.chart, []).append(point)
    alarms = {alarm.period: alarm for alarm in monitor.alarms}
    drawn = []
    for age, period in enumerate(sorted(periods, reverse=True)):
        if age < _NEWEST_PERIODS or period in alarms:
            charts = [
                _control_chart(points, alarms.get(period), monitor.versions, zone)
                for points in periods[period].values()
            ]
            drawn.append((period, sorted(charts, key=lambda chart: chart.alarm is None)))
    return drawn


def _control_chart(
    points: list[ChartPoint], alarm: Alarm | None, versions: Sequence[VersionChange], zone: tzinfo
) -> ControlChart:
    name = points[0].chart
    fired = alarm if alarm and alarm.chart == name else None
    times = [points[0].time, points[-1].time, *([alarm.change_time, alarm.time] if alarm else [])]
    x = date_axis(min(times), max(times), zone)

    statistics = [point.statistic for point in points]
    limits = [point.limit for point in points if point.limit is not None]
    top = max(statistics)
    if limits:
        top = max(min(top, _HEADROOM * max(limits)), max(limits), fired.statistic if fired else 0)
    y = number_axis(min(0, *statistics, *limits), top)

    drawn = _thinned(points, fired)
    return ControlChart(
        name=name,
        x=x,
        y=y,
        statistic=path(x, y, ((point.time.timestamp(), point.statistic) for point in drawn)),
        limit=path(x, y, ((p.time.timestamp(), p.limit) for p in drawn if p.limit is not None)),
        change=x.place(alarm.change_time.timestamp()) if alarm else None,
        alarm=(x.place(fired.time.timestamp()), _height(y, fired.statistic)) if fired else None,
        clipped=max(statistics) > y.high,
        patchy=sum(limited for limited, _ in groupby(point.limit is not None for point in points)) > 1,
        versions=version_marks(versions, x),
    )


def version_marks(versions: Sequence[VersionChange], x: Axis) -> list[tuple[float, VersionChange]]:
    return [(place, each) for each in versions if 0 <= (place := x.place(each.day.timestamp())) <= 100]


def _thinned(points: list[ChartPoint], alarm: Alarm | None) -> list[ChartPoint]:
    """Few enough points to draw, keeping the ends, the alarm and each run's peak."""
    run = ceil(len(points) / _MOST_POINTS)
    kept: list[ChartPoint | Alarm] = [points[0], points[-1], *([alarm] if alarm else [])]
    for _, group in groupby(enumerate(points), lambda pair: pair[0] // run):
        kept.append(max((point for _, point in group), key=lambda point: point.statistic))
    places = {(each.n, each.time) for each in kept}
    return [point for point in points if (point.n, point.time) in places]


def calibration_plot(sides: dict[str, list[CurveBin]]) -> tuple[Axis, dict[str, Curve]]:
    """One axis for both directions, so that perfect calibration is the diagonal, and each side's curve."""
    reach = [max(b.risk, rate_interval(b.rate, b.episodes)[1]) for bins in sides.values() for b in bins]
    axis = number_axis(0, min(max(reach, default=1), 1), lambda share: f"{100 * share:g}%")
    curves = {}
    for side, bins in sides.items():
        marks = []
        for bin_ in bins:
            low, high = rate_interval(bin_.rate, bin_.episodes)
            rate, low, high = (_height(axis, value) for value in (bin_.rate, low, high))
            marks.append((axis.place(bin_.risk), rate, low, high))
        if marks:
            curves[side] = Curve(path(axis, axis, ((bin_.risk, bin_.rate) for bin_ in bins)), marks)
    return axis, curves


def rate_interval(rate: float, episodes: int) -> tuple[float, float]:
    """Wilson's 95% interval.

    >>> [round(end, 4) for end in rate_interval(0.5, 100)]
    [0.4038, 0.5962]
    """
    pull = _Z95**2 / episodes
    half = _Z95 * sqrt(max(rate * (1 - rate) + pull / 4, 0) / episodes)
    return (rate + pull / 2 - half) / (1 + pull), (rate + pull / 2 + half) / (1 + pull)


def ratio_interval(row: Outcomes) -> tuple[float, float]:
    """The 95% score interval of observed over predicted: binomial, or for time at risk Poisson.

    >>> [round(end, 2) for end in ratio_interval(Outcomes(20, 20, 10, days=400))]
    [1.29, 3.09]
    """
    assert row.episodes and row.observed is not None and row.predicted
    if row.days is None:
        low, high = (row.episodes * end for end in rate_interval(row.observed / row.episodes, row.episodes))
    else:
        low, high = (
            row.observed + _Z95**2 / 2 + side * _Z95 * sqrt(row.observed + _Z95**2 / 4) for side in (-1, 1)
        )
    return low / row.predicted, high / row.predicted


def treated_columns(intervals: Sequence[TreatedInterval], band: int) -> list[tuple[float, float, int]]:
    """One band's share treated over time, as left edge, width and height."""
    if not intervals:
        return []
    x = Axis(intervals[0].start.timestamp(), intervals[-1].end.timestamp(), {})
    columns = []
    for interval in intervals:
        share = interval.share_treated[band]
        if share is not None:
            left, right = x.place(interval.start.timestamp()), x.place(interval.end.timestamp())
            # Steps of 5%, since an exact fraction would give away the counts behind it.
            columns.append((left, round(0.85 * (right - left), 2), 5 * round(20 * share)))
    return columns


def _height(axis: Axis, value: float) -> float:
    return round(100 - axis.place(value), 2)


def path(x: Axis, y: Axis, points: Iterable[tuple[float, float]]) -> str:
    places = [f"{x.place(across):g},{_height(y, up):g}" for across, up in points]
    # The step of no length makes a lone point show as a dot.
    return f"M{' '.join(places)}h0" if places else ""
