"""A small histogram of how late a feed's events came, for each listed code and each of the latest days."""

import base64
import zlib
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.timeline import Times, starts_a_run, steps_of
from calwatch.events.times import DAY, HOUR

_HOURS = (1, 2, 3, 4, 6, 8, 12, 18, 24, 36)
_DAYS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 21, 25, 30, 35, 45, 60, 90, 120, 180, 365)
BOUNDS = np.array([HOUR // 4, *(hours * HOUR for hours in _HOURS), *(days * DAY for days in _DAYS)])
"""The longest delay of each bin. An event that comes later still is old history, and is not counted.

Bins are stored by their places, so a change here takes a migration.
"""
KEPT_DAYS = 91
"""So many days are enough to see that records come in a batch every month."""

Table = NDArray[np.int64]
"""Numbers of events, with a row for each day on which they came, oldest first, and a column for each bin."""


@dataclass
class Delays:
    """The delays of one feed's listed events. It is stored as JSON, and holds nothing about a patient."""

    today: int = 0
    """The day since 1970 that the feed has reached."""
    packed: dict[str, str] = field(default_factory=dict)
    """For each label of `delay_labels`, its counts as `_pack` writes them."""

    def add(self, label: str, came: Times, delay: Times) -> None:
        """Count events that came at these times, with these delays. Set `today` first."""
        is_recent = delay <= BOUNDS[-1]
        known_cells, known_counts = _unpack(self.packed.get(label, ""))
        new_cells = came[is_recent] // DAY * len(BOUNDS) + BOUNDS.searchsorted(delay[is_recent])
        cells = np.sort(np.concatenate([known_cells, new_cells]))
        cells = cells[starts_a_run(cells)]
        counts = np.bincount(cells.searchsorted(new_cells), minlength=len(cells))
        counts[cells.searchsorted(known_cells)] += known_counts
        # A recording time may be ahead of the feed, but those far ahead would never be dropped.
        days_ahead = cells // len(BOUNDS) - self.today
        is_kept = (days_ahead > -KEPT_DAYS) & (days_ahead <= BOUNDS[-1] // DAY)
        self.packed[label] = _pack(cells[is_kept], counts[is_kept])

    def table(self, labels: Collection[str]) -> Table:
        """Add up the counts of some labels, for the `KEPT_DAYS` that end with `today`."""
        table = np.zeros(KEPT_DAYS * len(BOUNDS), np.int64)
        first_cell = (self.today + 1 - KEPT_DAYS) * len(BOUNDS)
        for label in self.packed.keys() & labels:
            cells, counts = _unpack(self.packed[label])
            is_in_table = (cells >= first_cell) & (cells < first_cell + len(table))
            table[cells[is_in_table] - first_cell] += counts[is_in_table]
        return table.reshape(KEPT_DAYS, len(BOUNDS))


def has_recording_time(time: Times, recorded_at: Times) -> NDArray[np.bool_]:
    """Mark the events whose `recorded_at` can be the time when they were recorded.

    A version with no time stamp has one that only puts it before or after all others, and so is far off.
    """
    return (recorded_at >= time - DAY) & (recorded_at <= time + int(BOUNDS[-1]))


def _pack(cells: NDArray[np.int64], counts: NDArray[np.int64]) -> str:
    """Turn the numbers of the cells that are not empty, and their counts, into short text."""
    numbers = np.concatenate([steps_of(cells), counts]).astype("<i4")
    return base64.b64encode(zlib.compress(numbers.tobytes(), 1)).decode()


def _unpack(packed: str) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Undo `_pack`."""
    data = zlib.decompress(base64.b64decode(packed)) if packed else b""
    steps, counts = np.frombuffer(data, "<i4").astype(np.int64).reshape(2, -1)
    return steps.cumsum(), counts
