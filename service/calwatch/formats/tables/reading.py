"""Reads a file of rows by its kind: as columns of text, and those as events."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice

from calwatch.errors import InputError
from calwatch.formats.blocks import OnRead, TablePart
from calwatch.formats.buses.marked_tables import has_marks, read_with_marks, with_local_times
from calwatch.formats.cells.unwanted_rows import PartReader
from calwatch.formats.contents import Contents
from calwatch.formats.features.samples import Judged
from calwatch.formats.features.survey import survey
from calwatch.formats.file_events import FileEvents
from calwatch.formats.folders.columns import with_path_columns
from calwatch.formats.folders.partitions import columns_of, name_for_rows
from calwatch.formats.lookups.rows import joined
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.plain.links import link_in_own_fields
from calwatch.formats.refusals import FileError
from calwatch.formats.tables.delimited import read_delimited
from calwatch.formats.tables.events import table_events
from calwatch.formats.tables.header import Wanted
from calwatch.formats.tables.json_rows import read_json_rows
from calwatch.formats.tables.salvaging import remnants_beside_rows
from calwatch.formats.tables.table import Table
from calwatch.formats.tables.times.beside import has_times_of_day
from calwatch.threads import read_ahead


def read_tables(
    contents: Contents, mapping: FeedMapping, wanted: Wanted, on_read: OnRead | None = None
) -> Iterator[Table]:
    """Yield a file's wanted columns as text, in one or more parts. Some may be in the file's path."""
    read = partial(_stored_tables, contents, mapping, on_read=on_read)
    in_path = columns_of(contents.file)
    return with_path_columns(read, wanted, in_path) if in_path else read(wanted)


def _stored_tables(
    contents: Contents, mapping: FeedMapping, wanted: Wanted, on_read: OnRead | None
) -> Iterator[Table]:
    """Yield the wanted columns that a file itself holds.

    The readers of workbooks, Parquet and Delta are slow to load, so each is imported only for its own kind.
    """
    if contents.kind == "xlsx":
        from calwatch.formats.tables.workbook import read_workbook

        with contents.seekable() as stream:
            yield read_workbook(stream, wanted, mapping.source.sheet, mapping.feed)
    elif contents.kind == "parquet":
        from calwatch.formats.tables.parquet import read_parquet

        with contents.seekable() as stream:
            yield from read_parquet(stream, mapping, wanted, on_read)
    elif contents.kind == "delta":
        from calwatch.formats.folders.delta_rows import read_delta

        assert isinstance(contents.file, TablePart)
        yield from read_delta(contents.file, wanted)
    elif contents.kind == "json":
        yield from read_json_rows(contents, wanted, on_read)
    else:
        yield from read_delimited(contents.parts(on_read), wanted)


def _with_lookups(
    contents: Contents, mapping: FeedMapping, wanted: Wanted, on_read: OnRead | None = None
) -> Iterator[Table]:
    """Yield a file's parts, each with the columns that the source's lookup tables give it."""
    for table in read_tables(contents, mapping, wanted, on_read):
        as_sent = with_local_times(table, mapping)
        yield joined(as_sent, mapping.lookups) if mapping.lookups else as_sent


def _has_dates(contents: Contents, mapping: FeedMapping) -> bool:
    """Tell whether a file has a value in the mapping's column of dates. JSON has no header to show that."""
    try:
        tables = _with_lookups(contents, mapping, Wanted.by(mapping))
        return any(any(table.columns[mapping.places["date"]].unique().to_pylist()) for table in tables)
    except FileError:
        return False


def read_events(
    contents: Contents,
    mapping: FeedMapping,
    on_read: OnRead,
    judged: Judged,
    later: Iterable[tuple[Contents, FeedMapping]],
) -> Iterator[FileEvents]:
    """Yield the events of each part of a file of rows.

    For `features: all`, `judged` has what the feed's earlier files showed, and `later` are its further files.
    """
    if not mapping.features.takes_all:
        yield from _events(contents, mapping, on_read)
        return
    later_reads = ((partial(_with_lookups, other, its_mapping), its_mapping) for other, its_mapping in later)
    found = survey(partial(_with_lookups, contents, mapping), mapping, judged, later_reads)
    for part in _events(contents, mapping.with_features(found.taken), on_read):
        part.presence.unfit = found.left_out
        yield part


def _events(contents: Contents, mapping: FeedMapping, on_read: OnRead) -> Iterator[FileEvents]:
    """Yield the events of each part, by a mapping that knows the file's features."""
    wanted = Wanted.by(mapping)
    read = partial(_with_lookups, contents, mapping, wanted)
    tables = read_ahead(read(on_read)) if contents.read else read(on_read)
    first_tables = list(islice(tables, 2))
    has_several_parts = len(first_tables) > 1
    later_tables = islice(read(), len(first_tables), None) if has_several_parts else ()
    if has_times_of_day(chain(first_tables, later_tables), mapping):
        dated = mapping.with_date_at("date")
        if _has_dates(contents, dated):
            yield from _events(contents, dated, on_read)
            return
    # Each mapping reads other columns, so each keeps its own answers about the whole file.
    events_of = partial(table_events, name=name_for_rows(contents.file))
    # The live rows of a table that has change columns are read apart from the others.
    is_read_in_parts = has_several_parts or any(map(has_marks, first_tables))
    readers = [PartReader(part, read if is_read_in_parts else None, events_of) for part in mapping.parts]
    for table in chain(iter(first_tables), tables):
        first_tables = []  # Frees them once the iterator is through.
        parts = [
            read_with_marks(table, part, wanted, reader.events)
            for part, reader in zip(mapping.parts, readers, strict=True)
        ]
        yield FileEvents.together([*parts, _beside_rows(table, mapping)])


def _beside_rows(table: Table, mapping: FeedMapping) -> FileEvents:
    """Read what a part holds that is no row: its remnants, its moved visits and its amendments."""
    found = FileEvents(rows=len(table.links), remnants=remnants_beside_rows(table, mapping))
    for line, record in table.links:
        try:
            found.links += link_in_own_fields(record, mapping)
        except InputError as error:
            found.skipped.append(f"{line}: {error}")
            found.skipped_for[str(error)] += 1
    return found
