"""The geometry of the page's figures. Templates turn it into SVG, and escape every name.

Every place is a percentage of its plot: across from the left, and a height down from the top, as in SVG.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from itertools import groupby, pairwise, takewhile
from math import ceil

from calwatch.charts.calendar.life_cycle import CHART_NAME
from calwatch.events.alarms import Alarm
from calwatch.events.assessment import VersionChange
from calwatch.events.status import ChartPoint, CurveBin, MonitorStatus, TreatedInterval
from calwatch.web.axes import Axis, as_percentage, date_axis, number_axis
from calwatch.web.rows import rate_interval

# A longer chart is thinned to about so many points.
_MOST_POINTS = 300
# So many of the newest periods are drawn, besides those that alarmed.
_NEWEST_PERIODS = 4
# A statistic goes on climbing after an alarm. Past this many limits it would flatten the crossing.
_HEADROOM = 2.0
# No line joins two periods of one plot that are further apart than this.
_LONGEST_JOINED = timedelta(days=21)
# A column fills this share of its interval, which leaves a space before the next.
_COLUMN_WIDTH = 0.85

VersionMark = tuple[float, VersionChange]
"""How far across a plot a new version of the model came, and that version."""


@dataclass(frozen=True)
class ControlChart:
    """One chart over one period, or over several if it runs on through them."""

    name: str
    runs_on: bool
    start: datetime
    end: datetime
    """The times of its first and last points."""
    x: Axis
    y: Axis
    statistic: str
    """The SVG path of the statistic."""
    limit: str
    """The SVG path of the limit."""
    changes: list[tuple[float, float]]
    """For each alarm of these periods, how far across its change begins and ends."""
    alarms: list[tuple[float, float]]
    """For each time that this chart fired, how far across and at what height."""
    passed_quietly: bool
    """Whether a chart that runs on has passed its limit anywhere without an alarm."""
    clipped: bool
    """Whether the statistic runs off the top."""
    patchy: bool
    """Whether some batches between the first limit and the last had none."""
    versions: list[VersionMark]
    fixes: list[str]
    """A line for each version that the chart took as its new normal."""


@dataclass(frozen=True)
class Curve:
    """The calibration curve of one side of a comparison: before or after."""

    path: str
    marks: list[tuple[float, float, float, float]]
    """For each bin: how far across it is, its height, and the heights of the ends of its 95% interval."""


def control_charts(
    monitor: MonitorStatus, zone: tzinfo, *, runs_on: bool = False
) -> list[tuple[int, list[ControlChart]]]:
    """Lay out the charts of the newest periods, and of all that alarmed.

    Returns each period's number and its charts, newest period first. A chart that fired leads its period.
    If the monitor's chart `runs_on` through its periods, the newest are one plot, under the latest's number.
    """
    points_by_period: dict[int, dict[str, list[ChartPoint]]] = {}
    for point in monitor.chart:
        points_by_period.setdefault(point.period, {}).setdefault(point.chart, []).append(point)
    periods = sorted(points_by_period, reverse=True)

    def could_run_on(period: int) -> bool:
        """Periods from before a restart may have had a period chart, which draws other charts."""
        return runs_on and points_by_period[period].keys() == {CHART_NAME}

    drawn = []
    joined = list(takewhile(could_run_on, periods[:_NEWEST_PERIODS]))
    if joined:
        points = [point for period in reversed(joined) for point in points_by_period[period][CHART_NAME]]
        drawn.append((joined[0], [_control_chart(points, monitor, zone, runs_on=True)]))
    alarmed = {alarm.period for alarm in monitor.alarms}
    for age, period in enumerate(periods):
        if period not in joined and (age < _NEWEST_PERIODS or period in alarmed):
            charts = [
                _control_chart(points, monitor, zone, runs_on=could_run_on(period))
                for points in points_by_period[period].values()
            ]
            drawn.append((period, sorted(charts, key=lambda chart: not chart.alarms)))
    return drawn


def _control_chart(
    points: list[ChartPoint], monitor: MonitorStatus, zone: tzinfo, *, runs_on: bool
) -> ControlChart:
    """Lay out one chart's points, with the changes of all their periods' alarms, whichever chart fired."""
    name = points[0].chart
    alarms = [alarm for alarm in monitor.alarms if points[0].period <= alarm.period <= points[-1].period]
    fired = [alarm for alarm in alarms if alarm.chart == name]
    times = [point.time for point in points]
    reach = times + [time for alarm in alarms for time in (alarm.change_time, alarm.time)]
    x = date_axis(min(reach), max(reach), zone)

    statistics = [point.statistic for point in points]
    limits = [point.limit for point in points if point.limit is not None]
    top = max(statistics)
    if limits:
        top = min(top, _HEADROOM * max(limits))
        top = max(top, *limits, *(alarm.statistic for alarm in fired))
    y = number_axis(min(0, *statistics, *limits), top)

    statistic_path = ""
    limit_path = ""
    for stretch in _unbroken(_thinned(points, fired), points):
        statistic_path += path(x, y, [(point.time.timestamp(), point.statistic) for point in stretch])
        with_limit = [(point.time.timestamp(), point.limit) for point in stretch if point.limit is not None]
        limit_path += path(x, y, with_limit)
    runs_with_limit = sum(has_limit for has_limit, _ in groupby(point.limit is not None for point in points))
    accepted = (action for action in monitor.history if action.action == "accept")
    crossings = sum(point.limit is not None and point.statistic > point.limit for point in points)
    return ControlChart(
        name=name,
        runs_on=runs_on,
        start=min(times),
        end=max(times),
        x=x,
        y=y,
        statistic=statistic_path,
        limit=limit_path,
        changes=[_change(alarm, monitor, x) for alarm in alarms],
        alarms=[(x.place(alarm.time.timestamp()), _height(y, alarm.statistic)) for alarm in fired],
        passed_quietly=runs_on and crossings > len(fired),
        clipped=max(statistics) > y.high,
        patchy=runs_with_limit > 1,
        versions=version_marks(monitor.versions, x),
        fixes=[action.note for action in accepted if min(times) <= action.at <= max(times)],
    )


def _change(alarm: Alarm, monitor: MonitorStatus, x: Axis) -> tuple[float, float]:
    """Place an alarm's change. It ends with the episodes that give its size, unless it still lasts."""
    size = next((size for size in monitor.alarm_sizes if size.alarm_id == alarm.alarm_id), None)
    start = x.place(alarm.change_time.timestamp())
    if alarm is monitor.raised_alarm and not (size and size.basis == "passed"):
        return start, 100
    end = max(alarm.time, size.level.end) if size and size.level else alarm.time
    return start, min(100, x.place(end.timestamp()))


