"""The life that every alarm has, whatever its kind: it is raised, may be acknowledged, and is closed."""

from datetime import datetime
from typing import Literal, Self

from calwatch.events.alarms import Alarm, ServiceAlarm
from calwatch.events.inputs import Feed
from calwatch.events.output import Output

AlarmKind = Literal[
    "calibration",
    "monitor_failed",
    "not_watched",
    "feed_stalled",
    "records_lost",
    "service_stalled",
    "clock_ahead",
    "feed_incomplete",
]
StepName = Literal["raised", "acknowledged", "closed"]

CALWATCH = "calwatch"
"""Who takes the steps that no person does."""


class AlarmStep(Output):
    """An alarm was raised, acknowledged or closed. Keyed by `alarm_id`.

    A step may come twice, or after a later one. For each alarm, the step with the latest `at` holds.
    """

    alarm_id: str
    """The same as in the alarm's record on the alarm topic."""
    step: StepName
    """Page on `raised`, stop repeating on `acknowledged`, and resolve on `closed`."""
    at: datetime
    """When the step was taken, by the wall clock."""
    by: str
    """Who took it: the name that an operator gave, or `calwatch`."""
    note: str = ""
    """What the operator wrote, or why calwatch closed the alarm."""
    kind: AlarmKind
    """The alarm's kind."""
    monitor: str | None
    """The monitor that the alarm is about, if any."""
    feed: str | None
    """The feed that it is about, if any."""
    summary: str
    """The alarm's text for a pager."""
    owner: str | None = None
    """The `owner` in the alarm's record: that of the model for `calibration`, or that of the feed."""


class Acknowledgement(Output):
    """Someone has said that they have an alarm."""

    at: datetime
    by: str
    note: str = ""


class RaisedAlarm(Output):
    """An alarm of any kind that has been raised and not yet closed."""

    alarm_id: str
    kind: AlarmKind
    monitor: str | None = None
    feed: Feed | None = None
    summary: str
    owner: str | None = None
    raised_at: datetime | None
    """By the wall clock. It is null for an alarm that release 0.2.0 or an earlier one raised."""
    acknowledged: Acknowledgement | None = None
    """The latest acknowledgement, if there is one."""

    @classmethod
    def of(cls, record: Alarm | ServiceAlarm, raised_at: datetime) -> Self:
        """From the alarm's record on the alarm topic."""
        return cls(
            alarm_id=record.alarm_id,
            kind=record.kind,
            monitor=record.monitor,
            feed=record.feed if isinstance(record, ServiceAlarm) else None,
            summary=record.summary,
            owner=record.owner,
            raised_at=raised_at,
        )

    def step(self, step: StepName, at: datetime, by: str = CALWATCH, note: str = "") -> AlarmStep:
        """The record that publishes a step of this alarm."""
        return AlarmStep(
            alarm_id=self.alarm_id,
            step=step,
            at=at,
            by=by,
            note=note,
            kind=self.kind,
            monitor=self.monitor,
            feed=self.feed,
            summary=self.summary,
            owner=self.owner,
        )
