"""The stretches of time that a status describes, each with one name and one pair of dates.

Every table, plot and sentence takes its name and dates from here, so that none can cover other patients than
its neighbour of the same name.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Protocol

from calwatch.events.assessment import Level, Levels
from calwatch.events.status import MonitorStatus

SIDES = ("before", "after")
"""The two stretches that meet at an alarm's change or, with no alarm, at the end of the baseline."""


class _Dated(Protocol):
    """Any of a status's figures that says which episodes it is about."""

    @property
    def start(self) -> datetime | None: ...
    @property
    def end(self) -> datetime | None: ...
    @property
    def versions(self) -> list[str]: ...


@dataclass(frozen=True)
class NamedStretch:
    """The episodes that opened from `start` to `end` under some versions, or under any if none is listed."""

    label: str
    start: datetime
    end: datetime
    versions: list[str]


def shows_levels(monitor: MonitorStatus) -> bool:
    """Whether the outcomes are given as levels. If not, the counts of the chart stand in for them."""
    if not monitor.levels:
        return False
    has_level = {side: getattr(monitor.levels[0], side) is not None for side in SIDES}
    if monitor.no_level and monitor.comparison:
        return all(has_level[side] for side in SIDES if getattr(monitor.comparison, side))
    return any(has_level.values())


def stretches_of(monitor: MonitorStatus) -> dict[str, NamedStretch]:
    """Name each stretch of the results that has any figures, by its field in `Levels`."""
    stretches = {}
    for field, label in _labels(monitor).items():
        figures: list[_Dated | None] = [getattr(group, field) for group in monitor.levels]
        figures += [row for row in monitor.at_threshold if row.side == field]
        if stretch := _spanning(label, figures):
            stretches[field] = stretch
    return stretches


def charted_stretches(monitor: MonitorStatus) -> dict[str, NamedStretch]:
    """Name each side of the chart's own comparison. It ends with the chart's period, unlike the results."""
    labels = _labels(monitor)
    stretches = {}
    for side in SIDES:
        if stretch := _spanning(f"{labels[side]}, as charted", [getattr(monitor.comparison, side, None)]):
            stretches[side] = stretch
    return stretches


def levels_to_show(monitor: MonitorStatus, group: Levels) -> dict[str, Level]:
    """Choose a group's levels: the two sides, and any longer stretch of which a sentence may speak."""
    chosen = {side: level for side in SIDES if (level := getattr(group, side))}
    if group.after_alarm and _basis(monitor) == "after_alarm":
        chosen["after_alarm"] = group.after_alarm
    if group.latest:
        chosen["latest"] = group.latest
    is_cited = group.subgroup is None and not monitor.raised_alarm
    if group.whole and (is_cited or group.off == "whole") and group.whole not in chosen.values():
        chosen["whole"] = group.whole
    has_drifted = group.subgroup is None and monitor.drift is not None
    if group.recent and (group.off == "recent" or has_drifted) and group.recent not in chosen.values():
        chosen["recent"] = group.recent
    return chosen


def current_stretch(monitor: MonitorStatus) -> str:
    """Name the field of `Levels` that best says how right the model of an alarmed monitor is now."""
    if _basis(monitor) == "passed":
        return "latest"
    return (monitor.verdict and monitor.verdict.stretch) or "after"


def _basis(monitor: MonitorStatus) -> str | None:
    """Say how the raised alarm is sized, if there is one."""
    return monitor.alarm_sizes[-1].basis if monitor.raised_alarm and monitor.alarm_sizes else None


def _labels(monitor: MonitorStatus) -> dict[str, str]:
    has_passed = _basis(monitor) == "passed"
    if monitor.comparison and monitor.comparison.split == "change":
        before, after = "Before the change", "During the change" if has_passed else "Since the change"
    elif _is_split_after_a_quiet_period(monitor):
        before, after = "Before this period", "This period"
    elif monitor.periods and monitor.periods[-1].ended == "dismissed":
        before, after = "Up to the baseline's end", "Since the baseline"
    else:
        before, after = "Baseline", "Since the baseline"
    return {
        "before": before,
        "after": after,
        "after_alarm": "Since the alarm",
        "latest": "Since it passed" if has_passed else "Lately",
        "whole": "In all",
        "recent": "The latest months",
    }


def _is_split_after_a_quiet_period(monitor: MonitorStatus) -> bool:
    """Whether the last period has become the baseline. A calendar chart's split stays before that period."""
    if not monitor.periods or monitor.periods[-1].ended != "quiet":
        return False
    ended = monitor.periods[-1].end
    after = monitor.comparison.after if monitor.comparison else None
    # The times of results are rounded, so they may fall just before the period's end.
    return not (after and ended and after.start < ended - timedelta(days=1))


def _spanning(label: str, figures: Sequence[_Dated | None]) -> NamedStretch | None:
    """Make the stretch that holds all of these figures, or None if there is none with dates."""
    dated = [figure for figure in figures if figure and figure.start]
    if not dated:
        return None
    times = [time for figure in dated for time in (figure.start, figure.end) if time]
    return NamedStretch(label, min(times), max(times), dated[0].versions)
