"""When a producer or a partition was heard, to the hour.

It is a set, so it depends on neither the order of the records, nor their batches, nor duplicates.
"""

import base64
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from calwatch.events.times import HOUR, LONG_AGO
from calwatch.feeds.leaps import Stamped

Hours = NDArray[np.int64]
"""Hours since 1970, distinct and in order."""


@dataclass
class Activity:
    name: str = ""
    """As the producer spells it."""
    packed: str = ""
    heartbeat: Stamped = (LONG_AGO, LONG_AGO)
    """The one written last, so that the next undoes a mistyped one."""

    def hours(self, until: int | None = None) -> Hours:
        """Those with an event or a heartbeat, up to the hour of a time."""
        hours = _unpack(self.packed)
        return hours if until is None else hours[: hours.searchsorted(until // HOUR, "right")]

    def until(self, time: int) -> "Activity":
        return Activity(self.name, _pack(self.hours(time)), self.heartbeat)

    def add_times(self, times: NDArray[np.int64]) -> None:
        hours = times // HOUR
        self._add_hours(hours[np.diff(hours, prepend=hours[:1] - 1) != 0])

    def add_heartbeat(self, stamped: Stamped) -> None:
        self.add_times(np.array(stamped[:1]))
        self.heartbeat = max(self.heartbeat, stamped, key=_as_written)

    def add(self, other: "Activity") -> None:
        self._add_hours(other.hours())
        self.heartbeat = max(self.heartbeat, other.heartbeat, key=_as_written)

    def forget_before(self, time: int) -> None:
        hours = self.hours()
        self.packed = _pack(hours[hours >= time // HOUR])

    def _add_hours(self, hours: Hours) -> None:
        if len(merged := np.union1d(known := self.hours(), hours)) > len(known):
            self.packed = _pack(merged)


def heard(activities: Iterable[Activity], until: int) -> tuple[Hours, NDArray[np.intp]]:
    """The hours in which any of them was heard, and how many were in each."""
    return np.unique(
        np.concatenate([_unpack(""), *(each.hours(until) for each in activities)]), return_counts=True
    )


def _as_written(stamped: Stamped) -> tuple[int, int]:
    return stamped[1], stamped[0]


def _pack(hours: Hours) -> str:
    steps = np.diff(hours, prepend=0).astype("<i4")
    return base64.b64encode(zlib.compress(steps.tobytes(), 1)).decode() if len(hours) else ""


@lru_cache(512)
def _unpack(packed: str) -> Hours:
    hours = np.frombuffer(zlib.decompress(base64.b64decode(packed)) if packed else b"", "<i4").cumsum(
        dtype=np.int64
    )
    hours.flags.writeable = False
    return hours
