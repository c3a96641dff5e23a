"""Records that Kafka dropped before they were read, and where the topic goes on after them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Literal


@dataclass
class Loss:
    cause: Literal["retention", "remade", "truncated"]
    after: int
    """The time that the topic had reached."""
    waiting: set[int] = field(default_factory=set)
    """Partitions that lost records, and have shown no time since."""
    resumed: list[int] = field(default_factory=list)
    """The first time on each of the others."""
    first_heartbeat: int | None = None

    def read(self, partition: int, times: Sequence[int], heartbeats: Sequence[int]) -> None:
        self.first_heartbeat = min(filter(None, [self.first_heartbeat, *heartbeats]), default=None)
        if partition in self.waiting and (first := sorted(times[:3] or heartbeats[:1])):
            self.waiting.remove(partition)
            # The middle one, since any one may be mistyped or long delayed.
            self.resumed.append(first[(len(first) - 1) // 2])

    def end(self, reached: int, lagging: Collection[int]) -> tuple[int, bool] | None:
        """From when the topic is whole again, and whether that is final. None if it has not gone on."""
        if self.cause == "remade":
            # A new topic has dropped nothing, so it is whole from its first record on any partition.
            if not self.resumed or self.waiting.intersection(lagging):
                return None
            time = min(self.resumed)
        elif not self.waiting:
            time = max(self.resumed)
        elif reached > self.after:
            # Nothing shows when an empty partition's lost records were from: it may be up to now.
            return reached, not lagging
        else:
            return None
        if time > reached and reached <= self.after:
            return None
        return min(time, reached), time <= reached or not lagging
