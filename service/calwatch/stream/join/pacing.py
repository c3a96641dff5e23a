"""Keeps a backlog in Kafka and out of Redis, by telling the workers how far to read each partition.

A record stays in Redis until its episode can close, which takes all the feeds. So reading one partition far
ahead of the slowest would fill Redis and close nothing.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from calwatch.events.times import NEVER
from calwatch.stream.store.state import JoinState

Ends = Mapping[str, dict[int, int]]
"""The brokers' end offsets, by topic and partition."""

_BYTES_OF_ROOM_PER_RECORD = 4_000
"""A stored record takes about 400 bytes, so those that are read ahead fill a tenth of `maxmemory`."""
# The bounds on how many records are read ahead, whatever `maxmemory` is.
_FEWEST_RECORDS = 500
_MOST_RECORDS = 60_000
_FEWEST_PER_PARTITION = 50
"""However many partitions there are, each may be read this far ahead."""
_EVEN_SHARE_DIVISOR = 4
"""A partition with little lag still gets a quarter of an even share of the records."""
_TIGHT_SHARE_OF_MEMORY = 0.6
"""Redis is filling up once this share of `maxmemory` is in use."""


@dataclass(frozen=True)
class Pace:
    """How far the workers may read ahead, given the size of the backlog and the room in Redis."""

    records: int
    """How many records may be in Redis ahead of the slowest partition, over all the topics."""
    in_step: bool
    """Whether partitions wait for the slowest, as the backlog cannot be read whole before the clocks move."""
    is_tight: bool
    """Whether Redis is filling up. Feeds then also wait for one that is silent, and so has no backlog."""

    @classmethod
    def of(cls, state: JoinState, ends: Ends, used_memory: int, max_memory: int) -> Self:
        """Choose the pace. Redis's memory is in bytes, and `max_memory` is 0 if it has no known limit."""
        room = max_memory // _BYTES_OF_ROOM_PER_RECORD if max_memory else _MOST_RECORDS
        records = min(max(room, _FEWEST_RECORDS), _MOST_RECORDS)
        is_tight = max_memory > 0 and used_memory > _TIGHT_SHARE_OF_MEMORY * max_memory
        in_step = is_tight or _backlog(state, ends) > records
        return cls(records, in_step, is_tight)

    def limits(self, state: JoinState, ends: Ends, slowest_clock: int) -> dict[str, dict[int, int]]:
        """Return, by topic and partition, the offset up to which the workers may read.

        Each partition gets an allowance of records beyond the point at which it passed the time that it must
        wait for. So the slowest is never held back. `slowest_clock` is that of the slowest needed feed.
        """
        slowest_by_topic = {
            name: min((position.time for position in topic.lagging(ends[name]).values()), default=NEVER)
            for name, topic in state.topics.items()
        }
        backlog = _backlog(state, ends)
        partitions = max(1, sum(map(len, ends.values())))
        least_allowance = max(self.records // (_EVEN_SHARE_DIVISOR * partitions), _FEWEST_PER_PARTITION)

        limits: dict[str, dict[int, int]] = {}
        for name, topic in state.topics.items():
            if not self.in_step:
                wait_for = NEVER
            elif not self.is_tight:
                wait_for = min(slowest_by_topic.values())
            elif topic.clock.time <= slowest_clock:
                # The others are waiting for this topic, so only its own partitions keep it back.
                wait_for = slowest_by_topic[name]
            else:
                wait_for = min(slowest_clock, slowest_by_topic[name])

            for partition, end in ends[name].items():
                offset = topic.offsets.get(partition, 0)
                position = topic.positions.get(partition)
                ahead_from = position.ahead_from(wait_for) if position else None
                start = offset if ahead_from is None else ahead_from
                # Sharing by lag makes the partitions' allowances about equally long in event time.
                share_by_lag = self.records * (end - offset) // max(backlog, self.records)
                limits.setdefault(name, {})[partition] = start + max(least_allowance, share_by_lag)
        return limits


def _backlog(state: JoinState, ends: Ends) -> int:
    """Count the records on all the topics that the join has yet to take in."""
    return sum(topic.lag(ends[name]) for name, topic in state.topics.items())
