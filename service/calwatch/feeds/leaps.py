"""Keeps a mistyped date from moving a feed's clock, which would close every open episode too early.

A time is a **leap** if it lies more than `max_leap` beyond what its feed has reached, or in the future of the
moment at which its record was written. A leap moves the clock only once other records confirm it: further
leaps on its own partition (`PartitionClock`), or the other topics (`believed`). Its event is stored all the
same.

Nothing confirms a time that is far in the future, unless its topic has been dated so from its start. Such a
time never gets here: see `wrong_clocks/dating.py`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from calwatch.events.times import LONG_AGO
from calwatch.feeds.clocks import Clock

_CONFIRMING_RUN = 3
"""This many different leaps in a row, all within `max_leap` of each other, are no typing error."""
_CLOCK_SKEW = 300 * 10**6
"""Five minutes: how far the clocks of the machines that date an event and write its record may differ."""

Stamped = tuple[int, int]
"""The time of an event or a heartbeat, and the time at which its record was written to Kafka."""


def order_of_writing(stamped: Stamped) -> tuple[int, int]:
    """The key that sorts records by when they were written, and then by their own times."""
    time, written = stamped
    return written, time


def _in_future(stamped: Stamped) -> bool:
    time, written = stamped
    return time > written + _CLOCK_SKEW


def _is_leap(stamped: Stamped, reached: int, max_leap: int, future_is_usual: bool) -> bool:
    time, _ = stamped
    return time > reached + max_leap or (_in_future(stamped) and not future_is_usual)


@dataclass
class PartitionClock:
    """The latest times that one partition supports, and the leaps on it that await confirmation."""

    event: int = LONG_AGO
    """The latest event time that is believed."""
    heartbeat: int = LONG_AGO
    """The latest heartbeat time that is believed."""
    heartbeat_written: int = LONG_AGO
    """When the last heartbeat that was no leap was written."""
    run: list[Stamped] = field(default_factory=list)
    """The last few events that were leaps, each with a different time. An ordinary event empties it."""
    claim: Stamped | None = None
    """The last heartbeat, if it was a leap."""
    claim_repeated: bool = False
    """Whether the last heartbeat named the same time as a leap just before it."""
    shifted: bool = False
    """Whether its events are dated in the future as a rule, as de-identified data may be."""

    def read_events(
        self, times: NDArray[np.int64], written: NDArray[np.int64], clock: int, max_leap: int
    ) -> int:
        """Take in events, in the partition's order. `clock` is the time that their topic has reached.

        Returns how many were leaps. The first events of a topic have nothing to leap from, and do not count.
        """
        reached_before = np.maximum.accumulate(np.append(max(self.event, clock), times))[:-1]
        is_far_ahead = times > reached_before + max_leap
        is_in_future = times > written + _CLOCK_SKEW
        is_unusual = is_far_ahead | (is_in_future != self.shifted)
        # Nearly every batch is ordinary throughout, and needs no loop over its events.
        if len(times) and not is_unusual.any():
            self.event = max(self.event, int(times.max()))
            self.run = []
            return 0

        leaps = 0
        for stamped in zip(times.tolist(), written.tolist(), strict=True):
            reached = max(self.event, clock)
            if not _is_leap(stamped, reached, max_leap, self.shifted):
                self._believe(stamped, self.event)
            elif all(stamped[0] != time for time, _ in self.run):
                if reached != LONG_AGO:
                    leaps += 1
                self.run = [*self.run, stamped][-_CONFIRMING_RUN:]
                if self._run_is_confirmed(max_leap):
                    self._believe(max(self.run), reached)
        return leaps

    def read_heartbeat(self, stamped: Stamped, clock: int, max_leap: int) -> int:
        """Take in a heartbeat. `clock` is the time that its topic has reached.

        Returns 1 if it was a leap, and otherwise 0. A topic's first heartbeat does not count.
        """
        time, written = stamped
        self.claim_repeated = False
        if self.claim:
            claimed, _ = self.claim
            self.claim_repeated = time == claimed
            # A heartbeat that goes on from a leap confirms it.
            if claimed < time <= claimed + max_leap:
                self.heartbeat = max(self.heartbeat, claimed)

        reached = max(self.event, self.heartbeat, clock)
        if _is_leap(stamped, reached, max_leap, self.shifted):
            self.claim = stamped
            return int(reached != LONG_AGO)
        self.heartbeat = max(self.heartbeat, time)
        self.heartbeat_written = written
        self.claim = None
        return 0

    def forget_after(self, time: int, instead: Clock) -> None:
        """Drop every leap. Go back to the times of `instead` from those that are later than `time`."""
        if self.event > time:
            self.event = instead.event
        if self.heartbeat > time:
            self.heartbeat = instead.heartbeat
        self.run = []
        self.claim = None

    @property
    def furthest_leap(self) -> int:
        """The latest time that awaits confirmation, or `LONG_AGO`."""
        leaps = [*self.run, self.claim] if self.claim else self.run
        return max((time for time, _ in leaps), default=LONG_AGO)

    def _believe(self, stamped: Stamped, at_least: int) -> None:
        """Move to an event's time, or to `at_least` if that is later, and forget the leaps before it."""
        time, _ = stamped
        self.event = max(at_least, time)
        self.run = []
        self.shifted = _in_future(stamped)

    def _run_is_confirmed(self, max_leap: int) -> bool:
        times = [time for time, _ in self.run]
        return len(times) == _CONFIRMING_RUN and max(times) - min(times) <= max_leap


