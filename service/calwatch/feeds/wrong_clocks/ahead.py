"""Finds a clock that has run ahead of its feed, although no Kafka timestamp gave the wrong time away.

The sign is that most records now come far behind the clock, and that between them and the clock lies a
**void**: an unusually long stretch in which no feed has had anything. Records that are coded late or sent
again come behind the clock too, but the time after them is full of other records.
"""

from dataclasses import dataclass, field
from statistics import median_low

import numpy as np
from numpy.typing import NDArray

from calwatch.events.times import DAY, HOUR
from calwatch.feeds.activity import Hours
from calwatch.feeds.stops.usual import LEARNING_SPAN, shortest_stop, usual_silence

_RECENT_RECORDS = 10
_FEWEST_BEHIND = 6
"""Of a topic's recent records, this many must have come far behind its clock."""
_FEWEST_NEW_HOURS = 3
"""They must be of this many hours in which the topic had had nothing, which copies never are."""


@dataclass
class Stragglers:
    """Which of a topic's last few records came far behind its clock."""

    recent: list[int | None] = field(default_factory=list)
    """For each of those records, its time if it did, and otherwise None."""
    new_hours: int = 0
    """How many hours such records were the first to fill, since the last time that there was none."""

    def read(self, times: NDArray[np.int64], behind_before: int, known: list[Hours]) -> None:
        """Take in the times of a batch. Those before `behind_before` are far behind the clock.

        `known` has, for each partition, the hours in which it had been heard before this batch.
        """
        last = [time if time < behind_before else None for time in times[-_RECENT_RECORDS:].tolist()]
        self.recent = [*self.recent, *last][-_RECENT_RECORDS:]
        if not self.times:
            self.new_hours = 0
        elif self.new_hours < _FEWEST_NEW_HOURS:
            hours = times[times < behind_before] // HOUR
            self.new_hours += len(np.setdiff1d(hours, np.concatenate(known)))

    @property
    def times(self) -> list[int]:
        """The times of those that came far behind."""
        return [time for time in self.recent if time is not None]

    @property
    def usual_time(self) -> int | None:
        """The time at which the records stand, if new ones keep coming far behind. Otherwise None."""
        if len(self.times) < _FEWEST_BEHIND or self.new_hours < _FEWEST_NEW_HOURS:
            return None
        return median_low(self.times)


@dataclass(frozen=True)
class Voids:
    """The voids between a time that the records have truly reached and a clock, in order."""

    starts: NDArray[np.int64]
    ends: NDArray[np.int64]

    @classmethod
    def between(cls, heard: Hours, reached: int, clock: int) -> "Voids":
        """Find them. `heard` are the hours in which any feed has had an event or a heartbeat."""
        past = heard[(heard <= reached // HOUR) & (heard > (reached - LEARNING_SPAN) // HOUR)]
        usual = usual_silence(np.diff(past)) if len(past) > 1 else 0
        shortest = shortest_stop(usual * HOUR, at_least=DAY)

        beyond = heard[(heard > reached // HOUR) & (heard < clock // HOUR)] * HOUR
        starts = np.append(reached // HOUR * HOUR, beyond) + HOUR
        ends = np.append(beyond, clock)
        is_void = ends - starts >= shortest
        return cls(starts[is_void], ends[is_void])

    def fill_most_of(self, reached: int, clock: int) -> bool:
        """Tell whether they make up over half of the time from `reached` to the clock.

        Only the learning span before the clock counts, since earlier hours may just have been forgotten.
        """
        since = max(reached, clock - LEARNING_SPAN)
        empty = (self.ends.clip(since) - self.starts.clip(since)).sum()
        return bool(2 * empty > clock - since)
