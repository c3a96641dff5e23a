"""The geometry of a diagnosis's plots of before and after. Places are percentages, as in `figures.py`.

A figure that is withheld leaves a gap, and is never drawn as 0.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta

from calwatch.events.diagnosis import Diagnosis, Lead, LeadPoint, LeadSide
from calwatch.events.output import Measure
from calwatch.web.axes import Axis, as_percentage, date_axis, number_axis
from calwatch.web.figures import path
from calwatch.wording.phrases import two_digits

_Stretch = LeadPoint | LeadSide
# Reads one line's value from a stretch of days. It gives None where that is withheld.
_Series = Callable[[_Stretch], float | None]

_DAY = timedelta(days=1)
# No line joins two stretches that are further apart than this.
_LONGEST_JOINED = timedelta(days=14)
# From this share of a side's stretches on, those that are withheld count as many.
_MANY_WITHHELD = 0.25
# An axis of levels reaches at least this high, so that noise about 1 does not look like a change.
_LEAST_TOP = 2.0
# An interval is cut off at so many times the highest level, since a wide one would flatten all the rest.
_HEADROOM = 2.0
_GROUP_LABELS = {"others": "Others", "these": "These", "all": "All patients"}


@dataclass(frozen=True)
class PlotDays:
    """A share, or two groups' levels, by date. Each line has a step for each stretch of days."""

    x: Axis
    y: Axis
    lines: dict[str, str]
    """The SVG path of each line, by the name of its style."""
    change: tuple[float, date] | None
    """How far across the change is, and its day. It is None if there is none, or nothing from before it."""
    latest: tuple[float, float]
    """How far across and at what height the finding's own line ends."""
    has_gaps: bool
    """Whether the finding's own line lacks some stretch."""


@dataclass(frozen=True)
class LevelMark:
    """One group's level on one side of the change."""

    style: str
    across: float
    level: Measure | None
    heights: tuple[float, float, float] | None
    """The heights of the level and of the ends of its interval. It is None if the level is withheld."""


@dataclass(frozen=True)
class LevelPlot:
    """Levels with their intervals, before the change on the left and since it on the right."""

    x: Axis
    y: Axis
    marks: list[LevelMark]
    as_predicted: str
    """The SVG path of the level 1."""
    since: date | None
    """The day that parts the two sides. It is None if there is only one."""


def share_timeline(lead: Lead) -> PlotDays | None:
    """Lay out the share of such patients by date. Returns None if it did not move, or is all withheld."""
    if not lead.moved:
        return None
    change = lead.moved_on or lead.since
    stretches = _stretches_with_shares(lead, change)
    shares = [stretch.share for stretch in stretches if stretch.share is not None]
    if not shares:
        return None
    y = number_axis(0, max(*shares, 0.05), as_percentage)
    return _timeline(stretches, y, {"these": _coarse_share}, change)


def _coarse_share(stretch: _Stretch) -> float | None:
    """A stretch's share to two digits, since an exact fraction would give away the counts behind it."""
    return None if stretch.share is None else two_digits(stretch.share)


def _stretches_with_shares(lead: Lead, change: date | None) -> list[_Stretch]:
    """Choose the stretches to draw. A side of the change on which many shares are withheld is drawn as one.

    It is the small counts that are withheld, so the stretches that are left would not be typical.
    """
    earlier: list[_Stretch] = [point for point in lead.over_time if change and point.end < change]
    later: list[_Stretch] = [point for point in lead.over_time if point not in earlier]
    stretches: list[_Stretch] = []
    for points, whole in ((earlier, lead.before), (later, lead.after)):
        withheld = sum(point.share is None for point in points)
        if whole and whole.share is not None and withheld >= _MANY_WITHHELD * len(points):
            stretches.append(whole)
        else:
            stretches += points
    return stretches


def level_timeline(lead: Lead) -> PlotDays | None:
    """Lay out the levels of a finding's patients and of all others. It takes two stretches with a level."""
    if sum(point.level is not None for point in lead.over_time) < 2:
        return None
    series: dict[str, _Series] = {
        "others": lambda stretch: stretch.level_elsewhere.value if stretch.level_elsewhere else None,
        "these": lambda stretch: stretch.level.value if stretch.level else None,
    }
    levels = [value_of(point) or 0 for value_of in series.values() for point in lead.over_time]
    y = number_axis(0, max(*levels, _LEAST_TOP))
    return _timeline(lead.over_time, y, series, lead.since if lead.is_new else None)