def believed(topics: Mapping[str, Sequence[PartitionClock]], max_leap: int) -> dict[str, Clock]:
    """Return each topic's clock: what its partitions support, and the leaps that the topics confirm together.

    The topics confirm two kinds of leap. One is the first few times of a partition, which have nothing before
    them, if they lie near the slowest topic. The other is a heartbeat that every topic has sent, as at the
    end of a backfill.
    """
    evidence = {name: _TopicEvidence.of(partitions) for name, partitions in topics.items()}
    slowest = min(topic.provisional_time for topic in evidence.values())
    common_heartbeat = min(topic.latest_heartbeat for topic in evidence.values())
    if len(topics) == 1:
        # No other topic can confirm anything, so the only one must say it twice.
        (partitions,) = topics.values()
        (topic,) = evidence.values()
        if _times_claimed(partitions, common_heartbeat) < 2:
            common_heartbeat = LONG_AGO
        if len(topic.first_events) + len(topic.claims) < 2:
            slowest = LONG_AGO

    shifted = any(partition.shifted for partitions in topics.values() for partition in partitions)
    return {
        name: topic.clock(slowest, common_heartbeat, max_leap, shifted) for name, topic in evidence.items()
    }


@dataclass(frozen=True)
class _TopicEvidence:
    """What the partitions of one topic have shown, taken together."""

    sure: Clock
    """The times that need no confirmation."""
    first_events: list[Stamped]
    """The leaps on partitions that have no believed event yet."""
    claims: list[Stamped]
    """The heartbeat that was written last, if it is a leap. The list has one entry or none."""

    @classmethod
    def of(cls, partitions: Sequence[PartitionClock]) -> "_TopicEvidence":
        sure = Clock(
            max((partition.event for partition in partitions), default=LONG_AGO),
            max((partition.heartbeat for partition in partitions), default=LONG_AGO),
        )
        first_events = [
            stamped for partition in partitions if partition.event == LONG_AGO for stamped in partition.run
        ]
        return cls(sure, first_events, _last_claim(partitions))

    @property
    def provisional_time(self) -> int:
        """The time that the topic has surely reached or, if there is none yet, its earliest leap."""
        if self.sure.time != LONG_AGO:
            return self.sure.time
        return min((time for time, _ in self.first_events + self.claims), default=LONG_AGO)

    @property
    def latest_heartbeat(self) -> int:
        """The latest heartbeat time, whether it is confirmed or not."""
        return max([self.sure.heartbeat, *(time for time, _ in self.claims)])

    def clock(self, slowest: int, common_heartbeat: int, max_leap: int, shifted: bool) -> Clock:
        """Add to the sure times the leaps that lie near the slowest topic, or every topic's heartbeat."""
        reached = max(self.sure.time, slowest)
        event = _latest_within_reach(reached, self.first_events, max_leap, shifted)
        near_events = _latest_within_reach(max(reached, event), self.claims, max_leap, shifted)
        # A heartbeat in the future is no typing error if every topic has one.
        all_in_future = any(_in_future((common_heartbeat, written)) for _, written in self.claims)
        near_heartbeats = _latest_within_reach(common_heartbeat, self.claims, max_leap, all_in_future)
        return self.sure.merge(Clock(event, max(near_events, near_heartbeats)))


def _latest_within_reach(start: int, leaps: Sequence[Stamped], max_leap: int, future_is_usual: bool) -> int:
    """Step from `start` through the given times without a leap. Returns the last, or `LONG_AGO` if none."""
    latest = LONG_AGO
    for stamped in sorted(leaps):
        if not _is_leap(stamped, max(start, latest), max_leap, future_is_usual):
            latest, _ = stamped
    return latest


def _times_claimed(partitions: Sequence[PartitionClock], time: int) -> int:
    """Count the unconfirmed heartbeats that name `time`, up to two on each partition."""
    count = 0
    for partition in partitions:
        if partition.claim and partition.claim[0] == time:
            count += 2 if partition.claim_repeated else 1
    return count


def _last_claim(partitions: Sequence[PartitionClock]) -> list[Stamped]:
    """Return a list of the topic's last heartbeat if that is a leap, and otherwise an empty one.

    A leap that an ordinary heartbeat followed, on any partition, was a slip.
    """
    last_ordinary = max((partition.heartbeat_written for partition in partitions), default=LONG_AGO)
    claims = [partition.claim for partition in partitions if partition.claim]
    standing = [(time, written) for time, written in claims if written >= last_ordinary]
    return sorted(standing, key=order_of_writing)[-1:]
