"""Reads a table that has change columns, by the rules that `marked_rows` has for single records."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from calwatch.errors import InputError
from calwatch.events.coded import Coded
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import Unread
from calwatch.events.times import LONG_AGO
from calwatch.feeds.fill_ins.slots import NO_OFFSET
from calwatch.formats.buses.marked_rows import (
    TRUNCATED,
    WITHDRAW_BY_KEY,
    doubt_about,
    is_left_to_the_site,
    key_retraction,
)
from calwatch.formats.buses.marks import MARK_COLUMNS, ChangeMark, Operation, mark_of
from calwatch.formats.changes import NEEDS_A_KEY, derived_id, is_of_the_table
from calwatch.formats.file_events import FileEvents, NoEvent
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.tables.header import Wanted
from calwatch.formats.tables.table import Distinct, Table, text_column

Mask = NDArray[np.bool_]


def has_marks(table: Table) -> bool:
    return not MARK_COLUMNS.isdisjoint(table.columns)


def read_with_marks(
    table: Table, part: FeedMapping, wanted: Wanted, read: Callable[[Table], FileEvents]
) -> FileEvents:
    """Read a table as its change columns say, if it has any. `read` reads plain rows by `part`."""
    return _MarkedTable(table, part, wanted.names or (), read).events() if has_marks(table) else read(table)


def marks_in(table: Table) -> Coded:
    """Return each row's `ChangeMark`, or None for a row that is read as any other."""
    columns = {name: column for name, column in table.columns.items() if name in MARK_COLUMNS}
    # Rows that are alike in these columns are read once. Of `_fivetran_id` it only matters that it is there.
    varying = [column for name, column in columns.items() if name.lower() != "_fivetran_id"]
    separator = pa.scalar("\x1f", pa.large_string())
    places = Distinct(pc.binary_join_element_wise(*varying or columns.values(), separator)).codes
    first_rows = np.unique(places, return_index=True)[1]
    marks = np.empty(len(first_rows), object)
    for place, cells in enumerate(pa.table(columns).take(first_rows).to_pylist()):
        marks[place] = mark_of(cells)
    return Coded(marks, places)


def with_local_times(table: Table, mapping: FeedMapping) -> Table:
    """Write out as local times those that Debezium's rows have as numbers since 1970."""
    is_debezium = "__" in {name[:2] for name in MARK_COLUMNS.intersection(table.columns)}
    if not is_debezium or mapping.origin:
        return table
    rows = pa.array(marks_in(table).map(lambda mark: bool(mark and mark.is_debezium), bool))
    columns = dict(table.columns)
    fields = ("time", "date", "recorded_at")
    for field, place in {(field, part.places.get(field, "")) for part in mapping.parts for field in fields}:
        if place in columns and place not in MARK_COLUMNS:
            cells = Distinct(table.columns[place])
            local = text_column([_as_local(cell, field, mapping) for cell in cells.values]).take(cells.codes)
            columns[place] = pc.if_else(rows, local, table.columns[place])
    return replace(table, columns=columns)


def _as_local(cell: str, field: str, mapping: FeedMapping) -> str:
    if cell.lstrip("-").removesuffix(".0").isdecimal() and not mapping.is_declared_missing(field, cell):
        with suppress(ValueError):
            time = mapping.times.any_time(cell)
            # Of the whole numbers, only those that count from 1970 are read as instants.
            if time.tzinfo:
                return time.replace(tzinfo=None).isoformat()
    return cell


def live_rows(table: Table) -> Table:
    """Leave out the rows that are marked as deleted or as replaced."""
    if not has_marks(table):
        return table
    return table.only(marks_in(table).map(lambda mark: not mark or mark.is_live, bool))


