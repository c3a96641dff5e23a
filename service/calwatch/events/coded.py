"""Columns that repeat themselves, kept so that Python need not look at every row."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from calwatch.events.features import FeatureTable

Column = TypeVar("Column", NDArray[Any], "Coded", FeatureTable)


def constant(value: object, count: int, dtype: DTypeLike = object) -> NDArray[Any]:
    """Make a column that repeats one value. It takes no memory and cannot be written to."""
    cell = np.array(value, dtype)
    if cell.dtype.hasobject:
        return np.broadcast_to(cell, count)
    # This is the same in a tenth of the time, and small steps make many.
    return np.ndarray(count, cell.dtype, cell.tobytes(), strides=(0,))


def is_constant(column: NDArray[Any]) -> bool:
    """Tell whether a column was made by `constant` and has at least one row."""
    return column.ndim == 1 and not column.strides[0] and not column.flags.writeable and len(column) > 0


def taken(column: Column, rows: NDArray[np.integer[Any]]) -> Column:
    """Select rows of any kind of column by number. A constant column stays a constant one."""
    if isinstance(column, FeatureTable):
        return column[rows]
    if isinstance(column, Coded):
        return Coded(column.values, taken(column.places, rows))
    if column.flags.writeable or not is_constant(column):
        return column.take(rows, 0)
    # A slice of a constant column is one too, and far quicker to make.
    return column[: len(rows)] if len(rows) <= len(column) else np.broadcast_to(column[:1], len(rows))


@dataclass(frozen=True, eq=False)
class Coded:
    """A dictionary-encoded column of Python objects: row i holds `values[places[i]]`.

    A value may be listed twice, or be used by no row.

    >>> wards = Coded.of(["icu", None, "icu"])
    >>> wards.values.tolist(), wards.map(bool, bool).tolist(), wards[1:].tolist()
    (['icu', None], [True, False, True], [None, 'icu'])
    """

    values: NDArray[np.object_]
    places: NDArray[np.integer[Any]]

    @classmethod
    def of(cls, cells: Sequence[Hashable]) -> Self:
        """Encode a sequence of cells, listing each distinct one once."""
        known = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
        if len(known) == 1:
            return cls.repeated(cells[0], len(cells))
        return cls.listed(list(known), np.fromiter(map(known.__getitem__, cells), np.int32, len(cells)))

    @classmethod
    def listed(cls, values: Sequence[object], places: NDArray[np.integer[Any]] | None = None) -> Self:
        """Make a column from values and each row's place among them, by default one row for each value."""
        return cls(
            np.fromiter(values, object, len(values)), np.arange(len(values)) if places is None else places
        )

    @classmethod
    def repeated(cls, value: object, count: int) -> Self:
        """Make a column of `count` rows that all hold one value."""
        return cls.listed([value], constant(0, count, np.int32))

    @classmethod
    def concat(cls, parts: Sequence[Self]) -> Self:
        """Join one or more columns end to end. Their lists of values are joined too, and not merged."""
        if all(len(part.values) == 1 and part.values[0] == parts[0].values[0] for part in parts):
            return cls.repeated(parts[0].values[0], sum(map(len, parts)))
        # Or joining a table to a part of itself would double the list each time.
        parts = [part.used() if len(part.values) > len(part) else part for part in parts]
        starts = np.cumsum([0, *(len(part.values) for part in parts[:-1])]).tolist()
        places = [part.places + start for part, start in zip(parts, starts, strict=True)]
        return cls(np.concatenate([part.values for part in parts]), np.concatenate(places))

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, rows: NDArray[Any] | slice) -> Self:
        """Select rows by a slice, a mask or their numbers."""
        if isinstance(rows, slice):
            return type(self)(self.values, self.places[rows])
        if rows.dtype == bool:
            rows = np.flatnonzero(rows)
        return type(self)(self.values, taken(self.places, rows))

    def tolist(self) -> list[Any]:
        cells: list[Any] = self.values[self.places].tolist()
        return cells

    def used(self) -> Self:
        """Return an equal column that lists only the values that some row has."""
        if len(self.values) == 1 and len(self):
            return self
        is_used = np.zeros(len(self.values), bool)
        is_used[self.places] = True
        if is_used.all():
            return self
        new_places = is_used.cumsum() - 1
        return type(self)(self.values[is_used], new_places[self.places])

    def merged(self) -> Self:
        """Return an equal column that lists each value once, and only those that some row has."""
        if len(self.values) == 1:
            return self
        column = self.used()
        distinct = self.of(column.values.tolist())
        return type(self)(distinct.values, taken(distinct.places, column.places))

    def paired_with(self, other: Self) -> Self:
        """Return a column of the pair of values that each row has in the two. Only those pairs are listed."""
        if len(other.values) == 1:
            column = self.used()
            return self.listed([(value, other.values[0]) for value in column.values], column.places)
        numbers = self.places * np.int64(len(other.values)) + other.places
        pairs, places = np.unique(numbers, return_inverse=True)
        left, right = np.divmod(pairs, max(1, len(other.values)))
        return self.listed(list(zip(self.values[left], other.values[right], strict=True)), places)

    def or_else(self, other: Self) -> Self:
        """Return a column that has the other's value in each row where this one has none."""
        places = np.where(self.present, self.places, other.places.astype(np.intp) + len(self.values))
        return type(self)(np.append(self.values, other.values), places)

    def spread(self, results: NDArray[Any]) -> NDArray[Any]:
        """Turn an array with one result for each of `values` into one with a result for each row."""
        return results.repeat(len(self), axis=0) if len(results) == 1 else results.take(self.places, axis=0)

    def map(self, function: Callable[[Any], object], dtype: DTypeLike) -> NDArray[Any]:
        """Return a function's result for each row, calling it only once for each of `values`."""
        return self.spread(np.fromiter(map(function, self.values), dtype, len(self.values)))

    def among(self, wanted: Iterable[Hashable]) -> NDArray[np.bool_]:
        """Mark the rows whose value is one of those wanted."""
        return self.map(set(wanted).__contains__, bool)

    @property
    def present(self) -> NDArray[np.bool_]:
        """Mark the rows that are neither None nor empty."""
        return self.spread(self.values.astype(bool))

    def distinct(self) -> set[Any]:
        """Return the values that at least one row has."""
        return set(self.used().values.tolist())