def _unbroken(drawn: list[ChartPoint], points: list[ChartPoint]) -> list[list[ChartPoint]]:
    """Cut the `drawn` points wherever a restart has interrupted all the `points`, as by a new baseline."""
    stretch_of_period = {points[0].period: 0}
    for earlier, later in pairwise(points):
        if later.period != earlier.period:
            is_break = not timedelta(0) < later.time - earlier.time <= _LONGEST_JOINED
            stretch_of_period[later.period] = stretch_of_period[earlier.period] + is_break
    return [list(stretch) for _, stretch in groupby(drawn, lambda point: stretch_of_period[point.period])]


def version_marks(versions: Sequence[VersionChange], x: Axis) -> list[VersionMark]:
    """Place the changes of version that fall on a date axis."""
    marks = [(x.place(change.day.timestamp()), change) for change in versions]
    return [(place, change) for place, change in marks if 0 <= place <= 100]


def _thinned(points: list[ChartPoint], alarms: Sequence[Alarm]) -> list[ChartPoint]:
    """Keep few enough points to draw: the ends, the alarms' points, and the peak of each short run."""
    kept: list[ChartPoint | Alarm] = [points[0], points[-1], *alarms]
    run_length = ceil(len(points) / _MOST_POINTS)
    for start in range(0, len(points), run_length):
        peak = max(points[start : start + run_length], key=lambda point: point.statistic)
        kept.append(peak)
    kept_batches = {(point.n, point.time) for point in kept}
    return [point for point in points if (point.n, point.time) in kept_batches]


def calibration_plot(sides: dict[str, list[CurveBin]]) -> tuple[Axis, dict[str, Curve]]:
    """Lay out the curve of each side that has any bins.

    Returns the curves with one axis for both directions, so that perfect calibration is the diagonal.
    """
    reaches = []
    for bins in sides.values():
        for bin_ in bins:
            _, highest_rate = rate_interval(bin_.rate, bin_.episodes)
            reaches += [bin_.risk, highest_rate]
    axis = number_axis(0, min(max(reaches, default=1), 1), as_percentage)
    return axis, {side: _curve(bins, axis) for side, bins in sides.items() if bins}


def _curve(bins: list[CurveBin], axis: Axis) -> Curve:
    marks = []
    for bin_ in bins:
        low, high = rate_interval(bin_.rate, bin_.episodes)
        across = axis.place(bin_.risk)
        marks.append((across, _height(axis, bin_.rate), _height(axis, low), _height(axis, high)))
    return Curve(path(axis, axis, ((bin_.risk, bin_.rate) for bin_ in bins)), marks)


def treated_columns(intervals: Sequence[TreatedInterval], band: int) -> list[tuple[float, float, int]]:
    """Lay out one band's share treated over time. Returns each column's left edge, width and length."""
    if not intervals:
        return []
    x = Axis(intervals[0].start.timestamp(), intervals[-1].end.timestamp(), {})
    columns = []
    for interval in intervals:
        share = interval.share_treated[band]
        if share is None:
            continue
        left = x.place(interval.start.timestamp())
        right = x.place(interval.end.timestamp())
        # It goes in steps of 5%, since an exact fraction would give away the counts behind it.
        length = 5 * round(20 * share)
        columns.append((left, round(_COLUMN_WIDTH * (right - left), 2), length))
    return columns


def path(x: Axis, y: Axis, points: Iterable[tuple[float, float]]) -> str:
    """Make the SVG path through points that are in the axes' units. It is empty if there are none."""
    places = [f"{x.place(across):g},{_height(y, up):g}" for across, up in points]
    # The step of no length makes a lone point show as a dot.
    return f"M{' '.join(places)}h0" if places else ""


def _height(axis: Axis, value: float) -> float:
    return round(100 - axis.place(value), 2)
