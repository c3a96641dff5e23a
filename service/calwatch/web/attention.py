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
