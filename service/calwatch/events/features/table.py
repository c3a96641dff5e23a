"""The features of many scores, as one column of a larger table."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.events.features.cells import (
    BLANK,
    Cells,
    as_numbers,
    category_cell,
    number_cells,
    shortest_numbers,
)


@dataclass(frozen=True, eq=False)
class FeatureTable:
    """A row for each score, and a column for each feature. A feature that it lacks is blank in every row.

    >>> table = FeatureTable.of({"lactate": [2.5, None], "sex": ["F", "M"]})
    >>> table.keys, table[1:].values("sex"), table.values("lactate"), table.values("age")
    (('lactate', 'sex'), ['M'], [2.5, None], [None, None])
    """

    keys: tuple[str, ...]
    """The `match_key` of each feature, in alphabetical order."""
    cells: Cells
    """`cells[row, place]` is a value of the feature `keys[place]`. See `cells.py`."""
    spellings: Mapping[int, str] = field(default_factory=dict)
    """The text of categories, by their cells. One that is not listed is known only by its cell."""

    @classmethod
    def none(cls, count: int) -> Self:
        """Make a table of `count` rows that has no features."""
        return cls((), np.empty((count, 0), np.uint32))

    @classmethod
    def of(cls, columns: Mapping[str, Sequence[float | str | None] | NDArray[Any]]) -> Self:
        """Make a table from one or more columns, by key. Each holds numbers, categories and None or NaN."""
        keys = tuple(sorted(columns))
        spellings: dict[int, str] = {}
        cells = np.column_stack([_cells_of(columns[key], spellings) for key in keys])
        return cls(keys, cells, spellings)

    @classmethod
    def concat(cls, parts: Sequence[Self]) -> Self:
        """Join one or more tables end to end. It has every feature that any of them has."""
        with_keys = [part for part in parts if part.keys]
        if not with_keys:
            return cls.none(sum(map(len, parts)))
        keys = tuple(sorted({key for part in with_keys for key in part.keys}))
        spellings: dict[int, str] = {}
        for part in with_keys:
            for cell, text in part.spellings.items() - spellings.items():
                # Of two spellings, the first in the alphabet is kept, so that no order matters.
                spellings[cell] = min(text, spellings.get(cell, text))
        return cls(keys, np.concatenate([part.with_keys(keys).cells for part in parts]), spellings)

    @classmethod
    def scattered(cls, parts: Sequence[tuple[NDArray[np.intp], Self]], count: int) -> Self:
        """Make a table of `count` rows, given some tables and the rows that each fills. Others are blank."""
        if not parts:
            return cls.none(count)
        joined = cls.concat([table for _, table in parts])
        cells = np.full((count, len(joined.keys)), BLANK, np.uint32)
        cells[np.concatenate([rows for rows, _ in parts])] = joined.cells
        return cls(joined.keys, cells, joined.spellings)

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, rows: NDArray[Any] | slice) -> Self:
        """Select rows by a slice, a mask or their numbers."""
        is_by_number = not isinstance(rows, slice) and rows.dtype != bool
        if is_by_number and not self.keys:
            return self.none(len(rows))  # type: ignore[arg-type]
        # `take` copies whole rows, and is the quicker.
        cells = self.cells.take(rows, 0) if is_by_number else self.cells[rows]  # type: ignore[arg-type]
        return type(self)(self.keys, cells, self.spellings)

    def with_keys(self, keys: Iterable[str]) -> Self:
        """Return a table of just these features."""
        wanted = tuple(sorted(keys))
        if wanted == self.keys:
            return self
        cells = np.full((len(self), len(wanted)), BLANK, np.uint32)
        place_of = {key: place for place, key in enumerate(self.keys)}
        shared = [place for place, key in enumerate(wanted) if key in place_of]
        if shared:
            cells[:, shared] = self.cells[:, [place_of[wanted[place]] for place in shared]]
        return type(self)(wanted, cells, self.spellings)

    def spelled(self, spellings: Mapping[int, str]) -> Self:
        """Return the same rows with these spellings in place of their own."""
        return type(self)(self.keys, self.cells, spellings)

    def column(self, key: str) -> Cells:
        """Return the cells of one feature."""
        if key not in self.keys:
            return np.full(len(self), BLANK, np.uint32)
        return self.cells[:, self.keys.index(key)]

    def values(self, key: str) -> list[float | str | None]:
        """Return one feature as Python values. A category with no spelling is `UNSPELLED`."""
        distinct, places = np.unique(self.column(key), return_inverse=True)
        values: list[float | str | None] = np.array(self._values_of(distinct), object)[places].tolist()
        return values

    def value_of(self, cell: int) -> float | str | None:
        """Return what one cell holds: None for a blank, a number in its shortest form, or a category."""
        return self._values_of(np.array([cell], np.uint32))[0]

    def _values_of(self, cells: Cells) -> list[float | str | None]:
        values: list[float | str | None] = shortest_numbers(cells).tolist()
        for place in np.flatnonzero(np.isnan(as_numbers(cells))).tolist():
            cell = int(cells[place])
            values[place] = None if cell == BLANK else self.spellings.get(cell, UNSPELLED)
        return values


UNSPELLED = "(other)"
"""What a category is called if its text was not kept."""


def _cells_of(column: Sequence[float | str | None] | NDArray[Any], spellings: dict[int, str]) -> Cells:
    """Turn one column into cells, and add its categories to `spellings`."""
    if isinstance(column, np.ndarray) and column.dtype.kind in "fiub":
        return number_cells(column.astype(np.float64))
    values = list(column)
    cells = number_cells([np.nan if value is None or isinstance(value, str) else value for value in values])
    cell_of = {str(text): category_cell(text) for text in set(values) if isinstance(text, str)}
    for text, cell in cell_of.items():
        spellings[cell] = min(text, spellings.get(cell, text))
    rows = [row for row, value in enumerate(values) if isinstance(value, str)]
    cells[rows] = [cell_of[str(values[row])] for row in rows]
    return cells
