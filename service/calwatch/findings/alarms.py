"""Every reason for which calwatch pages someone, with its figures. Times are microseconds since 1970.

Each alarm's id follows from what happened, so it is the same whenever the same alarm is found again. Pagers
drop repeats by it, so no recipe for an id may change.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

from calwatch.events.alarms import Alarm, alarm_id
from calwatch.events.inputs import Feed
from calwatch.findings.coincidences import Circumstances
from calwatch.findings.gaps import Gap
from calwatch.findings.holes import Hole
from calwatch.findings.sizes import Size
from calwatch.findings.warnings import NotWatched

Stage = Literal["charting", "reviewing", "wording", "drawing", "diagnosing"]
"""The parts of the work on a monitor, in any of which it can fail."""


@dataclass(frozen=True)
class CalibrationChanged:
    """A monitor's statistic passed its limit."""

    figures: Alarm
    """The record that will be published, with its id and its figures, and none of its sentences yet."""
    size: Size
    is_mistimed: bool
    """The monitor has the warning `treatment_timing`, which alone can cause an alarm."""
    circumstances: Circumstances


@dataclass(frozen=True)
class MonitorFailed:
    """A monitor stopped on an error."""

    monitor: str
    model: str
    reason: str
    """The error, as the status gives it."""
    time: int | None
    """The event time at which it stopped, if it had begun."""
    place: tuple[int | str, ...]
    """What tells this failure from the monitor's others, such as the period and the episode's number."""

    @property
    def alarm_id(self) -> str:
        return alarm_id("monitor_failed", self.monitor, self.model, *self.place)


@dataclass(frozen=True)
class ModelUnwatched:
    """A monitor has the warning `not_watched`."""

    monitor: str
    model: str
    cause: NotWatched
    since: int

    @property
    def alarm_id(self) -> str:
        return alarm_id("not_watched", self.monitor, self.model, self.since)


@dataclass(frozen=True)
class FeedStalled:
    """A topic's clock has stood still for too long, so no episode can close."""

    group: str
    """The consumer group, which tells one installation from another."""
    topic: str
    feeds: list[Feed]
    """The feeds on that topic."""
    time: int
    """The time at which its clock stands, or `LONG_AGO` if it has not started."""
    max_silence: timedelta
    producers: list[str]
    """The silent producers that hold the clock. If the whole feed is silent, neither list has any."""
    partitions: list[int]

    @property
    def alarm_id(self) -> str:
        sources = [f"producer {name}" for name in self.producers]
        sources += [f"partition {number}" for number in self.partitions]
        return alarm_id("feed_stalled", self.group, self.topic, self.time, *sources)


@dataclass(frozen=True)
class ClockAhead:
    """A wrong time has moved a topic's clock far beyond its records."""

    group: str
    topic: str
    feeds: list[Feed]
    clock: int
    reached: int
    """About where the records stand."""
    owner: str | None
    """Whoever answers for those feeds."""

    @property
    def alarm_id(self) -> str:
        return alarm_id("clock_ahead", self.group, self.topic, self.clock)


@dataclass(frozen=True)
class FeedIncomplete:
    """The account of a feed shows that records are missing from it."""

    group: str
    holes: Sequence[Hole]
    """The feed's holes since it was last whole, in the order in which they were found."""

    @property
    def alarm_id(self) -> str:
        return alarm_id("feed_incomplete", self.group, self.holes[0].feed, self.holes[0].after)


@dataclass(frozen=True)
class ServiceStalled:
    """The workers as a whole have been unable to read, join or write for too long."""

    group: str
    working_since: float
    """The wall-clock time, in seconds, at which the stall before this one ended."""
    stopped_at: float
    """The wall-clock time of the last progress."""
    max_stall: timedelta
    outage: str | None = None
    """What the worker that noticed is unable to do, if anything."""
    unread: Sequence[tuple[str, int]] = ()
    """The partitions that have records and that no worker reads."""

    @property
    def alarm_id(self) -> str:
        return alarm_id("service_stalled", self.group, repr(self.working_since))


@dataclass(frozen=True)
class RecordsLost:
    """Kafka has lost records of a topic, or the topic was made anew."""

    group: str
    topic: str
    gap: Gap

    @property
    def alarm_id(self) -> str:
        return alarm_id("records_lost", self.group, self.topic, self.gap.after)
