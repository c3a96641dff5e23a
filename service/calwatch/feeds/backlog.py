"""Reading a backlog in step: how far each partition may run ahead, and the clock that holds on the way."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from calwatch.events.times import LONG_AGO
from calwatch.feeds.clocks import Clock
from calwatch.feeds.leaps import Stamped

_MOST_MARKS, _MOST_PROMISES = 16, 256
_FEWEST_TO_JUDGE, _MOST_OUT_OF_ORDER = 20, 0.1


@dataclass
class Position:
    """Where the reading of one partition stands."""

    time: int = LONG_AGO
    """The latest that is believed."""
    written: int = LONG_AGO
    """When its last record was written."""
    is_orderly: bool = True
    """Its last batch kept within grace. A dump that is sorted by patient does not."""
    marks: list[tuple[int, int]] = field(default_factory=list)
    """The first offset of each batch that may be ahead of other partitions, and the time that it reached."""

    def read(self, start: int, times: NDArray[np.int64], time: int, written: int, grace: int) -> None:
        self.time, self.written = max(self.time, time), written
        if len(times := times[times <= self.time]) >= _FEWEST_TO_JUDGE:
            behind = np.maximum.accumulate(times) - times
            self.is_orderly = bool((behind > grace).mean() <= _MOST_OUT_OF_ORDER)
        if len(self.marks) == _MOST_MARKS:
            self.marks = [
                (one[0], next_[1]) for one, next_ in zip(self.marks[::2], self.marks[1::2], strict=True)
            ]
        self.marks.append((start, self.time))

    def ahead_from(self, slowest: int) -> int | None:
        """The offset from which it is ahead of a time, if it is. Earlier marks are dropped."""
        self.marks = [mark for mark in self.marks if mark[1] > slowest]
        return self.marks[0][0] if self.marks else None


def with_promises(promises: Sequence[Stamped], more: Sequence[Stamped], reached: int) -> list[Stamped]:
    """The heartbeats that have yet to count, thinned if they are many."""
    kept = sorted(promise for promise in {*promises, *more} if promise[0] > reached)
    return kept[:: len(kept) // _MOST_PROMISES + 1]


def on_the_way(
    seen: Clock, lagging: Sequence[Position], promises: Sequence[Stamped], *, by_heartbeat: bool
) -> Clock:
    """The part of a topic's `seen` clock that holds although these partitions have records still unread.

    Those were written after the ones that were read, so they are less than `grace` older: that is all that an
    event clock says. A heartbeat holds once every partition is past the moment at which it was written.
    """
    slowest = min(seen.time, *(position.time for position in lagging))
    if not by_heartbeat:
        return Clock(event=slowest) if all(position.is_orderly for position in lagging) else Clock()
    read_to = min(position.written for position in lagging)
    kept = (time for time, written in promises if written < read_to and time <= slowest)
    return Clock(heartbeat=max(kept, default=LONG_AGO))
