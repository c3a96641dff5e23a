"""Where the reading of each partition stands in a backlog, and how far a clock may move meanwhile.

A topic's clock normally moves only when every partition has been read to its end. A large backlog would not
fit in Redis that way. So its partitions are read in step, and the clock follows the slowest of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from calwatch.events.times import LONG_AGO
from calwatch.feeds.clocks import Clock
from calwatch.feeds.leaps import Stamped

# Both lists are part of the stored state, which must stay small. The marks are merged in pairs, so their
# limit must be even.
_MOST_MARKS = 16
_MOST_HEARTBEATS = 256

_FEWEST_TO_JUDGE_ORDER = 20
"""A batch with fewer events than this says nothing about whether its partition is in time order."""
_MOST_OUT_OF_ORDER = 0.1
"""The share of a batch's events that may be over `grace` out of order, in a partition that is orderly."""


@dataclass
class Position:
    """Where the reading of one partition stands."""

    time: int = LONG_AGO
    """The latest time of an event or a heartbeat so far, apart from any that may be mistyped."""
    written: int = LONG_AGO
    """When the last record that was read had been written to Kafka."""
    is_orderly: bool = True
    """Whether its last batch was in time order, to within `grace`. A dump sorted by patient is not."""
    marks: list[tuple[int, int]] = field(default_factory=list)
    """For each batch that may be ahead of other partitions, its first offset and the time that it reached."""

    def read(self, start: int, times: NDArray[np.int64], time: int, written: int, grace: int) -> None:
        """Note a batch of events with these `times`, which begins at the offset `start`.

        `time` is how far the partition has got with it, and `written` is when its last record was written.
        """
        self.time = max(self.time, time)
        self.written = written

        # One mistyped date in the future would make every event after it look out of order.
        believed = times[times <= self.time]
        if len(believed) >= _FEWEST_TO_JUDGE_ORDER:
            behind = np.maximum.accumulate(believed) - believed
            self.is_orderly = bool((behind > grace).mean() <= _MOST_OUT_OF_ORDER)

        if len(self.marks) == _MOST_MARKS:
            pairs = zip(self.marks[::2], self.marks[1::2], strict=True)
            self.marks = [(offset, reached) for (offset, _), (_, reached) in pairs]
        self.marks.append((start, self.time))

    def ahead_from(self, slowest: int) -> int | None:
        """Return the first offset of the earliest batch that went beyond the time `slowest`, or None.

        It drops the marks of the batches before that one.
        """
        self.marks = [(offset, reached) for offset, reached in self.marks if reached > slowest]
        if not self.marks:
            return None
        offset, _ = self.marks[0]
        return offset


def pending_heartbeats(earlier: Sequence[Stamped], new: Sequence[Stamped], reached: int) -> list[Stamped]:
    """Merge two lists of heartbeats, and keep those beyond the time `reached`, in order.

    If there are too many, an even selection is kept. The clock then moves in longer steps, which is safe.
    """
    pending = sorted((time, written) for time, written in {*earlier, *new} if time > reached)
    stride = len(pending) // _MOST_HEARTBEATS + 1
    return pending[::stride]


def on_the_way(
    seen: Clock, lagging: Sequence[Position], heartbeats: Sequence[Stamped], *, by_heartbeat: bool
) -> Clock:
    """Return the clock that a topic supports while its `lagging` partitions still have unread records.

    `seen` is what the clock would be if nothing were unread. In an orderly partition, the unread records are
    at most `grace` older than those that were read, and a clock that goes by events claims no more than that.

    With `by_heartbeat` only the topic's pending `heartbeats` count. One counts once every lagging partition
    has been read beyond both the time that it names and the moment at which it was written.
    """
    slowest = min(seen.time, *(position.time for position in lagging))
    if by_heartbeat:
        read_to = min(position.written for position in lagging)
        passed = (time for time, written in heartbeats if written < read_to and time <= slowest)
        return Clock(heartbeat=max(passed, default=LONG_AGO))
    if all(position.is_orderly for position in lagging):
        return Clock(event=slowest)
    return Clock()
