"""How large each of a monitor's alarms has grown, from its change until it was closed or until now."""

from collections.abc import Mapping
from typing import NamedTuple

from calwatch.config import MonitorConfig
from calwatch.events.alarms import Alarm
from calwatch.events.assessment import Level, Levels
from calwatch.events.status import MonitorStatus
from calwatch.findings.sizes import ErrorSize, Size
from calwatch.monitoring.verdicts.alarms import size_of_alarm


class SizedAlarm(NamedTuple):
    alarm: Alarm
    size: Size
    level: Level | None
    """The level that `size` goes by. It is None if only the alarm's own record could give a size."""


def sized_alarms(
    status: MonitorStatus, closing_levels: Mapping[str, Level], config: MonitorConfig, min_cell: int
) -> list[SizedAlarm]:
    """Size each of the alarms in a status. `closing_levels` has those of the charts that have ended."""
    found = []
    for alarm in status.alarms:
        is_on_this_chart = alarm is status.raised_alarm and alarm.period == status.period
        levels = levels_of_alarm(status, alarm)
        if is_on_this_chart:
            level = levels.after if levels and not status.no_level else None
        else:
            level = closing_levels.get(alarm.alarm_id)
        size = size_of_alarm(alarm, level, config, min_cell)
        if levels:
            size = size.model_copy(update={"subgroup": levels.subgroup})
        if not (level and isinstance(size, ErrorSize) and size.against == "predicted"):
            level = None
        elif not is_on_this_chart or versions_since(status, level):
            size = size.model_copy(update={"end": level.end})
        found.append(SizedAlarm(alarm, size, level))
    return found


def levels_of_alarm(status: MonitorStatus, alarm: Alarm) -> Levels | None:
    """Find the levels of the patients whom an alarm is about. An alarm has a group's name in lower case."""
    wanted = alarm.subgroup and alarm.subgroup.casefold()
    for levels in status.levels:
        if (levels.subgroup and levels.subgroup.casefold()) == wanted:
            return levels
    return None


def versions_since(status: MonitorStatus, level: Level) -> list[str]:
    """Name the versions that are in use, if they have replaced all of those that a level is about."""
    in_use = [version.version for version in status.by_version if version.in_use]
    return in_use if level.versions and set(in_use).isdisjoint(level.versions) else []
