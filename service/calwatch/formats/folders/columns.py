"""Gives a file's rows the columns that are in its path."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from calwatch.formats.buses.marks import MARK_COLUMNS
from calwatch.formats.tables.header import Wanted
from calwatch.formats.tables.table import Table
from calwatch.formats.values import column_key


def with_path_columns(
    read: Callable[[Wanted], Iterable[Table]], wanted: Wanted, in_path: dict[str, str]
) -> Iterator[Table]:
    """Yield the tables that `read` gives, with the wanted columns among those `in_path` added.

    A cell that the file itself has stands, since the folder may be named for something coarser, such as the
    day of a time.
    """
    by_key = {column_key(column): value for column, value in in_path.items()}
    supplied = {name: by_key[column_key(name)] for name in wanted.names or () if column_key(name) in by_key}
    supplied |= {name: value for name, value in in_path.items() if name in MARK_COLUMNS}
    required = tuple(group for group in wanted.required if supplied.keys().isdisjoint(group))
    further = {name: in_path[heading] for name, heading in wanted.further_among(in_path).items()}
    for table in read(replace(wanted, required=required)):
        if further:
            in_file = set(map(column_key, table.columns))
            supplied |= {name: value for name, value in further.items() if column_key(name) not in in_file}
        if wanted.names is None:
            spelled = {column_key(name): name for name in table.columns}
            supplied = {spelled.get(column_key(name), name): value for name, value in in_path.items()}
        yield _filled(table, supplied, wanted) if supplied else table


def _filled(table: Table, supplied: dict[str, str], wanted: Wanted) -> Table:
    """Fill columns with one value each. A row that is only padding stays empty."""
    is_padding = np.full(len(table.lines), not table.has_records)
    for name, column in table.columns.items():
        if not wanted.is_feature(name) and is_padding.any():
            is_padding &= pc.binary_length(column).to_numpy() == 0
    columns = dict(table.columns)
    for name, value in supplied.items():
        cells = pa.array([value, ""], pa.large_string()).take(is_padding.astype(np.int8))
        if name in columns:
            own = columns[name].cast(pa.large_string()).fill_null("")
            cells = pc.if_else(pc.equal(own, ""), cells, own)
        columns[name] = cells
    return replace(table, columns=columns)
