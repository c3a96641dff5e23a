"""Lays consecutive days of a feature history out as arrays. In this package, a day is the number of a row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats
from calwatch.config import MonitorConfig
from calwatch.events.features.care_places import places_of_care
from calwatch.events.inputs import match_key
from calwatch.monitoring.features import blocks
from calwatch.monitoring.features.blocks import EVERYONE, FeatureBlock, Place, matching
from calwatch.monitoring.features.feature_places import spelled_place
from calwatch.monitoring.features.scales import BUCKETS

Numbers = NDArray[np.intp]

# A measure is something whose mean is followed for each feature. Those from 0 to 31 are its buckets' shares.
BLANKS, LEVEL, SIZE = range(BUCKETS, BUCKETS + 3)

WEEK = 7
REFERENCE_DAYS = 56
"""Some days are compared with so many days before them."""
FEWEST_REFERENCE_DAYS = 14
"""Nothing is judged until so many of those can show what is usual."""

# Rows of so many numbers are added up several times faster in a loop than by `cumsum`.
_WIDE = 500


class DailyTally(NamedTuple):
    """How many values there are, their sum and the sum of their squares. Each may be an array."""

    number: Any
    total: Any
    squares: Any

    def over(self, days: slice | NDArray[np.bool_]) -> "DailyTally":
        """Add up some days of a daily tally."""
        return DailyTally(*(float(column[days].sum()) for column in self))

    def expected(self, days: slice, reference: NDArray[np.bool_]) -> float:
        """Give the mean that some days of a daily tally would have, were each like its weekday before."""
        weekday = np.arange(len(reference)) % WEEK
        numbers = np.bincount(weekday, self.number * reference, WEEK)
        totals = np.bincount(weekday, self.total * reference, WEEK)
        usual = np.where(numbers > 0, totals / numbers.clip(1), self.over(reference).mean)
        return float(usual[weekday[days]] @ self.number[days] / max(self.number[days].sum(), 1))

    def less(self, other: "DailyTally") -> "DailyTally":
        """Leave out some of the values."""
        return DailyTally(*(own - part for own, part in zip(self, other, strict=True)))

    @property
    def mean(self) -> Any:
        return self.total / np.maximum(self.number, 1)

    @property
    def variance(self) -> Any:
        return np.maximum(self.squares / np.maximum(self.number, 1) - self.mean**2, 0)


@dataclass(frozen=True)
class PlaceDays:
    """The days of one place. Every array has a row for each day, and most have a column for each feature."""

    totals: Floats
    logged: Floats
    """How many patients could have had a value. It is 0 until the day after a feature's first value."""
    filled: Floats
    counts: NDArray[np.int32]
    moments: Floats

    @property
    def patients(self) -> Floats:
        return self.totals[:, blocks.PATIENTS]

    @property
    def new_patients(self) -> Floats:
        return self.totals[:, blocks.NEW_PATIENTS]

    @property
    def scores(self) -> DailyTally:
        """The daily tally of the scores' log odds."""
        return DailyTally(self.patients, self.totals[:, blocks.SCORES], self.totals[:, blocks.SQUARED_SCORES])

    def tally(self, feature: int | slice | Numbers, measure: int) -> DailyTally:
        """Give the daily tally of one measure, for one feature or for several."""
        if measure >= LEVEL:
            moments = self.moments[:, feature]
            total = moments[..., blocks.LEVELS if measure == LEVEL else blocks.SIZES]
            return DailyTally(moments[..., blocks.NUMBERS], total, moments[..., blocks.SQUARED_LEVELS])
        if measure == BLANKS:
            blanks = (self.logged[:, feature] - self.filled[:, feature]).clip(0)
            return DailyTally(self.logged[:, feature], blanks, blanks)
        counts = self.counts[:, feature, measure].astype(np.float64)
        return DailyTally(self.filled[:, feature], counts, counts)

    def only(self, features: Numbers, is_used: NDArray[np.bool_]) -> "PlaceDays":
        """Select some features, as if each had not been logged on the days that `is_used` does not mark."""
        return PlaceDays(
            self.totals,
            self.logged[:, features] * is_used,
            self.filled[:, features] * is_used,
            self.counts[:, features] * is_used[..., None],
            self.moments[:, features] * is_used[..., None],
        )

    def bucket_shares(self, feature: Numbers, start: Numbers, end: Numbers) -> Floats:
        """Give each bucket's share of a feature's values in many windows, each from `start` to `end`."""
        features, column = np.unique(feature, return_inverse=True)
        totals = running_totals(self.counts[:, features])
        counts = totals[end, column] - totals[start.clip(0), column]
        shares: Floats = counts / counts.sum(axis=1, keepdims=True).clip(1)
        return shares

    def distinct_patients(self, days: slice) -> float:
        """Count the patients of some days. It is never too high, unless one is back after a week."""
        patients = self.patients[days]
        return float(max(patients[:1].sum() + self.new_patients[days][1:].sum(), patients.max(initial=0)))


