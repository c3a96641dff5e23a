"""The one queue through which every alarm is raised, acknowledged and closed.

Each function changes the join's state, which lists the raised alarms, and queues the records that say so. So
a step of an alarm is published if and only if the transaction that took it commits.

The alarm topic gets a record only when an alarm is raised, since its consumers page on whatever comes. The
topic of steps gets all three.
"""

import logging
from datetime import UTC, datetime

from calwatch.events.alarm_steps import CALWATCH, Acknowledgement, AlarmStep, RaisedAlarm
from calwatch.events.alarms import Alarm, ServiceAlarm
from calwatch.stream.store.step import Step

log = logging.getLogger(__name__)
# Commands raise alarms too, and set up no logging. Python would then print the bare word "alarm".
log.addHandler(logging.NullHandler())

# A site that has not made the topic of steps keeps so many of the latest for when it does.
_MOST_WAITING_STEPS = 10_000


def raise_alarm(step: Step, record: Alarm | ServiceAlarm) -> None:
    """Raise an alarm, unless it is raised already.

    It takes the place of any older one of its kind about the same monitor or feed, so that one cause never
    holds two pages open.
    """
    now = datetime.now(UTC)
    alarm = RaisedAlarm.of(record, now)
    if alarm.alarm_id in step.state.alarms:
        return
    for older in step.state.raised(alarm.kind, monitor=alarm.monitor):
        if older.feed == alarm.feed:
            close_alarm(step, older, note=f"superseded by {alarm.alarm_id}")
    step.state.alarms[alarm.alarm_id] = alarm
    step.writes.rpush(step.keys.alarms, record.model_dump_json())
    _publish(step, alarm.step("raised", now))
    about = {"topic": step.state.feeds[alarm.feed]} if alarm.feed else {"monitor": alarm.monitor}
    step.warn(log, "alarm", alarm_id=alarm.alarm_id, kind=alarm.kind, **about)


def acknowledge_alarm(step: Step, alarm: RaisedAlarm, by: str, note: str) -> None:
    """Note that someone has an alarm. It stays raised while its cause lasts.

    Records that Kafka has lost stay lost, so nothing else would ever end that alarm, and this closes it.
    """
    now = datetime.now(UTC)
    acknowledgement = Acknowledgement(at=now, by=by, note=note)
    step.state.alarms[alarm.alarm_id] = alarm.model_copy(update={"acknowledged": acknowledgement})
    _publish(step, alarm.step("acknowledged", now, by, note))
    if alarm.kind == "records_lost":
        close_alarm(step, alarm, by, note)


def close_alarm(step: Step, alarm: RaisedAlarm, by: str = CALWATCH, note: str = "") -> None:
    """Close an alarm, because someone has dealt with it or its cause has ended."""
    step.state.alarms.pop(alarm.alarm_id, None)
    _publish(step, alarm.step("closed", datetime.now(UTC), by, note))


def _publish(step: Step, record: AlarmStep) -> None:
    step.writes.rpush(step.keys.alarm_steps, record.model_dump_json())
    step.writes.ltrim(step.keys.alarm_steps, -_MOST_WAITING_STEPS, -1)
