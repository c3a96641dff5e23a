"""Builds a table of features a column at a time, by the same rules for files and for topics."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from types import NoneType

import numpy as np
from numpy.typing import NDArray

from calwatch.events.features.cells import BLANK, Cells, category_cell, number_cells
from calwatch.events.features.screening import are_unfit, is_no_category
from calwatch.events.features.table import FeatureTable
from calwatch.events.features.values import feature_value

# As for a covariate, a number from this size on is missing.
_TOO_LARGE = 1e100
_NUMERIC = {float, int, bool, NoneType}
# Longer text is cut before it is remembered. A category is far shorter still.
_LONGEST_READ = 1_000
# Columns are turned into rows so many at a time, which fit in the processor's cache.
_CACHED_ROWS = 2_000


def finite_cells(numbers: NDArray[np.float64]) -> Cells:
    """Turn numbers into cells. One that is infinite, or as good as that, becomes a blank."""
    cells = number_cells(numbers)
    cells[(numbers >= _TOO_LARGE) | (numbers <= -_TOO_LARGE)] = BLANK
    return cells


def _cells_of_numbers(values: Sequence[object]) -> Cells:
    """Turn values that are not text into cells. Any that is no number becomes a blank."""
    if set(map(type, values)) <= _NUMERIC:
        with suppress(OverflowError):  # JSON can write a whole number that no float holds.
            return finite_cells(np.array(values, float))
    return number_cells(np.array(list(map(feature_value, values)), float))


class Gatherer:
    """Takes the columns of some rows, and gives their `table`.

    A column that is `screened` was taken by `features: all`, and loses the values that may identify someone.
    """

    def __init__(self, count: int, own_ids: Sequence[Cells]) -> None:
        """`own_ids` has the `cells_of_ids` of the rows' patients and encounters, if anything is screened."""
        self._count = count
        self._own_ids = own_ids
        self._columns: dict[str, Cells] = {}
        self._spellings: dict[int, str] = {}

    def cells_of(self, values: Sequence[object], *, screened: bool) -> Cells:
        """Turn values of any kind into cells, and note how their categories are spelled."""
        if str not in set(map(type, values)):
            return _cells_of_numbers(values)
        texts = {value for value in values if type(value) is str}
        read = {text: _read(text[:_LONGEST_READ], screened) for text in texts}
        cells = _cells_of_numbers([read[value][0] if type(value) is str else value for value in values])
        cell_of = {text: cell for text, (_, cell, _) in read.items() if cell}
        if cell_of:
            categories = np.array([cell_of.get(v, 0) if type(v) is str else 0 for v in values], np.uint32)
            cells = np.where(categories > 0, categories, cells)
            for _, cell, spelling in read.values():
                if cell:
                    self._spellings[cell] = min(spelling, self._spellings.get(cell, spelling))
        return cells

    def add(self, key: str, cells: Cells, *, screened: bool) -> None:
        """Add a column. If its key has one already, it only fills that one's blanks."""
        if screened:
            is_unfit = are_unfit(cells, self._own_ids)
            if is_unfit.any():
                lost = cells[is_unfit]
                cells = np.where(is_unfit, np.uint32(BLANK), cells)
                self._forget_spellings(np.setdiff1d(lost, cells).tolist())
        if key in self._columns:
            cells = np.where(self._columns[key] == BLANK, cells, self._columns[key])
        self._columns[key] = cells

    def _forget_spellings(self, cells: list[int]) -> None:
        """Drop the spellings of these cells, unless an earlier column has them."""
        spelled = np.array([cell for cell in cells if cell in self._spellings], np.uint32)
        for column in self._columns.values():
            spelled = spelled[~np.isin(spelled, column)] if len(spelled) else spelled
        for cell in spelled.tolist():
            del self._spellings[cell]

    def table(self) -> FeatureTable:
        """Return the columns so far as a table."""
        if not self._columns:
            return FeatureTable.none(self._count)
        keys = tuple(sorted(self._columns))
        cells = np.empty((self._count, len(keys)), np.uint32)
        for start in range(0, self._count, _CACHED_ROWS):
            rows = slice(start, start + _CACHED_ROWS)
            cells[rows] = np.array([self._columns[key][rows] for key in keys]).T
        return FeatureTable(keys, cells, self._spellings)


@lru_cache(2**14)
def _read(text: str, screened: bool) -> tuple[float | None, int, str]:
    """Read a text as its number, or else as the cell and the spelling of its category. A blank has none."""
    value = feature_value(text)
    if not isinstance(value, str):
        return value, 0, ""
    if screened and is_no_category(value):
        return None, 0, ""
    return None, category_cell(value), value