class DailyFeatures:
    """Consecutive blocks, read for the features and groups that a monitor has now."""

    def __init__(
        self, days: Sequence[FeatureBlock], monitor: MonitorConfig, spellings: Mapping[int, str]
    ) -> None:
        self.blocks = days
        self._takes_all = monitor.features == "all"
        layouts = {block.keys for block in days}
        seen = {key for keys in layouts for key in keys}
        self.names = {key: key for key in seen} if self._takes_all else _by_key(monitor.features)
        """Each feature's name, by its key."""
        self.keys = tuple(sorted(seen & self.names.keys()))
        of_care = [self.names[key] for key in places_of_care(self.keys)]
        self.divisions = _by_key((*monitor.group_names, "producer", *of_care))
        """The name of each thing that divides the patients, by its key."""
        self._columns = {keys: self._columns_of(keys) for keys in layouts}
        self._rows: dict[Place, dict[int, int]] = {}
        self._spellings = spellings
        for day, block in enumerate(days):
            patients = block.totals[:, blocks.PATIENTS]
            for row, stored in enumerate(block.labels):
                if stored == EVERYONE or stored[0] in self.divisions:
                    rows = self._rows.setdefault(spelled_place(stored, "", spellings)[0], {})
                    # A day may have a place twice, if a feature was made a group. The fuller row is read.
                    if day not in rows or patients[row] > patients[rows[day]]:
                        rows[day] = row

    def places(self, fewest_days: int) -> list[Place]:
        """List the places that have so many days, with everyone first."""
        return sorted(place for place, rows in self._rows.items() if len(rows) >= fewest_days)

    def of_place(self, place: Place, days: range | None = None) -> PlaceDays:
        """Gather one place's sums, on all the days or on some, of which the first is then row 0."""
        days = range(len(self.blocks)) if days is None else days
        shape = (len(days), len(self.keys))
        totals = np.zeros((len(days), 4))
        moments = np.zeros((*shape, 4))
        counts = np.zeros((*shape, BUCKETS), np.int32)
        # Under `all`, a feature that did not come was blank. In a list, it was not asked for on that day.
        is_logged = np.full(shape, self._takes_all)
        for day, row in self._rows.get(place, {}).items():
            if day in days:
                block = self.blocks[day]
                source, target = self._columns[block.keys]
                totals[day - days.start] = block.totals[row]
                moments[day - days.start, target] = block.moments[row, source]
                counts[day - days.start, target] = block.counts[row, source]
                is_logged[day - days.start, target] = True
        # A count can be below 0, since a retraction can take back a score that came before the monitor did.
        if counts.min(initial=0) < 0:
            moments[counts.min(axis=2) < 0] = 0
            counts = counts.clip(0)
        totals[totals[:, blocks.PATIENTS] <= 0] = 0
        filled = np.einsum("dfb->df", counts).astype(np.float64)
        patients = totals[:, blocks.PATIENTS, None]
        logged = patients * _has_begun(filled > 0, ~is_logged & (patients > 0))
        return PlaceDays(totals, logged, filled, counts, moments)

    def cell_sums(self, place: Place, feature: int, bucket: int, days: range) -> Floats:
        """Give the sum of the cells in one bucket, on each of some days."""
        sums = np.zeros(len(days))
        key = self.keys[feature]
        for day, row in self._rows.get(place, {}).items():
            block = self.blocks[day]
            if day in days and key in block.keys:
                sums[day - days.start] = block.cell_sums()[row, block.keys.index(key), bucket]
        return sums

    def label(self, place: Place, days: range) -> str:
        """Give a group's name, as it was spelled on some days."""
        stored = (
            list(self.blocks[day].labels.items())[row]
            for day, row in self._rows[place].items()
            if day in days
        )
        return min((spelled_place(*each, self._spellings)[1] for each in stored), default="")

    def _columns_of(self, keys: tuple[str, ...]) -> tuple[Numbers | slice, Numbers | slice]:
        return (slice(None), slice(None)) if keys == self.keys else matching(keys, self.keys)


def _has_begun(has_value: NDArray[np.bool_], is_unlogged: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark the days before which a feature has had a value, since it was last left out of the monitor."""
    day = np.arange(len(has_value))[:, None]
    last_value = np.maximum.accumulate(np.where(has_value, day, -1))
    last_unlogged = np.maximum.accumulate(np.where(is_unlogged, day, -1))
    has_begun = np.zeros_like(has_value)
    has_begun[1:] = last_value[:-1] > last_unlogged[1:]
    # It was left out part way through the day before.
    has_begun[:-1] &= ~is_unlogged[1:]
    return has_begun


def _by_key(names: Sequence[str]) -> dict[str, str]:
    return {match_key(name): name for name in reversed(names)}


def has_a_past(numbers: Floats) -> NDArray[np.bool_]:
    """Mark the days of each column that have enough days with values in the eight weeks before them."""
    return totals_before(running_totals((numbers > 0).astype(np.int32))) >= FEWEST_REFERENCE_DAYS


def running_totals(daily: NDArray[Any]) -> NDArray[Any]:
    """Give the total of all the days before each day, and then that of all."""
    totals = np.zeros((1 + len(daily), *daily.shape[1:]), daily.dtype)
    if daily[:1].size < _WIDE:
        np.cumsum(daily, axis=0, out=totals[1:])
    else:
        for day, row in enumerate(daily):
            np.add(totals[day], row, out=totals[day + 1])
    return totals


def totals_before(running: NDArray[Any]) -> NDArray[Any]:
    """From running totals, give the total of the eight weeks before each day."""
    totals = running[:-1].copy()
    totals[REFERENCE_DAYS:] -= running[: max(len(totals) - REFERENCE_DAYS, 0)]
    return totals
