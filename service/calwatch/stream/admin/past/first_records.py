"""From what event time on Kafka still holds all of a topic, judged by the first records that it has."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from calwatch.events.times import LONG_AGO, NEVER
from calwatch.stream.kafka.offset_ranges import Partition
from calwatch.stream.store.batches import Batch
from calwatch.stream.store.keys import was_set_back
from calwatch.stream.store.topic_progress import TopicProgress

# Late events look older than the records that were deleted before them, so several are looked at.
_EVENTS_LOOKED_AT = 8


@dataclass
class _PartitionStart:
    """The first records that one partition still has."""

    is_cut: bool
    times: list[int] = field(default_factory=list)
    """The times of its first events."""
    written: int = NEVER
    """When the first of them was written."""
    heartbeat: int = NEVER
    """The time that its first heartbeat names."""

    def deleted_through(self, *, by_heartbeat: bool) -> int:
        """Return a time that no deleted event is later than, or `NEVER` if nothing shows one."""
        if by_heartbeat or not self.times:
            # A dump has no order, so only a heartbeat shows that the one which was cut is over.
            return self.heartbeat
        # The latest time is passed over, since it may be mistyped.
        in_order = sorted(self.times)
        by_events = in_order[-2] if len(in_order) > 2 else in_order[-1]
        # An event is written after it has happened, unless the whole feed is dated in the future.
        return min(by_events, self.written) if self.written >= self.times[0] else by_events


class FirstRecords:
    """Is given every batch that is read again, and remembers how each partition begins."""

    def __init__(self) -> None:
        self._starts: dict[Partition, _PartitionStart] = {}

    def note(self, batch: Batch) -> None:
        """Take in a partition's next batch."""
        summary = batch.summary
        start = self._starts.setdefault((summary.topic, summary.partition), _PartitionStart(summary.is_cut))
        if len(batch.times) and not start.times:
            start.written = int(batch.written[0])
        start.times += batch.times[: _EVENTS_LOOKED_AT - len(start.times)].tolist()
        if summary.heartbeats and start.heartbeat == NEVER:
            start.heartbeat, _ = summary.heartbeats[0]

    def deleted_through(self, name: str, live: TopicProgress, *, by_heartbeat: bool) -> int:
        """Return the event time up to which a topic may lack records, or `LONG_AGO` if it has them all.

        `live` is what the running service has read of it.
        """
        starts: Mapping[int, _PartitionStart] = {
            number: start for (topic, number), start in self._starts.items() if topic == name
        }
        first_heartbeat = min((start.heartbeat for start in starts.values()), default=NEVER)
        times = []
        for number, start in starts.items():
            # A topic that was made anew begins at offset 0, and lacks the old one's records all the same.
            if start.is_cut or was_set_back(live.generation):
                position = live.positions.get(number)
                bounds = [start.deleted_through(by_heartbeat=by_heartbeat)]
                bounds.append(position.time if position else LONG_AGO)
                if by_heartbeat and start.heartbeat == NEVER:
                    bounds.append(first_heartbeat)
                times.append(min(bounds))
        return max(times, default=LONG_AGO)
