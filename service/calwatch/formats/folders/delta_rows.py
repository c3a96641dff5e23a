"""Reads the current rows of a Delta table as columns of text."""

from collections.abc import Iterable, Iterator

import pyarrow as pa

from calwatch.formats.blocks import TablePart
from calwatch.formats.folders import delta
from calwatch.formats.tables.header import Wanted
from calwatch.formats.tables.parquet import as_wanted, flat, rows_at_once
from calwatch.formats.tables.table import Table


def read_delta(file: TablePart, wanted: Wanted) -> Iterator[Table]:
    """Yield the wanted columns of a Delta table as text, in parts. A row's number stands for its line."""
    schema = delta.schema_of(file)
    empty = schema.empty_table()
    # A member of a struct is fetched with the whole struct.
    holders = {path: name for name in schema.names for path in flat(empty.select([name])).column_names}
    header = list(holders)
    headings = {name: header[index] for name, index in wanted.positions(header, "schema").items()}
    fetched = empty.select(sorted({holders[heading] for heading in headings.values()})).schema
    done = 0
    for batches in _gathered(delta.batches_of(file, fetched.names), rows_at_once(headings)):
        rows = flat(pa.Table.from_batches(batches).cast(fetched) if batches else fetched.empty_table())
        columns = {
            name: as_wanted(rows[heading].combine_chunks(), name, wanted)
            for name, heading in headings.items()
        }
        yield Table(columns, range(done + 1, done + rows.num_rows + 1))
        done += rows.num_rows


def _gathered(batches: Iterable[pa.RecordBatch], rows: int) -> Iterator[list[pa.RecordBatch]]:
    """Yield lists of batches that have about this many rows. With no batches, yield one empty list."""
    pending: list[pa.RecordBatch] = []
    count = 0
    for batch in batches:
        if count >= rows:
            yield pending
            pending = []
            count = 0
        pending.append(batch)
        count += batch.num_rows
    yield pending
