"""Rows with named columns: CSV and its kin, JSON Lines, Parquet and xlsx.

Every kind is first read into columns of text, so that one set of rules gives them all their meaning.
"""

from calwatch.formats.contents import Contents
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.tables.delimited import read_delimited
from calwatch.formats.tables.events import table_events
from calwatch.formats.tables.header import Wanted
from calwatch.formats.tables.json_rows import read_json_rows
from calwatch.formats.tables.table import Table

__all__ = ["read_table", "table_events"]


def read_table(contents: Contents, mapping: FeedMapping, wanted: Wanted | None = None) -> Table:
    """The columns that a mapping reads, or those that are `wanted`."""
    wanted = wanted or Wanted.by(mapping)
    if contents.kind == "xlsx":
        from calwatch.formats.tables.workbook import read_workbook

        return read_workbook(contents.data, wanted, mapping.source.sheet, mapping.feed)
    if contents.kind == "parquet":
        from calwatch.formats.tables.parquet import read_parquet

        return read_parquet(contents.data, wanted)
    return (read_json_rows if contents.kind == "json" else read_delimited)(contents.data, wanted)
