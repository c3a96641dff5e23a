"""How large the change behind each of a monitor's alarms is, by the best episodes that there are for it."""

from collections.abc import Mapping

from calwatch.config import MonitorConfig
from calwatch.events.alarms import Alarm
from calwatch.events.assessment import Level, Levels
from calwatch.events.status import MonitorStatus
from calwatch.findings.sizes import AlarmLevels, ErrorSize, Size
from calwatch.findings.verdicts import SizedAlarm
from calwatch.monitoring.status import OwnStatus
from calwatch.monitoring.verdicts.alarms import size_of_alarm
from calwatch.monitoring.verdicts.overstatement import early_interval, has_enough_cases, shrunk


def sized_alarms(status: OwnStatus, config: MonitorConfig, min_cell: int) -> list[SizedAlarm]:
    """Size each of the alarms in a status."""
    known: Mapping[str, AlarmLevels] = status.alarm_levels | status.sizes_at_restarts
    return [_sized(alarm, known.get(alarm.alarm_id), status, config, min_cell) for alarm in status.alarms]


def _sized(
    alarm: Alarm, levels: AlarmLevels | None, status: OwnStatus, config: MonitorConfig, min_cell: int
) -> SizedAlarm:
    """Size one alarm. Its figures and its dates are always those of one level, or else of its own record."""
    is_on_this_chart = alarm is status.raised_alarm and not status.is_alarm_carried_over
    group = levels_of_alarm(status, alarm)
    if is_on_this_chart and levels is None and group and group.after and not status.no_level:
        # A status that an earlier release stored has only this level, until its figures are renewed.
        levels = AlarmLevels(level=group.after, outcome_codes=config.outcome.codes)
    # The chart knows that a change has passed before the levels are renewed, and they must not be mixed.
    has_passed = levels.has_passed if levels else is_on_this_chart and status.has_change_passed
    size, level = _best_size(alarm, levels, config, min_cell, has_passed=has_passed)
    if group:
        size = size.model_copy(update={"subgroup": group.subgroup})

    interval = None
    if level and isinstance(size, ErrorSize):
        interval = early_interval(level, alarm, size.luck)
        has_ended = has_passed or not is_on_this_chart or versions_since(status, level)
        size = size.model_copy(update={"start": level.start, "end": level.end if has_ended else None})
    outcome_codes = levels.outcome_codes if levels else config.outcome.codes
    return SizedAlarm(alarm, size, level, interval, outcome_codes, is_on_this_chart)


def _best_size(
    alarm: Alarm, levels: AlarmLevels | None, config: MonitorConfig, min_cell: int, *, has_passed: bool
) -> tuple[Size, Level | None]:
    """Return the size, and the level that it goes by if the alarm's own record does not have to serve.

    A change that has passed is counted whole. Any other is sized from the episodes after its alarm once they
    are enough, and until then from all since the change, less the luck that raised the alarm.
    """
    if levels and levels.after_alarm and has_enough_cases(levels.after_alarm) and not has_passed:
        revised = ErrorSize.of_level(levels.after_alarm, alarm.subgroup, min_cell)
        ranks_worse = levels.still_ranks_worse and revised.severity == "low"
        revised = revised.model_copy(update={"basis": "after_alarm", "ranks_worse": ranks_worse})
        return revised, levels.after_alarm

    size = size_of_alarm(alarm, levels.level if levels else None, config, min_cell)
    level = levels.level if levels and isinstance(size, ErrorSize) and size.against == "predicted" else None
    if has_passed:
        return size.model_copy(update={"basis": "passed"}), level
    return shrunk(size, alarm, levels.after_alarm if levels else None), level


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
