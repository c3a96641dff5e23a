"""The sums of each day on the calendar chart, which reach further back than its rows do."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from calwatch.charts.sample import Floats, Sample
from calwatch.charts.sums import RowSums
from calwatch.events.times import DAY, LONG_AGO, NEVER, batch_end
from calwatch.storage import Arrays

# The sums of this many days are kept, which is more than two periods have.
_KEPT_DAYS = 800
# A day's sums are of episodes, observed outcomes, predicted outcomes and time at risk, in that order.
_KINDS = 4


class _SummedDay(NamedTuple):
    first: int
    """The time of its first row."""
    last: int
    """The time of its last row."""
    sums: Floats
    """A row for each kind of sum. The first column is for all patients, and then each subgroup has one."""


@dataclass(frozen=True)
class DaySums:
    """Sums for each of the latest days that have rows. A batch that is longer than a day counts as one."""

    days: tuple[_SummedDay, ...] = ()

    def with_batch(self, batch: Sample, *, labels: bool, parted_at: int) -> Self:
        """Add a batch. Batches on the two sides of the time `parted_at` are kept apart, even on one day."""
        by_row = np.array(
            [batch.is_episode, batch.outcome, batch.predicted(labels=labels), batch.windows_at_risk()]
        )
        sums = by_row.sum(axis=1, keepdims=True)
        if batch.subgroup_count:
            sums = np.hstack([sums, by_row @ batch.subgroups])
        day = _SummedDay(int(batch.time[0]), int(batch.time[-1]), sums)
        earlier = self.days
        if earlier and earlier[-1].last > parted_at and day.last <= batch_end(earlier[-1].first, DAY):
            day = _SummedDay(earlier[-1].first, day.last, _stacked((earlier[-1], day)).sum(axis=0))
            earlier = earlier[:-1]
        return type(self)((*earlier[1 - _KEPT_DAYS :], day))

    def total(self, subgroup: int | None, start: int = LONG_AGO, stop: int = NEVER) -> RowSums:
        """Sum up the days whose last rows come from the time `start` to before `stop`.

        `subgroup` is a column of the rows' subgroups, or None for all patients. The times of the result are
        those of all patients in either case.
        """
        days = [day for day in self.days if start <= day.last < stop]
        column = 0 if subgroup is None else subgroup + 1
        # The days before a subgroup was found have no column for it.
        sums = [day.sums[:, column] for day in days if column < day.sums.shape[1]]
        if not sums:
            return RowSums()
        episodes, observed, predicted, at_risk = np.sum(sums, axis=0).tolist()
        return RowSums(round(episodes), round(observed), predicted, at_risk, days[0].first, days[-1].last)

    def digest(self) -> str:
        """Return a hash of the last day's end, and of each day's episodes and outcomes."""
        counts = [round(count) for day in self.days for count in day.sums[:2, 0].tolist()]
        return hashlib.sha256(repr([batch_end(self.days[-1].last, DAY), *counts]).encode()).hexdigest()

    def save(self) -> Arrays:
        if not self.days:
            return {}
        return {"times": np.array([day[:2] for day in self.days], np.int64), "sums": _stacked(self.days)}

    @classmethod
    def load(cls, arrays: Arrays) -> Self:
        if not arrays:
            return cls()
        days = zip(arrays["times"].tolist(), arrays["sums"], strict=True)
        return cls(tuple(_SummedDay(first, last, sums) for (first, last), sums in days))


def _stacked(days: tuple[_SummedDay, ...]) -> Floats:
    """Put the days' sums into one array, with zeros for a subgroup on the days before it was found."""
    stacked = np.zeros((len(days), _KINDS, days[-1].sums.shape[1]))
    for row, day in zip(stacked, days, strict=True):
        row[:, : day.sums.shape[1]] = day.sums
    return stacked
