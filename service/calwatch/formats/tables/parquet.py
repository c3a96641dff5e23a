"""Parquet files. A row's number stands for its line."""

import pyarrow as pa
import pyarrow.parquet

from calwatch.errors import InputError
from calwatch.formats.tables.header import Wanted
from calwatch.formats.tables.table import Table, cell_text, text_column


def read_parquet(data: bytes, wanted: Wanted) -> Table:
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        header = _flat(file.schema_arrow.empty_table()).column_names
        names = {name: header[index] for name, index in wanted.positions(header, "schema").items()}
        table = _flat(file.read(columns=sorted(set(names.values())), use_threads=False))
        columns = {name: _as_text(table[own].combine_chunks()) for name, own in names.items()}
    except (pa.ArrowException, OSError, ValueError, KeyError):
        raise InputError("the Parquet file is damaged or cut short") from None
    return Table(columns, range(1, table.num_rows + 1))


def _flat(table: pa.Table) -> pa.Table:
    """A struct's members become columns named by their paths."""
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return table


def _as_text(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp("us", "UTC" if column.type.tz else None), safe=False)
    if pa.types.is_nested(column.type) or pa.types.is_float64(column.type):
        # Arrow would write a long whole number with an exponent, as if it had lost digits.
        return text_column([cell_text(value) for value in column.to_pylist()])
    return column.cast(pa.large_string()).fill_null("")
