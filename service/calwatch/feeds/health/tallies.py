"""How many records of one kind came in each hour, and about how many patients they were of.

A producer may send a record twice, or send a whole week again every night. That multiplies the records, so
the volume of a feed is judged by its patients instead. Each patient sets one of 256 bits of the hour, and the
number of set bits gives an estimate (linear counting: Whang, Vander-Zanden and Taylor, 1990). The bits cannot
tell who the patients were.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import mix
from calwatch.episodes.timeline import starts_a_run
from calwatch.events.times import HOUR

WORDS = 4
"""An hour's bits are kept in this many words of 64."""
_BITS = 64 * WORDS
_MOST_PATIENTS = 20_000
"""An hour with more patients than this looks like one with this many."""


def _patients_by_set_bits() -> NDArray[np.float64]:
    """For each number of set bits, return the number of patients who would set that many on average.

    A bit's chance grows with its place. The low ones are seldom set, and so still tell busy hours apart.
    """
    chances = np.diff((np.arange(_BITS + 1) / _BITS) ** 2)
    patients = np.append(0, np.geomspace(1, _MOST_PATIENTS, 400))
    set_bits = (1 - (1 - chances) ** patients[:, None]).sum(axis=1)
    return np.asarray(np.interp(np.arange(_BITS + 1), set_bits, patients))


_PATIENTS_BY_SET_BITS = _patients_by_set_bits()


@dataclass(frozen=True, eq=False)
class HourlyTally:
    """Each array has an entry for each hour that had a record. It is never changed in place."""

    hours: NDArray[np.int64]
    """Hours since 1970, distinct and in order."""
    records: NDArray[np.int64]
    bits: NDArray[np.uint64]
    """A row of `WORDS` for each hour. It is all 0 where the patients are not known."""

    @classmethod
    def of(cls, times: NDArray[np.int64], patients: NDArray[np.uint64] | None = None) -> Self:
        """Count a record at each of these times. `patients` has a hash of each one's patient, if known."""
        hour_of_record = times // HOUR
        hours, place = _distinct(hour_of_record)
        is_set = np.zeros((len(hours), _BITS), bool)
        if patients is not None:
            is_set[place, _bit_of(patients, hour_of_record)] = True
        bits = np.packbits(is_set, axis=1).view("<u8")
        return cls(hours, np.bincount(place, minlength=len(hours)), bits)

    @classmethod
    def together(cls, tallies: Sequence[Self]) -> Self:
        """Add up any number of tallies. A patient who is in the same hour of several counts once."""
        if len(tallies) == 1:
            return tallies[0]
        if not any(len(tally.hours) for tally in tallies):
            return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, WORDS), np.uint64))
        all_hours = np.concatenate([tally.hours for tally in tallies])
        order = np.argsort(all_hours, kind="stable")
        hours = all_hours[order]
        starts = np.flatnonzero(starts_a_run(hours))
        records = np.concatenate([tally.records for tally in tallies])[order]
        bits = np.concatenate([tally.bits for tally in tallies]).take(order, axis=0)
        return cls(hours[starts], np.add.reduceat(records, starts), np.bitwise_or.reduceat(bits, starts))

    def between(self, first_hour: int, end_hour: int) -> Self:
        """Return the hours from `first_hour` up to, but not including, `end_hour`."""
        rows = slice(*self.hours.searchsorted([first_hour, end_hour]))
        return type(self)(self.hours[rows], self.records[rows], self.bits[rows])

    def patients(self) -> NDArray[np.float64]:
        """Estimate each hour's different patients. Where they are not known, each record counts as one."""
        # Multiplying by ones is many times quicker than summing along so short an axis.
        set_bits = (np.bitwise_count(self.bits) @ np.ones(WORDS, np.float32)).astype(np.intp)
        return np.where(set_bits > 0, _PATIENTS_BY_SET_BITS[set_bits], self.records)

    def may_have(self, times: NDArray[np.int64], patients: NDArray[np.uint64]) -> NDArray[np.bool_]:
        """Tell for each patient whether they may have been counted in the hour of their time.

        False is sure. True may be another patient's bit, and more often so the busier the hour.
        """
        if not len(self.hours):
            return np.zeros(len(times), bool)
        hours = times // HOUR
        rows = self.hours.searchsorted(hours).clip(max=len(self.hours) - 1)
        is_set = np.unpackbits(self.bits[rows].astype("<u8").view(np.uint8), axis=1)
        is_counted: NDArray[np.bool_] = is_set[np.arange(len(rows)), _bit_of(patients, hours)] > 0
        is_counted &= self.hours[rows] == hours
        return is_counted

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, HourlyTally)
            and np.array_equal(self.hours, other.hours)
            and np.array_equal(self.records, other.records)
            and np.array_equal(self.bits, other.bits)
        )


def _bit_of(patients: NDArray[np.uint64], hours: NDArray[np.int64]) -> NDArray[np.intp]:
    """Return each patient's bit. The hour is mixed in, so that no patient keeps to one bit."""
    uniform = (mix(patients, hours) >> 11) / 2.0**53
    return np.minimum((np.sqrt(uniform) * _BITS).astype(np.intp), _BITS - 1)


def _distinct(hours: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.intp]]:
    """Return the distinct hours in order, and the place of each given hour among them."""
    if not (hours != hours[:1]).any():
        return hours[:1].copy(), np.zeros(len(hours), np.intp)
    first = hours.min()
    if hours.max() - first > 16 * len(hours):
        return np.unique(hours, return_inverse=True)
    # The hours of a batch are mostly close together, and then need no sorting.
    offsets = hours - first
    is_present = np.bincount(offsets) > 0
    return np.flatnonzero(is_present) + first, (is_present.cumsum() - 1)[offsets]
