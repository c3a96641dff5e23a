"""Keeps a mistyped date from moving a feed's clock.

A time is a leap if it lies more than `max_leap` beyond its feed, or takes the feed past the moment at which
its record was written. A leap counts only once other records confirm it. Its event is stored all the same.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from calwatch.events.times import LONG_AGO
from calwatch.feeds.clocks import Clock

_CONFIRMING_RUN = 3
_CLOCK_SKEW = 300 * 10**6

Stamped = tuple[int, int]
"""An event or heartbeat time, and when its record was written."""


def _in_future(stamped: Stamped) -> bool:
    return stamped[0] > stamped[1] + _CLOCK_SKEW


def _is_leap(stamped: Stamped, base: int, max_leap: int, shifted: bool) -> bool:
    return stamped[0] > base + max_leap or (_in_future(stamped) and not shifted)


@dataclass
class PartitionClock:
    """The times on one partition so far."""

    event: int = LONG_AGO
    heartbeat: int = LONG_AGO
    heartbeat_written: int = LONG_AGO
    run: list[Stamped] = field(default_factory=list)
    """The last few different leaps, if no ordinary event has come since."""
    claim: Stamped | None = None
    """The last heartbeat, if it was a leap."""
    claim_repeated: bool = False
    shifted: bool = False
    """Its events are dated in the future as a rule, as de-identified data may be."""

    def read_events(
        self, times: NDArray[np.int64], written: NDArray[np.int64], clock: int, max_leap: int
    ) -> int:
        """Take in event times, in the partition's order. Returns how many leapt a running feed."""
        base = np.maximum.accumulate(np.append(max(self.event, clock), times))[:-1]
        unusual = (times > base + max_leap) | ((times > written + _CLOCK_SKEW) != self.shifted)
        if len(times) and not unusual.any():
            self.event, self.run = max(self.event, int(times.max())), []
            return 0

        leaps = 0
        for stamped in zip(times.tolist(), written.tolist(), strict=True):
            reached = max(self.event, clock)
            if not _is_leap(stamped, reached, max_leap, self.shifted):
                self.event, self.run, self.shifted = max(self.event, stamped[0]), [], _in_future(stamped)
            elif all(stamped[0] != time for time, _ in self.run):
                leaps += reached != LONG_AGO
                self.run = [*self.run, stamped][-_CONFIRMING_RUN:]
                if len(self.run) == _CONFIRMING_RUN and max(self.run)[0] - min(self.run)[0] <= max_leap:
                    latest = max(self.run)
                    self.event, self.run, self.shifted = max(reached, latest[0]), [], _in_future(latest)
        return leaps

    def read_heartbeat(self, stamped: Stamped, clock: int, max_leap: int) -> int:
        """Take in a heartbeat. Returns 1 if it leapt a running feed."""
        if self.claim and self.claim[0] < stamped[0] <= self.claim[0] + max_leap:
            self.heartbeat = max(self.heartbeat, self.claim[0])
        reached = max(self.event, self.heartbeat, clock)
        self.claim_repeated = self.claim is not None and self.claim[0] == stamped[0]
        if _is_leap(stamped, reached, max_leap, self.shifted):
            self.claim = stamped
            return int(reached != LONG_AGO)
        self.heartbeat, self.heartbeat_written = max(self.heartbeat, stamped[0]), stamped[1]
        self.claim = None
        return 0

    @property
    def furthest_leap(self) -> int:
        """The latest time that waits for confirmation, or `LONG_AGO`."""
        return max((time for time, _ in [*self.run, *filter(None, [self.claim])]), default=LONG_AGO)


def _follow(base: int, leaps: Sequence[Stamped], max_leap: int, shifted: bool) -> int:
    """The latest of the times that can be reached from `base` without a leap."""
    latest = LONG_AGO
    for stamped in sorted(leaps):
        if not _is_leap(stamped, max(base, latest), max_leap, shifted):
            latest = stamped[0]
    return latest


def believed(topics: Mapping[str, Sequence[PartitionClock]], max_leap: int) -> dict[str, Clock]:
    """The clock that each topic's partitions support, with the leaps that other topics confirm."""
    sure = {
        topic: Clock(
            max((partition.event for partition in partitions), default=LONG_AGO),
            max((partition.heartbeat for partition in partitions), default=LONG_AGO),
        )
        for topic, partitions in topics.items()
    }
    claims = {topic: _last_claim(partitions) for topic, partitions in topics.items()}
    # The first events of a partition have nothing before them there, so they all look like leaps.
    firsts = {
        topic: [
            stamped for partition in partitions if partition.event == LONG_AGO for stamped in partition.run
        ]
        for topic, partitions in topics.items()
    }
    shifted = any(partition.shifted for partitions in topics.values() for partition in partitions)
    all_promise = min(max([sure[topic].heartbeat, *(time for time, _ in claims[topic])]) for topic in topics)
    slowest = min(
        clock.time if clock.time != LONG_AGO else min(firsts[topic] + claims[topic], default=(LONG_AGO, 0))[0]
        for topic, clock in sure.items()
    )
    if len(topics) == 1:
        # No other topic can confirm anything, so the one must repeat itself.
        (partitions,) = topics.values()
        copies = sum(
            1 + partition.claim_repeated
            for partition in partitions
            if partition.claim and partition.claim[0] == all_promise
        )
        all_promise = all_promise if copies > 1 else LONG_AGO
        slowest = slowest if sum(map(len, [*firsts.values(), *claims.values()])) > 1 else LONG_AGO

    clocks = {}
    for topic, clock in sure.items():
        base = max(clock.time, slowest)
        event = _follow(base, firsts[topic], max_leap, shifted)
        heartbeat = max(
            _follow(max(base, event), claims[topic], max_leap, shifted),
            _follow(
                all_promise,
                claims[topic],
                max_leap,
                any(_in_future((all_promise, w)) for _, w in claims[topic]),
            ),
        )
        clocks[topic] = clock.merge(Clock(event, heartbeat))
    return clocks


def _last_claim(partitions: Sequence[PartitionClock]) -> list[Stamped]:
    """The topic's newest heartbeat, if that is a leap. One that an ordinary heartbeat followed was a slip."""
    last_ordinary = max((partition.heartbeat_written for partition in partitions), default=LONG_AGO)
    claims = [
        partition.claim for partition in partitions if partition.claim and partition.claim[1] >= last_ordinary
    ]
    return sorted(claims, key=lambda claim: (claim[1], claim[0]))[-1:]
