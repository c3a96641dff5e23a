"""Rows with named columns: CSV and its kin, JSON Lines, Parquet and xlsx.

Every kind is first read into columns of text, so that one set of rules gives them all their meaning.
"""

from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

from calwatch.formats.blocks import OnRead
from calwatch.formats.contents import Contents
from calwatch.formats.file_events import FileEvents
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.tables.delimited import read_delimited
from calwatch.formats.tables.events import table_events
from calwatch.formats.tables.header import Wanted
from calwatch.formats.tables.json_rows import read_json_rows
from calwatch.formats.tables.salvaging import remnants_beside_rows
from calwatch.formats.tables.table import Table
from calwatch.formats.tables.whole import WholeFile
from calwatch.threads import read_ahead


def read_tables(
    contents: Contents, mapping: FeedMapping, wanted: Wanted, on_read: OnRead | None = None
) -> Iterator[Table]:
    """Yield a file's wanted columns as text, in one or more parts.

    The readers of workbooks and Parquet are slow to load, so each is imported only for a file of its kind.
    """
    if contents.kind == "xlsx":
        from calwatch.formats.tables.workbook import read_workbook

        with contents.seekable() as stream:
            yield read_workbook(stream, wanted, mapping.source.sheet, mapping.feed)
    elif contents.kind == "parquet":
        from calwatch.formats.tables.parquet import read_parquet

        with contents.seekable() as stream:
            yield from read_parquet(stream, wanted, on_read)
    elif contents.kind == "json":
        yield from read_json_rows(contents, wanted, on_read)
    else:
        yield from read_delimited(contents.parts(on_read), wanted)


def read_events(contents: Contents, mapping: FeedMapping, on_read: OnRead) -> Iterator[FileEvents]:
    """Yield the events of each part of a file of rows."""
    read = partial(read_tables, contents, mapping, Wanted.by(mapping))
    tables = read_ahead(read(on_read)) if contents.read else read(on_read)
    first_tables = list(islice(tables, 2))
    has_several_parts = len(first_tables) > 1
    # Each mapping reads other columns, so each keeps its own answers about the whole file.
    readers = [(part, WholeFile(read) if has_several_parts else None) for part in mapping.parts]
    for table in chain(iter(first_tables), tables):
        first_tables = []  # Frees them once the iterator is through.
        parts = [table_events(table, part, whole, contents.file.name) for part, whole in readers]
        yield FileEvents.together([*parts, FileEvents(remnants=remnants_beside_rows(table, mapping))])
