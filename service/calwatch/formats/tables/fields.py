"""Reads a table's columns as event fields, and keeps each row's first fault."""

from collections.abc import Callable
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from calwatch.config.inputs import DateOrder
from calwatch.events.inputs import MAX_TEXT, match_key
from calwatch.events.times import LONG_AGO
from calwatch.formats.dates import parse_any_time
from calwatch.formats.mapping import TIME_FIELDS, FeedMapping
from calwatch.formats.tables.table import Distinct, Table
from calwatch.formats.tables.times import iso_times, settle_order, spans
from calwatch.formats.values import is_missing

Mask = NDArray[np.bool_]

_BETWEEN = "\x1f"
_EXPONENT = r"^\d(?:[.,]\d+)?[eE]\+\d+$"
_LOST_DIGITS = "is written with an exponent, so a spreadsheet has dropped digits; export the column as text"


class Fields:
    """Arrow reads a clean column in one step. In any other, Python reads each distinct value once."""

    def __init__(self, table: Table, mapping: FeedMapping) -> None:
        self._table, self._mapping = table, mapping
        self._count = len(table.lines)
        self.faulty = np.zeros(self._count, bool)
        self.causes = np.full(self._count, None)

    def refuse(self, rows: Mask, field: str, cause: str | NDArray[np.object_]) -> None:
        if (rows := rows & ~self.faulty).any():
            prefix = f"{self._mapping.label(field)}: "
            self.causes[rows] = prefix + (cause if isinstance(cause, str) else cause[rows])
            self.faulty |= rows

    def column(self, field: str) -> pa.Array | None:
        if field in self._mapping.constants:
            return pa.repeat(pa.scalar(self._mapping.constants[field], pa.large_string()), self._count)
        return self._table.columns.get(self._mapping.places.get(field, ""))

    def names(self, field: str) -> NDArray[np.object_]:
        """Text with few distinct values, or None."""
        return self._each(field, lambda raw: self._mapping.parse(field, raw), None, object)

    def codes(self) -> NDArray[np.object_]:
        """The codes or models, or None. A slip of the hand must not pass for a code of no interest."""
        field, book = self._mapping.code_field, self._mapping.book

        def parse(raw: str) -> object:
            key = match_key(raw)
            if (meant := key.rstrip(".,;")) in book.names and not book.matching(key):
                raise ValueError(f"differs from {meant} only by a final punctuation mark")
            return self._mapping.parse(field, raw)

        return self._each(field, parse, None, object)

    def ids(self, field: str) -> tuple[NDArray[np.object_], Mask]:
        """Text with many distinct values, or None; and where it is None."""
        if (column := self.column(field)) is None or not self._count:
            return np.full(self._count, None), np.ones(self._count, bool)
        column = pc.utf8_trim_whitespace(column)
        if _holds(column, b'="'):  # The formula by which exporters keep leading zeros from Excel.
            column = pc.replace_substring_regex(column, r'^="(.*)"$', r"\1")
        if _holds(column, b"+"):
            self.refuse(_mask(pc.match_substring_regex(column, _EXPONENT)), field, _LOST_DIGITS)
        words = self._mapping.missing_words(field)
        missing = _mask(pc.is_in(pc.ascii_lower(column), pa.array(words, column.type)))
        # One empty cell makes pandas write a column of whole numbers as 17.0.
        if _holds(column, b".0") and (_mask(pc.match_substring_regex(column, r"^\d+\.0$")) | missing).all():
            column = pc.utf8_slice_codeunits(column, 0, -2)
        self.refuse(
            pc.utf8_length(column).to_numpy() > MAX_TEXT, field, f"is longer than {MAX_TEXT} characters"
        )
        ids = column.to_numpy(zero_copy_only=False, writable=True)
        ids[missing] = None
        return ids, missing

    def truths(self, field: str, among: Mask | None = None) -> NDArray[np.float64]:
        """1, 0, or NaN where there is no value."""
        column = self.column(field)
        is_unused = column is None or all(map(is_missing, column.unique().to_pylist()))
        if is_unused and not self._mapping.own_words(field):
            return np.full(self._count, np.nan)
        return self._each(field, lambda raw: self._mapping.parse(field, raw), np.nan, float, among)

    def risks(self) -> NDArray[np.float64]:
        """Probabilities, or NaN where there is no value."""
        column = self.column("risk")
        source = self._mapping.source
        if column is not None and source.risk_scale in (None, "probability") and not source.points:
            try:
                column[:100].cast(pa.float64())
                risks: NDArray[np.float64] = column.cast(pa.float64()).to_numpy()
                if ((risks >= 0) & (risks <= 1)).all():
                    return risks + 0.0
            except pa.ArrowInvalid:
                pass
        return self._each("risk", lambda raw: self._mapping.parse("risk", raw), np.nan, float)

    def decimal_mark(self) -> str | None:
        """The mark that the risks are written with."""
        column = self.column("risk")
        return next((mark for mark in ",." if column is not None and _holds(column, mark.encode())), None)

    def times(self, field: str) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
        """Microseconds, or `LONG_AGO` where there is no value; and the length of each date's day."""
        mapping, is_offset = self._mapping, field == "time" and self._mapping.origin
        if (column := self.column(field)) is None:
            return np.full(self._count, LONG_AGO), np.zeros(self._count, np.uint8)
        if not is_offset and (found := iso_times(column, mapping.zone)):
            return found
        order = self._date_order
        if is_offset and isinstance(mapping.origin, str):
            between = pa.scalar(_BETWEEN, column.type)
            column = pc.binary_join_element_wise(self._table.columns[mapping.origin], column, between)

        def parse(raw: str) -> datetime | None:
            if is_offset:
                origin, _, offset = raw.rpartition(_BETWEEN)
                return mapping.time_since(origin, offset, order)
            return None if is_missing(raw) else parse_any_time(raw, mapping.source.time_format, order)

        distinct = Distinct(column)
        starts, hours = spans(self._parsed(field, distinct, parse), mapping.zone)
        return distinct.spread(starts, np.int64), distinct.spread(hours, np.uint8)

    @cached_property
    def _date_order(self) -> DateOrder:
        if declared := self._mapping.source.date_order:
            return declared
        found = {self._mapping.label(field): self.column(field) for field in TIME_FIELDS}
        if origin := self._mapping.origin:
            found[self._mapping.label("time")] = self._table.columns.get(str(origin))
        numeric = r"^\s*\d\d?[-/.]"
        columns = {
            name: Distinct(column)
            for name, column in found.items()
            if column is not None and _mask(pc.match_substring_regex(column, numeric)).any()
        }
        return settle_order(columns, self._table.lines, f"inputs.{self._mapping.feed}")

    def _each(
        self, field: str, parse: Callable[[str], Any], missing: Any, dtype: type, among: Mask | None = None
    ) -> NDArray[Any]:
        if (column := self.column(field)) is None:
            return np.full(self._count, missing, dtype)
        distinct = Distinct(column)
        results = self._parsed(field, distinct, parse, among)
        return distinct.spread((missing if result is None else result for result in results), dtype)

    def _parsed(
        self, field: str, distinct: Distinct, parse: Callable[[str], Any], among: Mask | None = None
    ) -> list[Any]:
        """A result for each distinct value, or None."""
        results, causes = [], {}
        for raw in distinct.values:
            try:
                results.append(parse(raw))
            except ValueError as error:
                results.append(None)
                causes[raw] = str(error)
        if causes:
            refused = distinct.map(causes.__contains__, bool)
            self.refuse(refused if among is None else refused & among, field, distinct.map(causes.get))
        return results


def _holds(column: pa.Array, text: bytes) -> bool:
    """False only if no cell holds the text. Far quicker than a search of each cell."""
    data = column.buffers()[2]
    return data is not None and text in data.to_pybytes()


def _mask(flags: pa.Array) -> Mask:
    mask: Mask = flags.to_numpy(zero_copy_only=False)
    return mask
