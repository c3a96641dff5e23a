"""What is concluded of a monitor whose alarm is raised, so that an old alarm hides nothing worse."""

from datetime import timedelta

from calwatch.config import MonitorConfig
from calwatch.events.alarms import Severity
from calwatch.events.status import MonitorStatus
from calwatch.findings.sizes import ErrorSize, can_be_shown, is_more_severe, order_of_harm
from calwatch.findings.verdicts import AlarmCarriedOver, Alarmed, SeriousWarning, SizedAlarm
from calwatch.findings.warnings import Drifted, Finding, Miscalibrated, NotWatched, ScoresShifted
from calwatch.monitoring.verdicts.alarm_sizes import levels_of_alarm, versions_since

# For this long, a warning about the risks or the scores is taken to be the alarm's own news.
_FRESH = timedelta(days=30)
# The latest level is worse than an alarm's only if its interval is wholly beyond this factor from 1. It must
# also be more severe, or of the opposite sign, or larger by the second factor.
_NEAR = 1.1
_MUCH_LARGER = 1.25


def conclusion_of_alarm(
    status: MonitorStatus, sized: SizedAlarm, config: MonitorConfig, min_cell: int, *, is_mistimed: bool
) -> Alarmed | AlarmCarriedOver:
    """Set the raised alarm beside what came before its change, and what has come since."""
    if not sized.is_on_this_chart:
        return AlarmCarriedOver(sized)
    levels = None if status.no_level else levels_of_alarm(status, sized.alarm)
    before = levels.before if levels else None
    # A chart with a stated calibration, or an unsuitable follow-up, has no sound "before" to compare with.
    is_comparable = not config.chart.known and not is_mistimed
    if not (is_comparable and before and before.observed and can_be_shown(before, min_cell)):
        before = None
    # The status's `recovery` speaks for versions that have taken over since.
    is_replaced = bool(sized.level and versions_since(status, sized.level))
    latest = levels.latest if levels and not is_replaced and can_be_shown(levels.latest, min_cell) else None
    worse = _worse_of_late(status, sized, min_cell)
    return Alarmed(sized, before, is_mistimed, latest, worse)


def _worse_of_late(status: MonitorStatus, sized: SizedAlarm, min_cell: int) -> ErrorSize | None:
    """Find an error among the latest patients that the alarm's size, which may span years, would hide."""
    if status.no_level or not isinstance(sized.size, ErrorSize):
        return None
    known = 1 if sized.size.basis == "passed" else sized.size.ratio
    worse = []
    for group in status.levels:
        if group.latest is None:
            continue
        latest = ErrorSize.of_level(group.latest, group.subgroup, min_cell)
        is_beyond = group.latest.low > max(known, _NEAR) or group.latest.high < min(known, 1 / _NEAR)
        is_larger = latest.factor > _MUCH_LARGER * sized.size.factor
        is_reversed = latest.extra * sized.size.extra < 0 and latest.severity == sized.size.severity != "low"
        if is_beyond and (is_more_severe(latest.severity, sized.size.severity) or is_larger or is_reversed):
            worse.append(latest)
    return min(worse, key=lambda size: order_of_harm(size.severity, size.shown_extra), default=None)


def outranks(warning: Finding, alarmed: Alarmed | AlarmCarriedOver, status: MonitorStatus) -> bool:
    """Whether a warning is more severe than the raised alarm, and tells of something else than that does."""
    sized = alarmed.sized
    size = (alarmed.worse if isinstance(alarmed, Alarmed) else None) or sized.size
    if not (isinstance(warning, SeriousWarning) and is_more_severe(_severity(warning), size.severity)):
        return False
    if isinstance(warning, NotWatched) or not sized.is_on_this_chart:
        return True
    is_old = status.time is not None and status.time > sized.alarm.time + _FRESH
    return (is_old or sized.size.basis == "passed") and not _counts_the_alarms_episodes(warning, sized)


def _counts_the_alarms_episodes(warning: SeriousWarning, sized: SizedAlarm) -> bool:
    """Whether a warning is about the level of the alarm's own patients, those who raised it among them.

    The alarm's size and the latest level judge those patients more honestly.
    """
    if sized.level is None or not isinstance(warning, Miscalibrated | Drifted):
        return False
    size = warning.last_year if isinstance(warning, Drifted) else warning.size
    return size.subgroup == sized.size.subgroup and size.start <= sized.alarm.time


def _severity(warning: SeriousWarning) -> Severity:
    match warning:
        case Miscalibrated(size=size):
            return size.severity
        case NotWatched():
            return "high"
        case ScoresShifted(is_stuck=is_stuck):
            return "high" if is_stuck else "moderate"
    return warning.severity
