"""Columns of text, with the line that each row came from."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from calwatch.events.coded import Coded, constant
from calwatch.formats.refusals import BadRow
from calwatch.formats.values import EXACT_BELOW


@dataclass
class Table:
    """The wanted columns of a file, or of one part of it."""

    columns: dict[str, pa.Array]
    """By the name under which each was asked for. An empty cell is empty text, never null. A column that is
    only a feature may hold floats instead, which may be null."""
    lines: Sequence[int]
    """The line on which each row begins."""
    bad_rows: list[BadRow] = field(default_factory=list)
    """Rows that could not be cut into cells."""
    heartbeats: list[tuple[int, dict[str, Any]]] = field(default_factory=list)
    """The JSON objects that are heartbeats and no rows, each after its line."""
    has_records: bool = False
    """Its rows are JSON objects: none is mere padding, and each may leave out any key."""
    doubts: frozenset[str] = frozenset()
    """Warnings that its cells may not mean what they are read as."""
    links: list[tuple[int, dict[str, Any]]] = field(default_factory=list)
    """The JSON objects that are moved visits or amendments and no rows, each after its line."""
    is_typed: bool = False
    """Its file holds numbers as numbers, so they have been written here with a decimal point."""

    @property
    def line_numbers(self) -> NDArray[np.int64]:
        """`lines` as an array."""
        if isinstance(self.lines, range):
            return np.arange(self.lines.start, self.lines.stop)
        return np.array(self.lines, np.int64)

    def only(self, wanted: NDArray[np.bool_]) -> "Table":
        """Select the rows of a mask."""
        if wanted.all():
            return self
        mask = pa.array(wanted)
        columns = {name: column.filter(mask) for name, column in self.columns.items()}
        return replace(
            self, columns=columns, lines=[self.lines[row] for row in np.flatnonzero(wanted).tolist()]
        )


def text_column(cells: Iterable[str]) -> pa.Array:
    return pa.array(cells, pa.large_string())


def cell_text(value: object) -> str:
    """Write a typed cell as a CSV file would hold it.

    >>> [cell_text(value) for value in (None, 17.0, 0.25, True, date(1990, 7, 4))]
    ['', '17', '0.25', 'true', '1990-07-04']
    """
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, float) and value.is_integer():
        # From 16 digits on, the exponent shows that some may be lost.
        return str(int(value)) if abs(value) < EXACT_BELOW else f"{value:.15e}"
    return value.isoformat() if isinstance(value, date) else str(value).lower()


def distinct_texts(column: pa.Array) -> tuple[pa.Array, NDArray[np.int32]]:
    """Return a column's distinct values, and each row's place among them."""
    encoded = column.dictionary_encode()
    if len(encoded.dictionary) == 1:
        return encoded.dictionary, constant(0, len(column), np.int32)
    return encoded.dictionary, encoded.indices.to_numpy()


class Distinct:
    """A column as its distinct `values`, so that Python reads each only once.

    `codes` gives each row's place among them.
    """

    def __init__(self, column: pa.Array) -> None:
        texts, self.codes = distinct_texts(column)
        self.values: list[str] = texts.to_pylist()

    def coded(self, results: Sequence[object]) -> Coded:
        """Turn one result for each distinct value into a `Coded` column."""
        return Coded.listed(results, self.codes)

    def spread(self, results: Iterable[Any], dtype: type = object) -> NDArray[Any]:
        """Turn one result for each distinct value into an array with one for each row."""
        return np.fromiter(results, dtype, len(self.values)).take(self.codes)

    def map(self, function: Callable[[str], Any], dtype: type = object) -> NDArray[Any]:
        """Return a function's result for each row, calling it once for each distinct value."""
        return self.spread(map(function, self.values), dtype)

    def first_row(self, value: str) -> int:
        """Return the number of the first row that has this value."""
        return int(np.argmax(self.codes == self.values.index(value)))
