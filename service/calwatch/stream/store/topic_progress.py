"""How far the join has got with one input topic. It is stored as part of the join's state.

Times are event times in microseconds, apart from those by the wall clock, which are in seconds.
"""

import json
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from calwatch.events.times import DAY, LONG_AGO, NEVER
from calwatch.feeds.activity import Activity
from calwatch.feeds.backlog import Position, pending_heartbeats
from calwatch.feeds.clocks import Clock
from calwatch.feeds.leaps import PartitionClock, Stamped
from calwatch.feeds.losses import FIRST_EVENTS, Loss
from calwatch.feeds.wrong_clocks.ahead import Stragglers
from calwatch.feeds.wrong_clocks.dating import FURTHEST_AHEAD, Dating, FutureRecords, in_future
from calwatch.stream.store.batches import Batch
from calwatch.stream.store.keys import UNSEEN

# These limits keep the stored state small, whatever the topic carries.
_MOST_SENDERS = 200
_MOST_CATCH_UPS = 16


class Hold(BaseModel):
    """A wait for silent producers or partitions, which keeps a topic's clock short of what has been read."""

    producers: list[str]
    partitions: list[int]
    is_outage: bool
    """Whether they have been silent for far longer than usual. If not, they may only be quiet."""
    since: float
    """When the hold began or last let the clock move, by the wall clock."""
    is_reported: bool = False
    """Whether a `feed_stalled` alarm has named them since then."""


