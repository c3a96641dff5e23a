"""What the service says about itself."""

from datetime import datetime
from typing import Literal

from calwatch.events.alarm_steps import RaisedAlarm
from calwatch.events.output import Output


class FeedHealth(Output):
    """One input feed. Feeds that share a topic repeat its figures."""

    feed: str
    """The feed: `predictions`, `treatments` or `outcomes`."""
    topic: str
    """The topic from which the feed is read."""
    clock: datetime | None
    """The event time that the feed has reached; null until it has sent something."""
    held_back: datetime | None = None
    """A time on the feed that is so far ahead that it has not moved the clock."""
    future_dated: int = 0
    """How many records have lately been rejected for a time in the future. It returns to 0 once the clock has
    gone a week without one."""
    ahead: bool = False
    """Whether the clock has run ahead of the records. `calwatch mend` sets it back."""
    holes: int = 0
    """How many holes have been found in the feed, and are not over. They leave episodes out."""
    suspected_holes: int = 0
    """How many more are only suspected. They hold monitors back."""
    waits_for: list[str] = []
    """The producers and partitions whose silence holds the clock."""
    silent_seconds: float
    """Wall-clock time since the clock last moved."""
    stalled: bool
    """Whether the clock has stood still for longer than `kafka.max_silence`."""
    lag: int
    """Records on the broker that the join has not taken in yet."""
    events: int
    """Valid events that a monitor names, duplicates included."""
    ignored: int
    """Valid records that are about no monitor, and tombstones."""
    rejected: int
    """Invalid records, each sent to dead letters."""
    late: int
    """Events that came after their episode had closed, each sent to dead letters."""
    leaps: int
    """Times so far ahead that they did not move the clock by themselves."""


class Health(Output):
    """The state of the feeds and of the service. It is read from Redis, so every worker gives the same."""

    feeds: list[FeedHealth]
    """The state of each input feed."""
    unsent: int
    """Alarms and dead letters that the broker has not confirmed yet."""
    backlog: int
    """Stored batches of events that the join has not taken in yet."""
    joining: bool = True
    """Whether some worker is running the join."""
    progress_age_seconds: float = 0
    """Wall-clock time since the workers last showed that they can read Kafka, join and write to Redis."""
    stalled: bool = False
    """Whether `progress_age_seconds` is longer than `kafka.max_stall`."""
    catching_up: bool = False
    """Whether the workers are reading a backlog, so that the monitors have not seen the latest events."""
    rebuilt_at: datetime | None = None
    """When the workers found Redis emptied, and began to read Kafka again from its start. Earlier
    acknowledgements and restarts were lost. It is null if that has never happened."""
    alarms: list[RaisedAlarm] = []
    """The alarms of every kind that are raised now, oldest first."""

    @property
    def is_current(self) -> bool:
        """Whether the monitors are known to have seen the recent patients, so that no alarm is good news."""
        is_moving = self.joining and not self.stalled and not any(feed.stalled for feed in self.feeds)
        return is_moving and not self.catching_up and not any(feed.ahead for feed in self.feeds)

    def alarms_of(self, monitor: str | None) -> list[RaisedAlarm]:
        """The raised alarms about one monitor or, for None, about the feeds and the service."""
        return [alarm for alarm in self.alarms if alarm.monitor == monitor]

    def is_taken(self, monitor: str) -> bool:
        """Whether a monitor has raised alarms, and someone has acknowledged every one."""
        alarms = self.alarms_of(monitor)
        return bool(alarms) and all(alarm.acknowledged for alarm in alarms)


class DeadLetter(Output):
    """Points to a record that calwatch did not use, and says why."""

    kind: Literal["rejected", "late"]
    """`rejected` for a record that is invalid or past a limit, and `late` for an event whose episode had
    closed."""
    topic: str
    """The record's topic, which is also the letter's key."""
    partition: int
    """The record's partition."""
    offset: int
    """The record's offset."""
    reason: str
    """Why the record was not used, with the field at fault if there is one. It never quotes the record."""
    payload_base64: str | None = None
    """The first 500,000 bytes of the record's value. It is given only if `kafka.dead_letter_payload` is on
    and the topic has room for it."""