def _timeline(
    stretches: Sequence[_Stretch], y: Axis, series: Mapping[str, _Series], change: date | None
) -> PlotDays:
    """Lay out each series. The one called `these` is the finding's own, and must have some value."""
    first_day = min(stretch.start for stretch in stretches)
    last_day = max(stretch.end for stretch in stretches)
    x = date_axis(_midnight(first_day), _midnight(max(last_day, change or last_day) + _DAY), UTC)
    own_values = [(stretch, series["these"](stretch)) for stretch in stretches]
    shown = [(stretch, value) for stretch, value in own_values if value is not None]
    last_stretch, last_value = shown[-1]
    return PlotDays(
        x=x,
        y=y,
        lines={style: _steps(x, y, stretches, value_of) for style, value_of in series.items()},
        change=(x.place(_midnight(change).timestamp()), change) if change and change > first_day else None,
        latest=(x.place(_midnight(last_stretch.end + _DAY).timestamp()), _height(y, last_value)),
        has_gaps=len(shown) < len(stretches),
    )


def _steps(x: Axis, y: Axis, stretches: Sequence[_Stretch], value_of: _Series) -> str:
    """Make the SVG path of a series. It breaks at a withheld value, and where weeks had no patients."""
    runs: list[list[tuple[float, float]]] = []
    joins_until = date.min
    for stretch in stretches:
        value = value_of(stretch)
        if value is None:
            joins_until = date.min
            continue
        if stretch.start > joins_until:
            runs.append([])
        runs[-1] += [(_midnight(day).timestamp(), value) for day in (stretch.start, stretch.end + _DAY)]
        joins_until = stretch.end + _LONGEST_JOINED
    return "".join(path(x, y, run) for run in runs)


def finding_levels(lead: Lead) -> LevelPlot | None:
    """Lay out a finding's patients beside all others. Returns None if they have no level since the change."""
    if lead.after is None or lead.after.level is None:
        return None
    sides = [side for side in (lead.before, lead.after) if side]
    return _level_plot([{"others": side.level_elsewhere, "these": side.level} for side in sides], lead.since)


def overall_levels(diagnosis: Diagnosis) -> LevelPlot | None:
    """Lay out the level of all patients. Returns None if they have none since the change."""
    if diagnosis.level_after is None:
        return None
    before = [] if diagnosis.since_from == "first_day" else [{"all": diagnosis.level_before}]
    return _level_plot([*before, {"all": diagnosis.level_after}], diagnosis.since)


def _level_plot(sides: Sequence[Mapping[str, Measure | None]], since: date | None) -> LevelPlot:
    """Lay out each side's levels, which are given by the name of their style. The last side is the later."""
    levels = [level for side in sides for level in side.values() if level]
    reach = min(max(level.high for level in levels), _HEADROOM * max(level.value for level in levels))
    y = number_axis(0, max(reach, _LEAST_TOP))

    slots = [slot for side in sides for slot in side.items()]
    x = Axis(-0.5, len(slots) - 0.5, {index: _GROUP_LABELS[style] for index, (style, _) in enumerate(slots)})
    marks = []
    for index, (style, level) in enumerate(slots):
        heights = (_height(y, level.value), _height(y, level.low), _height(y, level.high)) if level else None
        marks.append(LevelMark(style, x.place(index), level, heights))
    return LevelPlot(x, y, marks, path(x, y, [(x.low, 1), (x.high, 1)]), since if len(sides) > 1 else None)


def _midnight(day: date) -> datetime:
    """A diagnosis's days are local already, so any one zone serves to place them."""
    return datetime.combine(day, time(), UTC)


def _height(axis: Axis, value: float) -> float:
    """How far down the plot a value is. One that lies beyond the axis is put at its end."""
    return min(max(round(100 - axis.place(value), 2), 0), 100)
