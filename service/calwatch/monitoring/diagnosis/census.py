"""Every cell's episodes and cases in each stretch of days, which is all that the first look at it needs."""

import math
from collections.abc import Iterator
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
_MOST_CROSSED = 64

# Some cells, with their rows of each table.
_Part = tuple[list[PatientCell], Floats]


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
        tellers = [
            _Teller(book, expectation, groupings, stretch, len(edges))
            for groupings in _in_bundles(divisions.groupings)
        ]
        parts = [part for teller in tellers for part in teller.of_groups()]
        for key, values in divisions.features.items():
            cut = cut_feature(book, key, values, divisions.logged_from(key), since_day)
            for teller in tellers:
                parts += teller.of_feature(cut, for_everyone=teller is tellers[0])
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


def _in_bundles(groupings: list[Grouping]) -> list[list[Grouping]]:
    """Bundle groupings that cross into few enough groups for one pass over the episodes to count them all."""
    bundles: list[list[Grouping]] = [[]]
    for grouping in groupings:
        crossed = math.prod(len(member.names) + 1 for member in (*bundles[-1], grouping))
        if bundles[-1] and crossed > _MOST_CROSSED:
            bundles.append([])
        bundles[-1].append(grouping)
    return bundles


class _Teller:
    """Adds up the episodes by some groupings, into tables in the order of those of `CellCensus`."""

    def __init__(
        self,
        book: Casebook,
        expectation: Expectation,
        groupings: list[Grouping],
        stretch: NDArray[np.intp],
        stretches: int,
    ) -> None:
        self._groupings = groupings
        # The last group of each grouping holds the episodes that are in none.
        self._shape = (*(len(grouping.names) + 1 for grouping in groupings), stretches)
        places = [*(grouping.places for grouping in groupings), stretch]
        self._slot = np.asarray(np.ravel_multi_index(places, self._shape))
        self._case_rows = np.flatnonzero(book.cases)
        self._expectation = expectation
        self._index = np.empty(len(book), np.intp)

    def of_groups(self) -> Iterator[_Part]:
        """Count each group as a whole."""
        for grouping, sums in self._by_grouping(self._sums(self._slot, 1)):
            episodes, *outcomes = sums[:, 0]
            known = (episodes if grouping.by == SUBGROUP else episodes[:-1]).sum(axis=0)
            tables = np.array([episodes, np.broadcast_to(known, episodes.shape), *outcomes])
            yield [PatientCell.of_group(grouping.by, name) for name in grouping.names], tables[:, :-1]

    def of_feature(self, cut: Cut, *, for_everyone: bool) -> Iterator[_Part]:
        """Count a feature's cells within each group, and if asked among everyone."""
        codes = cut.takes_in.shape[1]
        stretches = self._shape[-1]
        np.multiply(cut.codes, math.prod(self._shape), self._index, dtype=np.intp)
        self._index += self._slot
        crossed = self._sums(self._index, codes)
        could_be_in = np.tile(np.arange(codes) > BLANK_CODE, (len(cut.cells), 1))
        could_be_in[0, BLANK_CODE] = True

        def tables(sums: Floats) -> Floats:
            by_code = sums.reshape(4, codes, -1)
            episodes, *outcomes = cut.takes_in.astype(np.float64) @ by_code
            return np.array([episodes, could_be_in @ by_code[0], *outcomes]).reshape(5, -1, stretches)

        if for_everyone:
            yield cut.cells, tables(crossed.reshape(4, codes, -1, stretches).sum(axis=2))
        for grouping, sums in self._by_grouping(crossed):
            cells = [
                PatientCell(cell.what, cell.feature, cell.value, grouping.by, name)
                for cell in cut.cells
                for name in grouping.names
            ]
            yield cells, tables(sums[:, :, :-1])

    def _sums(self, index: NDArray[np.intp], codes: int) -> Floats:
        """Sum the episodes, cases, expected and variance, as `sums[which, code, *groups, stretch]`."""
        size = codes * math.prod(self._shape)
        mean, variance = self._expectation
        expected = np.bincount(index, mean, size)
        sums = [
            np.bincount(index, None, size),
            np.bincount(index[self._case_rows], None, size),
            expected,
            expected if variance is mean else np.bincount(index, variance, size),
        ]
        return np.array(sums, np.float64).reshape(4, codes, *self._shape)

    def _by_grouping(self, crossed: Floats) -> Iterator[tuple[Grouping, Floats]]:
        """Give each grouping its own sums, as `sums[which, code, group, stretch]`."""
        axes = range(2, 2 + len(self._groupings))
        for axis, grouping in zip(axes, self._groupings, strict=True):
            yield grouping, crossed.sum(axis=tuple(other for other in axes if other != axis))