class TopicProgress(BaseModel):
    """What has been read of one topic, and the clock that follows from it."""

    # Whether the topic is still the log that was read. `stream/join/breaks.py` keeps these.
    topic_id: str | None = None
    """Kafka's id of the topic. One that is made anew under the same name has another."""
    epochs: dict[int, tuple[int, int]] = {}
    """By partition, its leader's epoch and the last end offset seen under that leader."""
    generation: str = ""
    """A random text that changes when the offsets are set back. Earlier batches then do not count as read."""
    loss: Loss | None = None
    """Records that Kafka has dropped, until it is known from when the topic is whole again."""
    rebuilt_at: float | None = None
    """When Redis was found to have lost all that had been read of the topic, by the wall clock."""

    backlog: Literal["reading", "closing"] | None = None
    """How far a catch-up has come: records are still unread, or their episodes have yet to be closed and
    reviewed. It is None while the workers keep up."""

    # The clock, and what keeps it back. `timekeeper.py`, `coverage.py` and `holds.py` there keep these.
    reached: Clock = Clock()
    """How far the topic has been read: every record that the brokers held before this time is in."""
    heard_at: float = 0
    """When `reached` last moved, by the wall clock."""
    clock: Clock = Clock()
    """The clock that closes episodes. It follows `reached`, but not beyond `cap` or any of `catch_ups`."""
    moved_at: float
    """When `clock` last moved, by the wall clock."""
    hold: Hold | None = None
    """The silent sources that the clock waits for, if there are any."""
    cap: int = NEVER
    """The time beyond which a hold does not let the clock go."""
    raised_cap: tuple[int, int] | None = None
    """A later cap, and the time beyond which every partition must have been read before it applies."""
    catch_ups: list[tuple[int, int]] = []
    """For each batch with old records after newer ones, their earliest time and how far its partition got."""
    holes: dict[str, int] = {}
    """For each outage that seems to be over, the topic's `latest` time when that was first seen."""
    stalled: bool = False
    """Whether a `feed_stalled` alarm has been raised since the clock last moved."""

    # What shows a wrong time.
    dating: Dating = Field(default_factory=Dating)
    future: FutureRecords = Field(default_factory=FutureRecords)
    stragglers: Stragglers = Field(default_factory=Stragglers)
    ahead_of: int | None = None
    """If the clock has run ahead, about where the records stood when that was found. See `join/ahead/`."""

    # What has been read of each partition.
    offsets: dict[int, int] = {}
    """The offset up to which the join has taken in the records."""
    partitions: dict[int, PartitionClock] = {}
    """The latest times that are believed, and those that may be mistyped."""
    positions: dict[int, Position] = {}
    """What is needed to read the partitions in step through a backlog."""
    activity: dict[int, Activity] = {}
    """The hours in which the partition had an event or a heartbeat."""
    senders: dict[int, set[str]] = {}
    """The match keys of the producers that have sent to the partition. An unnamed one is ""."""
    promises: list[Stamped] = []
    """The heartbeats, of all the partitions, that name a time beyond `reached`."""

    # The totals that the metrics report.
    events: int = 0
    ignored: int = 0
    rejected: int = 0
    late: int = 0
    leaps: int = 0

    @property
    def latest(self) -> int:
        """The latest time that is believed on any partition."""
        return max((position.time for position in self.positions.values()), default=LONG_AGO)

    @property
    def is_catching_up(self) -> bool:
        """Whether the monitors may not have seen all that the topic holds."""
        return self.generation == UNSEEN or self.backlog is not None

    @property
    def is_ahead(self) -> bool:
        """Whether the clock has run ahead of the records, and `calwatch mend` has yet to set it back."""
        return self.ahead_of is not None

    def lag(self, ends: dict[int, int]) -> int:
        """Count the records before these end offsets that the join has yet to take in."""
        return sum(max(0, end - self.offsets.get(partition, 0)) for partition, end in ends.items())

    def lagging(self, ends: dict[int, int]) -> dict[int, Position]:
        """Return the position of each partition that has not been taken in up to its end offset."""
        behind = (partition for partition, end in ends.items() if end > self.offsets.get(partition, 0))
        return {partition: self.positions.get(partition) or Position() for partition in behind}

    def forget_partitions(self) -> None:
        """Forget what has been read of each partition, because the topic was made anew."""
        self.offsets = {}
        self.partitions = {}
        self.positions = {}
        self.activity = {}
        self.senders = {}
        self.promises = []

    def forget_times_after(self, time: int, instead: Clock) -> None:
        """Forget that any partition has been beyond `time`. One that has goes back to `instead`."""
        for clock in self.partitions.values():
            clock.forget_after(time, instead)
            clock.shifted = self.dating.is_future
        for position in self.positions.values():
            if position.time > time:
                position.time = instead.time
                position.marks = []
        for activity in self.activity.values():
            activity.forget_after(time)
        self.promises = [promise for promise in self.promises if promise[0] <= time]
        self.catch_ups = [catch_up for catch_up in self.catch_ups if catch_up[1] <= time]

    def take_in(self, batch: Batch, max_leap: int, grace: int) -> None:
        """Note a batch's offsets, counts, times and producers. It moves neither `reached` nor `clock`."""
        batch = self._without_future(batch)
        summary = batch.summary
        partition = summary.partition
        first_offset = self.offsets.get(partition, summary.end)
        self.offsets[partition] = summary.end
        self.events += summary.events
        self.ignored += summary.ignored
        self.rejected += summary.rejected

        # How far the partition has got, without believing a time that may be mistyped.
        clock = self.partitions.setdefault(partition, PartitionClock(shifted=self.dating.is_future))
        self.leaps += clock.read_events(batch.times, batch.written, self.reached.time, max_leap)
        for heartbeat in summary.heartbeats:
            self.leaps += clock.read_heartbeat(heartbeat, self.reached.time, max_leap)
        self.promises = pending_heartbeats(self.promises, summary.heartbeats, self.reached.heartbeat)
        latest = max(clock.event, clock.heartbeat)
        position = self.positions.setdefault(partition, Position())
        self._note_catch_up(batch.times[batch.times <= latest], position.time, grace)
        position.read(first_offset, batch.times, latest, summary.written, grace)

        # When it was heard, and from whom.
        heartbeat_times = [time for time, _ in summary.heartbeats]
        times = np.append(batch.times, np.array(heartbeat_times, np.int64))
        activity = self.activity.setdefault(partition, Activity())
        known_hours = [known.hours() for known in self.activity.values()]
        self.stragglers.read(times, self.clock.time - max(grace, DAY), known_hours)
        activity.add_times(times)
        senders = self.senders.setdefault(partition, set())
        if len(senders) < _MOST_SENDERS:
            senders |= summary.senders

        # Where it goes on, if Kafka has dropped records.
        if summary.is_cut:
            self.loss = self.loss or Loss("retention", self.reached.time)
            self.loss.waiting.add(partition)
        if self.loss:
            self.loss.read(partition, batch.times[:FIRST_EVENTS].tolist(), heartbeat_times)

    def _without_future(self, batch: Batch) -> Batch:
        """Note how a batch is dated, and leave out its times in the future if the topic is not dated so.

        The workers reject such records. But one that reads the very first of a partition may not yet know
        what the other partitions began with.
        """
        summary = batch.summary
        times, written = batch.stamps()
        was_known = self.dating.is_present
        self.dating.read(times, written)
        if not self.dating.is_present:
            return batch
        if not was_known:
            newest = max([summary.written, *(position.written for position in self.positions.values())])
            if self.reached.time <= newest + FURTHEST_AHEAD < self.latest:
                self.forget_times_after(newest + FURTHEST_AHEAD, Clock())

        is_future = in_future(times, written)
        count = summary.future_dated + int(is_future.sum())
        if count:
            furthest = int(times.max(initial=summary.furthest_future, where=is_future))
            reached = int(times.max(initial=max(self.reached.time, self.latest), where=~is_future))
            self.future = self.future.with_more(count, furthest, reached)
            self.leaps += count
        return batch.with_stamps(~is_future) if is_future.any() else batch

    def _note_catch_up(self, times: NDArray[np.int64], reached_before: int, grace: int) -> None:
        """Note any of a batch's `times` that are over `grace` out of order, and ahead of the clock.

        They are the sign of a producer that is sending what it missed. The first such records end its
        silence, while the rest may be unread on other partitions, so the clock must go on waiting.
        """
        reached = np.maximum.accumulate(times).clip(reached_before)
        old_times = times[(reached - times > grace) & (times > self.clock.time)]
        if len(old_times):
            self.catch_ups.append((int(old_times.min()), int(reached[-1])))
        if len(self.catch_ups) > _MOST_CATCH_UPS:
            earliest, found_at = zip(*self.catch_ups[-2:], strict=True)
            self.catch_ups[-2:] = [(min(earliest), max(found_at))]


def stored_ends(text: bytes | None, topic: str) -> dict[int, int]:
    """Read the end offset of each of a topic's partitions from the value of `Keys.ends`, if it has one."""
    ends = json.loads(text or "{}")
    return {int(partition): end for partition, end in ends.get(topic, {}).items()}