class _MarkedTable:
    """One mapping's reading of a table that has change columns.

    `read` reads some of its rows as plain ones. `wanted` are the columns that the mapping itself names.
    """

    def __init__(
        self, table: Table, part: FeedMapping, wanted: tuple[str, ...], read: Callable[[Table], FileEvents]
    ) -> None:
        marks = marks_in(table)
        values = marks.values.copy()
        values[[bool(mark and is_left_to_the_site(mark, part)) for mark in values]] = None
        self._marks = Coded(values, marks.places)
        unwanted = MARK_COLUMNS.difference(wanted)
        columns = {name: column for name, column in table.columns.items() if name not in unwanted}
        self._table = replace(table, columns=columns)
        self._lines = table.line_numbers
        self._part = part
        self._read = read

    def events(self) -> FileEvents:
        """Return the events of the live rows, with the retractions that the changes bring."""
        is_live = self._marks.map(lambda mark: not mark or mark.is_live, bool)
        live = self._read(self._table.only(is_live))
        if not any(self._marks.values):
            return live
        live.events = self._versions(live, live.unread)
        if self._among(Operation.BEFORE).any():
            # SQL Server gives the old row of every update, or of none.
            live.unread.pop(Unread(self._part.feed, "update"), None)
        is_old = self._among(Operation.DELETE, Operation.BEFORE, Operation.MARKED)
        old = self._read(replace(self._table.only(is_old), bad_rows=[], heartbeats=[]))
        is_marked = self._among(Operation.MARKED)[self._rows(old)]
        # Without a key, the retraction of a marked row would also withdraw a live row that says the same.
        withdraws = ~is_marked | old.events.event_id.present
        gone = FileEvents(old.events[withdraws], int((~is_live).sum()), lines=old.lines[withdraws])
        gone.offsets = old.offsets[withdraws]
        gone.events = self._versions(gone, Counter())
        gone.left_out[NoEvent.MARKED_AS_GONE] = int(
            (~withdraws).sum() + self._among(Operation.OUTDATED).sum()
        )

        is_open = self._among(*WITHDRAW_BY_KEY) & ~self._were_refused(live)
        is_open[self._rows(live)] = False
        is_open[self._rows(old)] = False
        by_key, is_keyless = self._by_key(is_open)
        is_unreadable = self._were_refused(old) | self._has_only_a_key(is_keyless)
        is_vague = is_keyless & is_unreadable & self._among(Operation.DELETE)
        self._refuse(gone, is_vague, f"the deleted row {NEEDS_A_KEY}")
        self._refuse(gone, self._among(Operation.TRUNCATE), TRUNCATED)
        return FileEvents.together([live, gone, by_key])

    def _among(self, *operations: Operation) -> Mask:
        return self._marks.map(lambda mark: bool(mark) and mark.operation in operations, bool)

    def _rows(self, reading: FileEvents) -> NDArray[np.intp]:
        """Return the row that each event came from."""
        return self._lines.searchsorted(reading.lines)

    def _were_refused(self, reading: FileEvents) -> Mask:
        lines = [int(problem.partition(":")[0].removeprefix("item ")) for problem in reading.skipped]
        return np.isin(self._lines, lines)

    def _has_only_a_key(self, rows: Mask) -> Mask:
        """Mark those of some rows in which at most one of the columns that are read has a value."""
        if not rows.any():
            return rows
        named = self._table.columns.items()
        features = self._part.feature_places
        columns = (column for name, column in named if not (name.startswith("_") or name in features))
        return rows & (sum(pc.binary_length(column).to_numpy() > 0 for column in columns) < 2)

    def _versions(self, reading: FileEvents, unread: Counter[Unread]) -> EventColumns:
        """Give events their ids and their places among their versions, and count the doubtful in `unread`."""
        events = reading.events
        marks: list[ChangeMark | None] = self._marks[self._rows(reading)].tolist()
        if not any(marks):
            return events
        ids = events.event_id.tolist()
        recorded_at = events.recorded_at.tolist()
        retracted = events.retracted.copy()
        columns = (events.patient_id, events.encounter_id, events.time, events.code)
        for row, (mark, patient, stay, time, code) in enumerate(
            zip(marks, *(column.tolist() for column in columns), strict=True)
        ):
            if mark:
                stated = None if recorded_at[row] == LONG_AGO else recorded_at[row]
                if reason := doubt_about(mark, is_keyed=bool(ids[row]), has_recorded_at=stated is not None):
                    unread[Unread(self._part.feed, reason)] += 1
                ids[row] = ids[row] or derived_id(patient, stay, time, code, self._part.column)
                recorded_at[row] = mark.recorded_at(stated) or LONG_AGO
                retracted[row] |= not mark.is_live
        times = np.array(recorded_at, np.int64)
        return replace(events, event_id=Coded.of(ids), recorded_at=times, retracted=retracted)

    def _by_key(self, rows: Mask) -> tuple[FileEvents, Mask]:
        """Withdraw by their keys what some rows gave before. Also marks those of them that have no key."""
        part = self._part
        retractions = []
        lines = []
        is_keyless = np.zeros_like(rows)
        for row, cells in self._records(rows):
            if is_of_the_table(cells, part):
                retraction = None
                with suppress(InputError):
                    key = cells.get(part.places.get("event_id", ""))
                    retraction = key_retraction(key, self._marks.values[self._marks.places[row]], part)
                is_keyless[row] = retraction is None
                if retraction:
                    retractions.append(retraction)
                    lines.append(self._lines[row])
        reading = FileEvents(EventColumns.of(retractions, part.zone), lines=np.array(lines, np.int64))
        reading.offsets = np.full(len(lines), NO_OFFSET, np.int16)
        return reading, is_keyless

    def _records(self, rows: Mask) -> Iterator[tuple[int, dict[str, str]]]:
        records = pa.table(self._table.only(rows).columns).to_pylist()
        return zip(np.flatnonzero(rows).tolist(), records, strict=True)

    def _refuse(self, reading: FileEvents, rows: Mask, cause: str) -> None:
        for row in np.flatnonzero(rows).tolist():
            reading.skipped.append(f"{self._table.lines[row]}: {cause}")
            reading.skipped_for[cause] += 1
