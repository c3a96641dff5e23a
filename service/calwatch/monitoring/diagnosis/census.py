"""Every cell's episodes and cases in each stretch of days, which is all that the first look at it needs."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats
from calwatch.monitoring.diagnosis.casebook import Casebook
from calwatch.monitoring.diagnosis.cells import Divisions, PatientCell
from calwatch.monitoring.diagnosis.cuts import BLANK_CODE, Cut, cut_feature
from calwatch.monitoring.diagnosis.expecting import Expectation
from calwatch.review.groups import OTHER, SUBGROUP, Grouping

# Stretches are short near the supposed change and near the end, where a day matters. These are their edges,
# in days from either. Whole weeks keep weekends from looking like a change.
_FROM_THE_CHANGE = np.array([0, 7, 14, 28, 42, 63, 91, 126, *range(168, 800, 56)])
_FROM_THE_END = np.array([2, 7, 14, 28])
_EVEN_STRETCHES = 12


def stretch_edges(days: int, since_day: int) -> NDArray[np.intp]:
    """Return the first day of each stretch."""
    even = np.arange(0, days, max(days // _EVEN_STRETCHES, 1))
    if not 0 < since_day < days:
        return even
    far = even[even > since_day + _FROM_THE_CHANGE[-1]]
    edges = np.r_[0, since_day - _FROM_THE_CHANGE, since_day + _FROM_THE_CHANGE, far, days - _FROM_THE_END]
    return np.unique(edges[(edges >= 0) & (edges < days)])


@dataclass(frozen=True)
class CellCensus:
    """Sums over the episodes of each cell. Every table is indexed `[cell, stretch]`."""

    edges: NDArray[np.intp]
    """The first day of each stretch."""
    cells: list[PatientCell]
    episodes: Floats
    known: Floats
    """The episodes that could have been in the cell."""
    cases: Floats
    expected: Floats
    variance: Floats
    all_cases: Floats
    """Everybody's cases in each stretch, which are also those that are expected."""

    @classmethod
    def of(
        cls,
        book: Casebook,
        divisions: Divisions,
        expectation: Expectation,
        edges: NDArray[np.intp],
        since_day: int,
        min_cell: int,
    ) -> Self:
        """Count the groups, each feature's cells, and those within each group. Tiny cells are left out."""
        stretch = (edges.searchsorted(np.arange(book.days), "right") - 1)[book.day]
        everyone = Grouping("", [""], np.zeros(len(book), np.intp))
        tellers = [
            _Teller(book, expectation, grouping, stretch, len(edges))
            for grouping in (everyone, *divisions.groupings)
        ]
        parts = [teller.of_groups() for teller in tellers[1:]]
        for key, values in divisions.features.items():
            cut = cut_feature(book, key, values, divisions.logged_from(key), since_day)
            parts += [teller.of_feature(cut) for teller in tellers]
        cells = [cell for part_cells, _ in parts for cell in part_cells]
        tables = np.concatenate([np.empty((5, 0, len(edges))), *(table for _, table in parts)], axis=1)
        episodes, known = tables[:2].sum(axis=2)
        # A cell that is the whole of its group is that group.
        is_kept = (episodes >= min_cell) & (episodes < known)
        is_kept &= np.array([cell.group != OTHER for cell in cells], np.bool_)
        kept_cells = [cells[place] for place in np.flatnonzero(is_kept)]
        episodes, known, cases, expected, variance = tables[:, is_kept]
        all_cases = np.bincount(stretch, book.cases, len(edges)).astype(np.float64)
        return cls(edges, kept_cells, episodes, known, cases, expected, variance, all_cases)

    def without_cells(self) -> Self:
        """Return a census in which there is nothing to scan."""
        return replace(self, cells=[])


class _Teller:
    """Adds up the episodes of one grouping, into tables in the order of those of `CellCensus`."""

    def __init__(
        self,
        book: Casebook,
        expectation: Expectation,
        grouping: Grouping,
        stretch: NDArray[np.intp],
        stretches: int,
    ) -> None:
        self._grouping = grouping
        # The last group holds the episodes that are in none.
        self._shape = (len(grouping.names) + 1, stretches)
        self._slot = grouping.places * stretches + stretch
        self._case_rows = np.flatnonzero(book.cases)
        self._expectation = expectation
        self._index = np.empty(len(book), np.intp)

    def of_groups(self) -> tuple[list[PatientCell], Floats]:
        """Count each group as a whole."""
        grouping = self._grouping
        episodes, *outcomes = self._sums(self._slot, 1, is_exact=True)[:, 0]
        known = (episodes if grouping.by == SUBGROUP else episodes[:-1]).sum(axis=0)
        tables = np.array([episodes, np.broadcast_to(known, episodes.shape), *outcomes])
        return [PatientCell.of_group(grouping.by, name) for name in grouping.names], tables[:, :-1]

    def of_feature(self, cut: Cut) -> tuple[list[PatientCell], Floats]:
        """Count a feature's cells within each group."""
        grouping = self._grouping
        codes = cut.takes_in.shape[1]
        np.multiply(cut.codes, self._shape[0] * self._shape[1], self._index, dtype=np.intp)
        self._index += self._slot
        by_code = self._sums(self._index, codes, is_exact=not grouping.by)[:, :, :-1].reshape(4, codes, -1)
        could_be_in = np.tile(np.arange(codes) > BLANK_CODE, (len(cut.cells), 1))
        could_be_in[0, BLANK_CODE] = True
        episodes, *outcomes = cut.takes_in.astype(np.float64) @ by_code
        tables = np.array([episodes, could_be_in @ by_code[0], *outcomes]).reshape(5, -1, self._shape[1])
        if not grouping.by:
            return cut.cells, tables
        return [
            replace(cell, by=grouping.by, group=name) for cell in cut.cells for name in grouping.names
        ], tables

    def _sums(self, index: NDArray[np.intp], codes: int, *, is_exact: bool) -> Floats:
        """Return the episodes, cases, expected cases and variance, as `sums[which, code, group, stretch]`.

        Unless it `is_exact`, the variance is that of a Poisson count, which is never too small.
        """
        size = codes * self._shape[0] * self._shape[1]
        expected = np.bincount(index, self._expectation.mean, size)
        sums = [
            np.bincount(index, None, size),
            np.bincount(index[self._case_rows], None, size),
            expected,
            np.bincount(index, self._expectation.variance, size) if is_exact else expected,
        ]
        return np.array(sums, np.float64).reshape(4, codes, *self._shape)
