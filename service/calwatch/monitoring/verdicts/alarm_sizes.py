"""How large each of a monitor's alarms has grown, from its change until it was closed or until now."""

from collections.abc import Mapping

from calwatch.config import MonitorConfig
from calwatch.events.alarms import Alarm
from calwatch.events.assessment import Level, Levels
from calwatch.events.status import MonitorStatus
from calwatch.findings.sizes import ErrorSize, SizeAtRestart
from calwatch.findings.verdicts import SizedAlarm
from calwatch.monitoring.verdicts.alarms import size_of_alarm


def sized_alarms(
    status: MonitorStatus,
    sizes_at_restarts: Mapping[str, SizeAtRestart],
    config: MonitorConfig,
    min_cell: int,
) -> list[SizedAlarm]:
    """Size each of the alarms in a status. `sizes_at_restarts` has those of the charts that have ended."""
    found = []
    for alarm in status.alarms:
        is_on_this_chart = alarm is status.raised_alarm and alarm.period == status.period
        levels = levels_of_alarm(status, alarm)
        at_restart = sizes_at_restarts.get(alarm.alarm_id)
        if is_on_this_chart:
            level = levels.after if levels and not status.no_level else None
        else:
            level = at_restart.level if at_restart else None
        size = size_of_alarm(alarm, level, config, min_cell)
        if levels:
            size = size.model_copy(update={"subgroup": levels.subgroup})
        if not (level and isinstance(size, ErrorSize) and size.against == "predicted"):
            level = None
        elif not is_on_this_chart or versions_since(status, level):
            size = size.model_copy(update={"end": level.end})
        outcome_codes = at_restart.outcome_codes if at_restart else config.outcome.codes
        found.append(SizedAlarm(alarm, size, level, outcome_codes, is_on_this_chart))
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
