"""Lists the fleet's alarms, each with what was done about it."""

from dataclasses import dataclass
from datetime import date, datetime, tzinfo

from calwatch.events.alarms import Alarm
from calwatch.events.diagnosis import Diagnosis
from calwatch.events.review import Review
from calwatch.events.status import Action, MonitorStatus
from calwatch.wording.features.diagnosis import had_something_to_look_by


@dataclass(frozen=True)
class AlarmRecord:
    """One calibration alarm of one monitor."""

    monitor: MonitorStatus
    alarm: Alarm
    sentence: str | None
    """How wrong the model was, up to the alarm's closing or to now."""
    is_raised: bool
    actions: list[Action]
    """What people did about it, oldest first."""

    @property
    def diagnosis(self) -> Diagnosis | None:
        """What goes with its change: as is known now if it is raised, or else as was known when it fired."""
        diagnosis = self.monitor.diagnosis if self.is_raised else self.alarm.diagnosis
        return diagnosis if diagnosis and had_something_to_look_by(diagnosis) else None


def alarm_records(monitor: MonitorStatus, review: Review, zone: tzinfo) -> list[AlarmRecord]:
    """List the alarms that bear on the review's dates: from their change to the last thing done about them.

    An alarm that is still raised is listed whatever the dates.
    """
    sentences = {size.alarm_id: size.sentence for size in monitor.alarm_sizes}
    records = []
    for alarm in monitor.alarms:
        actions = [action for action in monitor.history if action.alarm_id == alarm.alarm_id]
        is_raised = alarm is monitor.raised_alarm
        ended = max([alarm.time, *(action.at for action in actions)])
        if is_raised or _overlaps(alarm.change_time, ended, review, zone):
            records.append(AlarmRecord(monitor, alarm, sentences.get(alarm.alarm_id), is_raised, actions))
    return records


def other_actions(monitor: MonitorStatus, review: Review, zone: tzinfo) -> list[Action]:
    """List what was done to a monitor within the review's dates, and not about a calibration alarm."""
    alarm_ids = {alarm.alarm_id for alarm in monitor.alarms}
    return [
        action
        for action in monitor.history
        if action.alarm_id not in alarm_ids and _overlaps(action.at, action.at, review, zone)
    ]


def _overlaps(start: datetime, end: datetime, review: Review, zone: tzinfo) -> bool:
    starts_in_time = start.astimezone(zone).date() <= (review.last_day or date.max)
    return starts_in_time and end.astimezone(zone).date() >= (review.first_day or date.min)
