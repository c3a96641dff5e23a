"""The hours in which a producer or a partition was heard, that is, had an event or a heartbeat.

The hours are those of the events' own times, and are kept as a set. So they depend on neither the order of
the records, nor their batches, nor duplicates.
"""

import base64
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.timeline import starts_a_run, steps_of
from calwatch.events.times import HOUR, LONG_AGO
from calwatch.feeds.leaps import Stamped, order_of_writing

Hours = NDArray[np.int64]
"""Hours since 1970, distinct and in order."""


@dataclass
class Activity:
    """When one source of events was heard, and its last heartbeat. It is stored as JSON."""

    name: str = ""
    """The producer's name as it spells it. It is empty for any other source."""
    packed: str = ""
    """The hours, compressed by `_pack`. Read them with `hours`."""
    heartbeat: Stamped = (LONG_AGO, LONG_AGO)
    """The heartbeat that was written last. It may not be the latest, so the next undoes a mistyped one."""

    @property
    def heartbeat_time(self) -> int:
        """The time up to which the last heartbeat says that everything was sent, or `LONG_AGO`."""
        return self.heartbeat[0]

    def hours(self, until: int | None = None) -> Hours:
        """Return the hours in which the source was heard, up to and including the hour of `until`."""
        hours = _unpack(self.packed)
        if until is None:
            return hours
        return hours[: hours.searchsorted(until // HOUR, "right")]

    def until(self, time: int) -> "Activity":
        """Return a copy without the hours that come after the hour of `time`."""
        return Activity(self.name, _pack(self.hours(time)), self.heartbeat)

    def add_times(self, times: NDArray[np.int64]) -> None:
        """Note that the source was heard at these times, which may be in any order."""
        hours = times // HOUR
        # Neighbours mostly share an hour, so dropping the repeats leaves little to sort.
        self._add_hours(hours[starts_a_run(hours)])

    def add_heartbeat(self, heartbeat: Stamped) -> None:
        """Note a heartbeat, which also counts as being heard at the time that it names."""
        time, _ = heartbeat
        self.add_times(np.array([time]))
        self.heartbeat = max(self.heartbeat, heartbeat, key=order_of_writing)

    def add(self, other: "Activity") -> None:
        """Merge in another record of the same source."""
        self._add_hours(other.hours())
        self.heartbeat = max(self.heartbeat, other.heartbeat, key=order_of_writing)

    def forget_before(self, time: int) -> None:
        """Drop the hours that come before the hour of `time`."""
        hours = self.hours()
        self.packed = _pack(hours[hours >= time // HOUR])

    def forget_after(self, time: int) -> None:
        """Drop the hours that come after the hour of `time`, and the heartbeat if it is later."""
        self.packed = _pack(self.hours(time))
        if self.heartbeat_time > time:
            self.heartbeat = (LONG_AGO, LONG_AGO)

    def _add_hours(self, hours: Hours) -> None:
        known = self.hours()
        if len(known):
            hours = hours[known.take(known.searchsorted(hours), mode="clip") != hours]
        if len(hours):
            merged = np.sort(np.concatenate([known, hours]))
            self.packed = _pack(merged[starts_a_run(merged)])


def heard(activities: Iterable[Activity], until: int) -> tuple[Hours, NDArray[np.intp]]:
    """Pool several sources, up to the hour of `until`.

    Returns the hours in which any of them was heard, and how many of them were heard in each of those hours.
    """
    no_hours = np.empty(0, np.int64)
    hours = np.concatenate([no_hours, *(activity.hours(until) for activity in activities)])
    return np.unique(hours, return_counts=True)


def _pack(hours: Hours) -> str:
    """Turn hours into short text. The steps between them are mostly 1, so those compress well."""
    if not len(hours):
        return ""
    steps = steps_of(hours).astype("<i4")
    return base64.b64encode(zlib.compress(steps.tobytes(), 1)).decode()


@lru_cache(512)
def _unpack(packed: str) -> Hours:
    """Undo `_pack`. The cache shares the result between callers, so it is read-only."""
    steps = zlib.decompress(base64.b64decode(packed)) if packed else b""
    hours = np.frombuffer(steps, "<i4").cumsum(dtype=np.int64)
    hours.flags.writeable = False
    return hours
