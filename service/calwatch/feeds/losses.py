"""Records that Kafka dropped before they were read, and from when their topic is whole again."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Literal

FIRST_EVENTS = 3
"""How many of a partition's first events after a loss show the time at which it resumed."""


@dataclass
class Loss:
    """A loss of records on one topic. It is kept until the records that follow show where it ends."""

    cause: Literal["retention", "remade", "truncated"]
    """Kafka's retention deleted the records, the topic was made anew, or a new leader lacked them."""
    after: int
    """The time that the topic had reached before the loss."""
    waiting: set[int] = field(default_factory=set)
    """The partitions that lost records, and have had no event or heartbeat since."""
    resumed: list[int] = field(default_factory=list)
    """For each partition that lost records and has gone on since, the time at which it did."""
    first_heartbeat: int | None = None
    """The earliest heartbeat time that has been read since the loss, on any partition."""

    def read(self, partition: int, times: Sequence[int], heartbeats: Sequence[int]) -> None:
        """Note the times of the first events, and of the heartbeats, in a batch that came after the loss."""
        self.first_heartbeat = min(filter(None, [self.first_heartbeat, *heartbeats]), default=None)
        first_times = sorted(times[:FIRST_EVENTS] or heartbeats[:1])
        if partition in self.waiting and first_times:
            self.waiting.remove(partition)
            # The median is taken, since any one time may be mistyped or long delayed.
            self.resumed.append(first_times[(len(first_times) - 1) // 2])

    def end(self, reached: int, lagging: Collection[int]) -> tuple[int, bool] | None:
        """Return the time from which the topic is whole again, and whether that answer is final.

        `reached` is the time up to which the topic has been read, and `lagging` are the partitions that have
        unread records. Returns None if the topic has not gone on since the loss.
        """
        has_moved = reached > self.after
        if self.cause == "remade":
            if not self.resumed or self.waiting.intersection(lagging):
                return None
            # A new topic has dropped nothing, so it is whole from its first record on any partition.
            whole_from = min(self.resumed)
        elif not self.waiting:
            whole_from = max(self.resumed)
        elif has_moved:
            # Nothing shows when an empty partition's lost records were from: it may be up to now.
            return reached, not lagging
        else:
            return None

        if whole_from <= reached:
            return whole_from, True
        if has_moved:
            return reached, not lagging
        return None
