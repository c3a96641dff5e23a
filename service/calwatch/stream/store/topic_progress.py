"""How far the join has got with one input topic."""

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from calwatch.events.times import LONG_AGO, NEVER
from calwatch.feeds.activity import Activity
from calwatch.feeds.backlog import Position, with_promises
from calwatch.feeds.clocks import Clock
from calwatch.feeds.leaps import PartitionClock, Stamped
from calwatch.feeds.losses import Loss
from calwatch.feeds.silences import in_words
from calwatch.stream.store.batches import Batch

_MOST_SENDERS, _MOST_CATCH_UPS = 200, 16


class Hold(BaseModel):
    """Silent sources, which keep a topic's clock short of what it has reached."""

    producers: list[str]
    partitions: list[int]
    is_outage: bool
    """They have been silent for far longer than is their habit."""
    since: float
    """By the wall clock: when it began, or last let the clock move."""
    is_reported: bool = False

    @property
    def in_words(self) -> list[str]:
        return [*map(in_words, self.producers), *map(in_words, self.partitions)]


class TopicProgress(BaseModel):
    topic_id: str | None = None
    """Kafka's. A topic that is made anew under the same name has another."""
    epochs: dict[int, tuple[int, int]] = {}
    """By partition, its leader's epoch and the last end offset seen under it."""
    generation: str = ""
    """See `Keys.generation`."""
    loss: Loss | None = None

    reached: Clock = Clock()
    """Every record that the brokers held before this time is in."""
    heard_at: float = 0
    """When that last moved, by the wall clock."""
    clock: Clock = Clock()
    """What closes episodes: `reached`, unless there is a hold."""
    moved_at: float
    hold: Hold | None = None
    cap: int = NEVER
    """The time beyond which a hold does not let the clock go."""
    raised_cap: tuple[int, int] | None = None
    """A later one, which counts once every partition has been read beyond the second time."""
    catch_ups: list[tuple[int, int]] = []
    """Old records that came after newer ones: the earliest's time, and how far their partition had got."""
    holes: dict[str, int] = {}
    """Outages that seem to be over, each with the topic's latest time when that was first seen."""
    stalled: bool = False

    offsets: dict[int, int] = {}
    """By partition, the offset up to which the join has taken in the records."""
    partitions: dict[int, PartitionClock] = {}
    positions: dict[int, Position] = {}
    activity: dict[int, Activity] = {}
    senders: dict[int, set[str]] = {}
    promises: list[Stamped] = []
    """Heartbeats beyond `reached`."""

    events: int = 0
    ignored: int = 0
    rejected: int = 0
    late: int = 0
    leaps: int = 0

    def lag(self, ends: dict[int, int]) -> int:
        return sum(max(0, end - self.offsets.get(partition, 0)) for partition, end in ends.items())

    def lagging(self, ends: dict[int, int]) -> dict[int, Position]:
        behind = (partition for partition, end in ends.items() if end > self.offsets.get(partition, 0))
        return {partition: self.positions.get(partition) or Position() for partition in behind}

    def take_in(self, batch: Batch, max_leap: int, grace: int) -> None:
        """Note a batch's offsets, times and counts."""
        summary, number = batch.summary, batch.summary.partition
        start, self.offsets[number] = self.offsets.get(number, summary.end), summary.end
        self.events += summary.events
        self.ignored += summary.ignored
        self.rejected += summary.rejected

        partition = self.partitions.setdefault(number, PartitionClock())
        self.leaps += partition.read_events(batch.times, batch.written, self.reached.time, max_leap)
        for heartbeat in summary.heartbeats:
            self.leaps += partition.read_heartbeat(heartbeat, self.reached.time, max_leap)
        self.promises = with_promises(self.promises, summary.heartbeats, self.reached.heartbeat)
        position, latest = (
            self.positions.setdefault(number, Position()),
            max(partition.event, partition.heartbeat),
        )
        self._note_catch_up(batch.times[batch.times <= latest], position.time, grace)
        position.read(start, batch.times, latest, summary.written, grace)

        heartbeats = [time for time, _ in summary.heartbeats]
        times = np.append(batch.times, np.array(heartbeats, np.int64))
        self.activity.setdefault(number, Activity()).add_times(times)
        if len(senders := self.senders.setdefault(number, set())) < _MOST_SENDERS:
            senders |= summary.senders
        if summary.is_cut:
            self.loss = self.loss or Loss("retention", self.reached.time)
            self.loss.waiting.add(number)
        if self.loss:
            self.loss.read(number, batch.times[:3].tolist(), heartbeats)

    def _note_catch_up(self, times: NDArray[np.int64], before: int, grace: int) -> None:
        """A producer's first missed records end its silence, while the rest may be unread elsewhere."""
        reached = np.maximum.accumulate(times).clip(before)
        if len(old := times[(reached - times > grace) & (times > self.clock.time)]):
            self.catch_ups.append((int(old.min()), int(reached[-1])))
        if len(self.catch_ups) > _MOST_CATCH_UPS:
            (first, until), (second, later) = self.catch_ups[-2:]
            self.catch_ups[-2:] = [(min(first, second), max(until, later))]

    @property
    def latest(self) -> int:
        """The latest time that is believed on any partition."""
        return max((position.time for position in self.positions.values()), default=LONG_AGO)
