"""Keeps a backlog in Kafka: workers read the feeds in step, and never far ahead of the join."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from calwatch.events.times import NEVER
from calwatch.stream.store.state import JoinState

Ends = Mapping[str, dict[int, int]]

# A stored record takes about 400 bytes, so those in hand fill a tenth of `maxmemory`.
_BYTES_OF_ROOM_PER_RECORD = 4_000
_FEWEST_RECORDS, _MOST_RECORDS = 500, 60_000
_FEWEST_PER_PARTITION = 50
_TIGHT = 0.6


@dataclass(frozen=True)
class Pace:
    records: int
    """How many may be in Redis ahead of the slowest partition."""
    in_step: bool
    """The backlog is too large to be read whole before the clocks move."""
    is_tight: bool
    """Redis is filling up, so feeds also wait for one that is silent."""

    @classmethod
    def of(cls, state: JoinState, ends: Ends, used: int, most: int) -> Self:
        room = most // _BYTES_OF_ROOM_PER_RECORD if most else _MOST_RECORDS
        records, is_tight = min(max(room, _FEWEST_RECORDS), _MOST_RECORDS), 0 < _TIGHT * most < used
        backlog = sum(topic.lag(ends[name]) for name, topic in state.topics.items())
        return cls(records, is_tight or backlog > records, is_tight)

    def limits(self, state: JoinState, ends: Ends, last_clock: int) -> dict[str, dict[int, int]]:
        """The offset up to which each partition may be read. The slowest is never held back."""
        lagging = {name: topic.lagging(ends[name]) for name, topic in state.topics.items()}
        slowest = {
            name: min((each.time for each in own.values()), default=NEVER) for name, own in lagging.items()
        }
        backlog = sum(topic.lag(ends[name]) for name, topic in state.topics.items())
        # A share by lag makes the partitions' allowances about equally long in event time.
        even = max(self.records // (4 * max(1, sum(map(len, ends.values())))), _FEWEST_PER_PARTITION)
        limits: dict[str, dict[int, int]] = {}
        for name, topic in state.topics.items():
            if self.is_tight:
                wait_for = slowest[name] if topic.clock.time <= last_clock else min(last_clock, slowest[name])
            else:
                wait_for = min(slowest.values()) if self.in_step else NEVER
            for number, end in ends[name].items():
                position, offset = topic.positions.get(number), topic.offsets.get(number, 0)
                start = position.ahead_from(wait_for) if position else None
                share = max(even, self.records * (end - offset) // max(backlog, self.records))
                limits.setdefault(name, {})[number] = share + (offset if start is None else start)
        return limits
