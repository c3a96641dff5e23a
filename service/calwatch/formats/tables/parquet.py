"""Parquet files. A row's number stands for its line."""

import os
from collections.abc import Iterator, Sized
from contextlib import suppress
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from calwatch.errors import InputError
from calwatch.formats.blocks import OnRead
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.tables.header import Wanted
from calwatch.formats.tables.table import Table, cell_text, text_column
from calwatch.formats.tables.times.int96 import Int96Columns

# The rows in one part, unless it has over so many columns.
ROWS_AT_ONCE = 250_000
_FEW_COLUMNS = 16
# Arrow is sure to write a whole float below this without an exponent.
_NO_EXPONENT_BELOW = 1e6
_FLOAT32_EXACT_BELOW = 2**24


def read_parquet(
    stream: BinaryIO, mapping: FeedMapping, wanted: Wanted, on_read: OnRead | None
) -> Iterator[Table]:
    """Yield the wanted columns as text, in parts. A file with no rows gives one empty part."""
    try:
        size = stream.seek(0, os.SEEK_END)
        # In nanoseconds, an INT96 such as 9999-12-31 would overflow into some other year.
        file = pyarrow.parquet.ParquetFile(
            stream, buffer_size=2**20, pre_buffer=False, coerce_int96_timestamp_unit="us"
        )
        int96 = Int96Columns(file, mapping)
        empty = flat(file.schema_arrow.empty_table())
        header = empty.column_names
        rows = file.metadata.num_rows
        names = {name: header[index] for name, index in wanted.positions(header, "schema").items()}
        batches = file.iter_batches(
            rows_at_once(names), columns=sorted(set(names.values())), use_threads=False
        )
        tables = (flat(pa.table(batch)) for batch in batches) if rows else [empty]
        fields = {name: heading for name, heading in names.items() if not wanted.is_feature(name)}
        doubts = frozenset(int96.doubts(fields) if rows else ())
        done = 0
        for table in tables:
            columns = {
                name: as_wanted(int96.with_zone(heading, table[heading].combine_chunks()), name, wanted)
                for name, heading in names.items()
            }
            yield Table(columns, range(done + 1, done + table.num_rows + 1), doubts=doubts)
            done += table.num_rows
            if on_read and rows:
                on_read(size * table.num_rows // rows)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError):
        raise InputError("the Parquet file is damaged or cut short") from None


def rows_at_once(columns: Sized) -> int:
    """Return the rows of a part that has these columns. A wide one has fewer, to bound its memory."""
    return max(1, ROWS_AT_ONCE * _FEW_COLUMNS // max(_FEW_COLUMNS, len(columns)))


def flat(table: pa.Table) -> pa.Table:
    """Replace each struct by its members, as columns that are named by their paths."""
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return table


def as_wanted(column: pa.Array, name: str, wanted: Wanted) -> pa.Array:
    """Write a typed column as text, unless it is a feature that holds numbers, or holds no single values."""
    if not wanted.is_feature(name):
        return as_text(column)
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return column.cast(pa.float64(), safe=False)
    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        if not pa.types.is_nested(kind):
            return as_text(column)
    return pa.nulls(len(column), pa.float64())


def as_text(column: pa.Array) -> pa.Array:
    """Write a typed column as a CSV file would hold it, with empty text for null."""
    if pa.types.is_timestamp(column.type):
        # Arrow writes a time that has a zone many times more slowly.
        text = column.cast(pa.timestamp("us"), safe=False).cast(pa.large_string())
        zone = pa.scalar("Z" if column.type.tz else "", text.type)
        no_separator = pa.scalar("", text.type)
        return pc.binary_join_element_wise(text, zone, no_separator).fill_null("")
    is_float = pa.types.is_float64(column.type) or pa.types.is_float32(column.type)
    is_long = is_float and not (pc.max(pc.abs(column)).as_py() or 0) < _NO_EXPONENT_BELOW
    if is_long and pa.types.is_float32(column.type):
        return text_column([_float32_text(value) for value in column.to_numpy(zero_copy_only=False)])
    if is_long or pa.types.is_nested(column.type):
        # Arrow would write a long whole number with an exponent, as if it had lost digits.
        return text_column([cell_text(value) for value in column.to_pylist()])
    try:
        return column.cast(pa.large_string()).fill_null("")
    except pa.ArrowInvalid:
        # Bytes that are no text can only be a place in a database's log, which has ten.
        if pc.min_max(pc.binary_length(column)).as_py() != {"min": 10, "max": 10}:
            raise
        return text_column(["" if cell is None else f"0x{cell.hex()}" for cell in column.to_pylist()])


def _float32_text(value: np.float32) -> str:
    """Write a float of 32 bits. One that may have lost whole digits gets an exponent, which shows that."""
    if np.isnan(value):
        return ""
    if abs(value) >= _FLOAT32_EXACT_BELOW:
        return f"{float(value):.6e}"
    return str(int(value)) if float(value).is_integer() else str(value)
