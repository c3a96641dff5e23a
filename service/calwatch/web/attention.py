"""What the metrics and the page read off a monitor's status."""

from calwatch.events.alarms import Alarm
from calwatch.events.status import Action, MonitorStatus


def raised_alarm(monitor: MonitorStatus) -> Alarm | None:
    """The alarm that is raised now. Earlier ones were lowered by restarts."""
    return monitor.alarms[-1] if monitor.state == "alarmed" and monitor.alarms else None


def acknowledgement(monitor: MonitorStatus) -> Action | None:
    """The newest acknowledgement of the raised alarm. One of an earlier alarm does not count."""
    alarm = raised_alarm(monitor)
    if alarm is None:
        return None
    acks = [act for act in monitor.history if act.action == "ack" and act.alarm_id == alarm.alarm_id]
    return acks[-1] if acks else None


def share_of_limit(monitor: MonitorStatus) -> float | None:
    """How near the nearest chart was to its limit when it last had one in this period."""
    shares = {
        point.chart: max(point.statistic / point.limit, 0)
        for point in (*monitor.chart, *monitor.latest)
        if point.period == monitor.period and point.limit is not None and point.limit > 0
    }
    return max(shares.values(), default=None)


def urgency(monitor: MonitorStatus) -> int:
    """Sorts first the monitors that need someone."""
    if monitor.state == "alarmed":
        return 0 if acknowledgement(monitor) is None else 2
    if monitor.state == "failed":
        return 1
    return 3 if monitor.warnings or monitor.waiting else 4
