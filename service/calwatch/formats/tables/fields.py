"""Reads a table's columns as event fields, and keeps each row's first fault."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import filterfalse
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from calwatch.events.coded import Coded, constant
from calwatch.events.covariates import MISSING
from calwatch.events.inputs import MAX_TEXT
from calwatch.formats.cells.codes import meant_by_typo
from calwatch.formats.cells.columns import whole_code, whole_ids
from calwatch.formats.cells.ids import LOST_DIGITS
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.tables.rows import rows_of_the_feed
from calwatch.formats.tables.table import Distinct, Table, distinct_texts
from calwatch.formats.tables.times.fields import TimeFields
from calwatch.formats.tables.whole import WholeFile
from calwatch.formats.values import is_missing

Mask = NDArray[np.bool_]
Answer = TypeVar("Answer")

# What people type for "the same as above".
_DITTO_MARKS = ('"', "''", "〃", "\N{RIGHT DOUBLE QUOTATION MARK}", "„", '-"-', "ditto", "Ditto")
_IS_DITTO = "is a ditto mark; give each row its own value"


class Fields:
    """Reads the columns of one table by field, and notes which rows are faulty and why.

    Arrow reads a clean column in one step. In any other, Python reads each distinct value once. `faulty`
    marks the rows with a fault so far. By row number, `causes` has the first fault of each, and
    `faulty_fields` the field that it is in.
    """

    def __init__(self, table: Table, mapping: FeedMapping, whole: WholeFile | None = None) -> None:
        """`whole` is the file, if the table is only a part of it."""
        self.table = table
        self._mapping = mapping
        self._is_part = whole is not None
        # A table that is the whole file has nothing to read again, but still keeps its answers.
        self._whole = whole or WholeFile(tuple)
        self._count = len(table.lines)
        self.faulty = np.zeros(self._count, bool)
        self.causes: dict[int, str] = {}
        self.faulty_fields: dict[int, str] = {}

    def of_other_rows(self, table: Table) -> "Fields":
        """Return the reader of more rows of the same file, which goes by what this one has found out."""
        fields = Fields(table, self._mapping, self._whole)
        fields._is_part = self._is_part
        return fields

    def refuse(self, rows: Mask, field: str, cause: str | NDArray[np.object_]) -> None:
        """Mark rows as faulty in a field, with one cause or an array of one for each row of the table.

        A row that is already faulty keeps its earlier cause.
        """
        new = np.flatnonzero(rows & ~self.faulty)
        if len(new):
            prefix = f"{self._mapping.label(field)}: "
            causes = [prefix + cause] * len(new) if isinstance(cause, str) else prefix + cause[new]
            self.causes.update(zip(new.tolist(), causes, strict=True))
            self.faulty_fields.update(dict.fromkeys(new.tolist(), field))
            self.faulty |= rows

    def ask(self, question: str, answer: Callable[[Iterator["Fields"]], Answer]) -> Answer:
        """Return what `answer` makes of all the file's parts. It is worked out once for each `question`."""

        def parts(tables: Iterator[Table]) -> Iterator[Fields]:
            if not self._is_part:
                yield self
                return
            for table in tables:
                yield Fields(rows_of_the_feed(table, self._mapping).table, self._mapping, self._whole)

        return self._whole.ask(question, lambda tables: answer(parts(tables)))

    def everywhere(self, question: str, holds: Callable[["Fields"], bool]) -> bool:
        """Tell whether something holds of every part. The others are read only if it holds of this one."""
        return holds(self) and (not self._is_part or self.ask(question, lambda parts: all(map(holds, parts))))

    def column(self, field: str) -> pa.Array | None:
        """Return a field's cells as text, or None if it is neither in the table nor a constant."""
        if field in self._mapping.constants:
            return pa.repeat(pa.scalar(self._mapping.constants[field], pa.large_string()), self._count)
        return self.table.columns.get(self._mapping.places.get(field, ""))

    def names(self, field: str) -> Coded:
        """Read a field that has few distinct values, with None where it has no value."""
        return self._coded(field, lambda raw: self._mapping.parse(field, raw))

    def codes(self) -> Coded:
        """Read the codes or models, with None where there is none.

        A listed code with a stray final punctuation mark is refused, or it would pass for one of no interest.
        """
        field = self._mapping.code_field
        book = self._mapping.book

        def parse(raw: str) -> object:
            if raw.strip() in _DITTO_MARKS:
                raise ValueError(_IS_DITTO)
            if meant := meant_by_typo(raw, book):
                raise ValueError(f"differs from {meant} only by a final punctuation mark")
            code = self._mapping.parse(field, raw)
            return whole_code(code, book, self) if code and field == "code" else code

        return self._coded(field, parse)

    def ids(self, field: str) -> Coded:
        """Read a text field that has many distinct values, with None where it has no value."""
        if self.column(field) is None or not self._count:
            return Coded.repeated(None, self._count)
        texts, places, missing = self._id_texts(field)
        if any(_holds(texts, mark) for mark in (b".", b",", b"+")):
            texts, is_lost = whole_ids(texts, self, field)
            self.refuse(is_lost[places], field, LOST_DIGITS)
        is_long = pc.utf8_length(texts).to_numpy() > MAX_TEXT
        if is_long.any():
            self.refuse(is_long[places], field, f"is longer than {MAX_TEXT} characters")
        if missing.any():
            is_ditto = _mask(pc.is_in(texts, pa.array(_DITTO_MARKS, texts.type)))
            self.refuse(is_ditto[places], field, _IS_DITTO)
        ids = texts.to_numpy(zero_copy_only=False, writable=True)
        ids[missing] = None
        return Coded(ids, places)

    def _id_texts(self, field: str) -> tuple[pa.Array, NDArray[np.int32], Mask]:
        """Return a field's distinct cells, each row's place among them, and which of them hold no id."""
        texts, places = distinct_texts(self.column(field))
        texts = pc.utf8_trim_whitespace(texts)
        if _holds(texts, b'="'):  # The formula by which exporters keep leading zeros from Excel.
            texts = pc.replace_substring_regex(texts, r'^="(.*)"$', r"\1")
        words = pa.array([*self._mapping.missing_words(field), *_DITTO_MARKS], texts.type)
        return texts, places, _mask(pc.is_in(pc.ascii_lower(texts), words))

    def truths(self, field: str, among: Mask | None = None) -> NDArray[np.float64]:
        """Read a field of yes and no as 1 and 0, with NaN where there is no value.

        With `among`, only those rows can be refused. The result may be read-only.
        """
        words = self._mapping.missing_words(field)
        is_unused = not self._mapping.site_words(field) and (
            self.is_all_missing(field, words)
            or self.everywhere(f"{field} unused", lambda part: part.is_all_missing(field, MISSING))
        )
        if is_unused:
            return constant(np.nan, self._count, float)
        return self._numbers(field, among)

    def is_all_missing(self, field: str, words: frozenset[str]) -> bool:
        """Tell whether a field is absent, or has nothing but these words for no value."""
        column = self.column(field)
        return column is None or all(is_missing(cell, words) for cell in column.unique().to_pylist())

    def risks(self) -> NDArray[np.float64]:
        """Read the risks as probabilities, with NaN where there is no value."""
        column = self.column("risk")
        source = self._mapping.source
        if column is not None and source.risk_scale in (None, "probability") and not source.points:
            try:
                # Arrow goes on through the whole column after a failure, and slowly, so try a little first.
                column[:100].cast(pa.float64())
                risks: NDArray[np.float64] = column.cast(pa.float64()).to_numpy()
                if ((risks >= 0) & (risks <= 1)).all():
                    return risks + 0.0  # The addition turns -0.0 into 0.0.
            except pa.ArrowInvalid:
                pass
        return self._numbers("risk")

    def decimal_mark(self) -> str | None:
        """Return the decimal mark that the file's risks have, if any. If they have both, it is the comma."""

        def shown(parts: Iterator[Fields]) -> str | None:
            risks = (part.column("risk") for part in parts)
            columns = (column for column in risks if column is not None)
            marks = {mark for column in columns for mark in ",." if _holds(column, mark.encode())}
            return min(marks, default=None)

        return self.ask("decimal mark", shown)

    def has_decimal_commas(self) -> bool:
        """Tell whether the risks are written with a comma. Other parts are read if this shows no mark."""
        column = self.column("risk")
        if column is None:
            return False
        return _holds(column, b",") or (not _holds(column, b".") and self.decimal_mark() == ",")

    def times(self, field: str) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
        """Read a field of times as microseconds, with `LONG_AGO` where there is no value.

        Also returns the hours in each that is a date, and 0 for the others.
        """
        return TimeFields(self, self._mapping).read(field)[:2]

    def _coded(self, field: str, parse: Callable[[str], Any]) -> Coded:
        column = self.column(field)
        if column is None:
            return Coded.repeated(None, self._count)
        distinct = Distinct(column)
        return distinct.coded(self.parsed(field, distinct, parse))

    def _numbers(self, field: str, among: Mask | None = None) -> NDArray[np.float64]:
        """Read a field as its mapping does, with NaN where there is no value or a faulty one."""
        column = self.column(field)
        if column is None:
            return np.full(self._count, np.nan)
        distinct = Distinct(column)
        results = self.parsed(field, distinct, partial(self._mapping.parse, field), among)
        return distinct.spread((np.nan if result is None else result for result in results), float)

    def parsed(
        self, field: str, distinct: Distinct, parse: Callable[[str], Any], among: Mask | None = None
    ) -> list[Any]:
        """Parse each distinct value. One that raises `ValueError` gives None, and its rows are refused.

        With `among`, only those rows can be refused.
        """
        known = self._whole.known(field)
        causes = {}
        for raw in filterfalse(known.__contains__, distinct.values):
            try:
                known[raw] = parse(raw)
            except ValueError as error:
                causes[raw] = str(error)
        if causes:
            refused = distinct.map(causes.__contains__, bool)
            self.refuse(refused if among is None else refused & among, field, distinct.map(causes.get))
        return list(map(known.get, distinct.values))


def _holds(column: pa.Array, text: bytes) -> bool:
    """Tell whether some cell may hold a text. False is certain, but True may come from two adjacent cells.

    It searches the column's buffer, which is far quicker than a search of each cell.
    """
    data = column.buffers()[2]
    return data is not None and text in data.to_pybytes()


def _mask(flags: pa.Array) -> Mask:
    mask: Mask = flags.to_numpy(zero_copy_only=False)
    return mask
