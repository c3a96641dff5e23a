"""Tells whether a topic is dated in the present, so that a time in the future must be a mistake.

A time is **in the future** if it lies well beyond the moment at which its record was written to Kafka.
De-identified data may be dated so throughout. Only a topic's first records can show that, and so no number of
later ones changes the answer.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from calwatch.events.times import DAY, HOUR, LONG_AGO, NEVER

FURTHEST_AHEAD = 15 * HOUR
"""How far a time may lie beyond its record's timestamp.

A site whose local times are all read as UTC is up to 14 hours ahead, and its episodes still join rightly.
"""
_FIRST_RECORDS = 3
"""A topic that begins with this many records in the future is dated so. Fewer may be typing errors."""
_TOLD_FOR = 7 * DAY
"""For how long, by the topic's clock, the status tells of a record that was in the future."""


def in_future(times: NDArray[np.int64], written: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Mark the times that lie far beyond the moments at which their records were written."""
    return times - FURTHEST_AHEAD > written


@dataclass
class Dating:
    """How a topic's first records were dated. They may be read in any order, and more than once."""

    first_present: int = NEVER
    """When the first record was written whose time is not in the future."""
    first_future: list[tuple[int, int]] = field(default_factory=list)
    """For the first few records in the future, when each was written, and its time."""

    @property
    def is_future(self) -> bool:
        """Whether the topic has been dated in the future from its start."""
        if len(self.first_future) < _FIRST_RECORDS:
            return False
        written, _ = self.first_future[-1]
        return written < self.first_present

    @property
    def is_present(self) -> bool:
        """Whether the topic is known to be dated in the present or the past."""
        return self.first_present != NEVER and not self.is_future

    def read(self, times: NDArray[np.int64], written: NDArray[np.int64]) -> None:
        """Take in the times of some events or heartbeats, and when each was written."""
        is_ahead = in_future(times, written)
        first_present = int(written.min(initial=NEVER, where=~is_ahead))
        future = []
        if is_ahead.any():
            pairs = np.unique(np.column_stack([written[is_ahead], times[is_ahead]]), axis=0)
            future = [(moment, time) for moment, time in pairs[:_FIRST_RECORDS].tolist()]
        self.add(Dating(first_present, future))

    def add(self, other: "Dating") -> None:
        """Merge in what other records of the same topic have shown."""
        self.first_present = min(self.first_present, other.first_present)
        self.first_future = sorted({*self.first_future, *other.first_future})[:_FIRST_RECORDS]


@dataclass
class FutureRecords:
    """The records of a topic that were lately refused for a time in the future."""

    count: int = 0
    furthest: int = LONG_AGO
    """The latest of their times."""
    seen_at: int = LONG_AGO
    """The time that the topic had reached when the last of them came."""

    def at(self, reached: int) -> "FutureRecords":
        """Return what is still worth telling once the topic has reached this time."""
        return self if reached - self.seen_at <= _TOLD_FOR else FutureRecords()

    def with_more(self, count: int, furthest: int, reached: int) -> "FutureRecords":
        """Return these and `count` more, which came when the topic had reached the time `reached`."""
        earlier = self.at(reached)
        return FutureRecords(earlier.count + count, max(earlier.furthest, furthest), reached)
