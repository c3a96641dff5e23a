"""A monitor's feature history: its model's inputs, summed by day for everyone and for each group.

It holds only sums, so it depends on neither the order of the events nor their batches, and a score can be
taken back. Each patient counts once a day, by their first score. Days are numbered from 1970 in UTC, and each
is a block of its own, so that a step of the join reads and writes only the latest.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY, LONG_AGO
from calwatch.monitoring.features.blocks import NO_PATIENTS, FeatureBlock
from calwatch.monitoring.features.counting import MOST_ROWS, count_day
from calwatch.monitoring.features.patient_days import EarlierScores, PatientDays

LoadBlocks = Callable[[Sequence[int]], Sequence[FeatureBlock | None]]
"""Reads the stored blocks of some days. It gives None for a day that has none."""

# Patients wait to be summed until their day is read, or until they hold so many values.
_MOST_WAITING_CELLS = 16_000_000
# Then the days that have so many patients are summed. The others take less room as they are.
_WORTH_SUMMING = 256


class FeatureHistory:
    """All the days of one monitor. With no arguments it is empty, and lives in memory."""

    def __init__(self, load: LoadBlocks = lambda days: [None] * len(days)) -> None:
        self.spellings: dict[int, str] = {}
        """The text of categories, by their cells. Blocks have none, so a store fills this in."""
        self.failure: Exception | None = None
        """The error that `load` raised, if any. It is the store's fault, and must not fail the monitor."""
        self._load = load
        self._blocks: dict[int, FeatureBlock] = {}
        self._changed: set[int] = set()
        self._waiting: dict[int, list[PatientDays]] = {1: [], -1: []}
        self._room = _MOST_WAITING_CELLS

    def add(
        self,
        scores: Facts,
        rules: Rules,
        since: int = LONG_AGO,
        sign: int = 1,
        earlier: EarlierScores | None = None,
    ) -> None:
        """Count some patients from the day of `since` on, or with a `sign` of -1 take them back.

        `scores` and `earlier` must between them have all these patients' scores from `DAYS_AWAY` days before
        that day. Facts that are no scores of the monitor's model are passed over.
        """
        if not rules.monitor.features:
            return
        patients = PatientDays.of(scores, rules, since // DAY, earlier)
        if not len(patients):
            return
        for cell, text in patients.features.spellings.items():
            self.spellings[cell] = min(text, self.spellings.get(cell, text))
        self._waiting[sign].append(patients)
        self._room -= patients.features.cells.size
        if self._room < 0:
            self._sum_waiting(fewest=_WORTH_SUMMING)
            self._room = _MOST_WAITING_CELLS

    @property
    def changed(self) -> Mapping[int, FeatureBlock]:
        """The blocks that have been written to, by day. The store saves these."""
        self._sum_waiting()
        return {day: self._blocks[day] for day in sorted(self._changed)}

    def blocks(self, days: range) -> list[FeatureBlock]:
        """Give the block of each of these days."""
        self._sum_waiting(days)
        self._fetch(days)
        return [self._blocks[day] for day in days]

    def _sum_waiting(self, only: range | None = None, fewest: int = 1) -> None:
        """Sum the waiting patients of the days that have at least `fewest`, and are among `only` if given."""
        for sign, parts in self._waiting.items():
            if not parts:
                continue
            patients = PatientDays.concat(parts)
            parts[:] = [patients]  # This frees the parts before the rows are copied again.
            order = np.argsort(patients.day)
            days, starts, counts = np.unique(patients.day[order], return_index=True, return_counts=True)
            is_due = counts >= fewest
            if only is not None:
                is_due &= (days >= only.start) & (days < only.stop)
            self._fetch(days[is_due].tolist())
            for day, start, count in np.column_stack([days, starts, counts])[is_due].tolist():
                rows = order[start : start + count]
                for first in range(0, count, MOST_ROWS):
                    block = count_day(patients[rows[first : first + MOST_ROWS]])
                    self._blocks[day] = self._blocks[day].plus(block, sign)
                self._changed.add(day)
            left = order[~is_due.repeat(counts)]
            parts[:] = [patients[left] if is_due.any() else patients] if len(left) else []

    def _fetch(self, days: Sequence[int]) -> None:
        """Load those of these days that are not yet at hand, all at once."""
        missing = [day for day in days if day not in self._blocks]
        try:
            loaded = self._load(missing) if missing else []
        except Exception as error:
            self.failure = error
            raise
        for day, block in zip(missing, loaded, strict=True):
            self._blocks[day] = block or NO_PATIENTS
