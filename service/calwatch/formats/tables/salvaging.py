"""Reads what it can of the rows of a table that gave no event."""

from contextlib import suppress
from functools import partial

import numpy as np
from numpy.typing import NDArray

from calwatch.errors import InputError
from calwatch.events.coded import Coded
from calwatch.events.inputs import UNREADABLE, Remnant
from calwatch.events.times import LONG_AGO
from calwatch.feeds.remnants import Remnants
from calwatch.formats.mapping import LINK_FIELDS, FeedMapping
from calwatch.formats.plain.faulty import remnants_of
from calwatch.formats.salvage import (
    CellState,
    RowStates,
    cell_fields,
    heartbeat_remnants,
    loss_of,
    why_unread,
)
from calwatch.formats.tables.fields import Fields, Mask
from calwatch.formats.tables.rows import with_missing_emptied
from calwatch.formats.tables.table import Distinct, Table

_CELLS_SHAPE = (len(CellState),) * len(RowStates._fields)


def remnants_of_rows(rows: Table, faults: Coded, file: Fields, mapping: FeedMapping) -> Remnants:
    """Make a remnant of each of these rows that has lost an event.

    `faults` has the first field of each that could not be read, or None. `file` has read the other rows, and
    so knows how the file writes its dates.
    """
    fields = file.of_other_rows(with_missing_emptied(rows, mapping))
    count = len(rows.lines)
    patient_id = fields.ids("patient_id")
    if mapping.may_go_by_stay and not patient_id.present.all():
        patient_id = patient_id.or_else(fields.ids("encounter_id"))
    code = fields.codes()
    time = np.full(count, LONG_AGO)
    with suppress(InputError):  # These rows may be the only ones, and not show whether the day comes first.
        time, _ = fields.times("time")
    value = fields.risks() if mapping.feed == "predictions" else fields.truths(mapping.value_field)

    has_id = patient_id.present | ("patient_id" not in mapping.places)
    are_read = (has_id, time != LONG_AGO, code.present, ~np.isnan(value))
    cells = [
        _cells(rows, mapping, field, is_read)
        for field, is_read in zip(cell_fields(mapping), are_read, strict=True)
    ]
    if mapping.feed != "predictions":
        cells[-1][value == 0] = CellState.NO

    # Rows fail in few different ways, so each way is judged once.
    ways = Coded.of(np.ravel_multi_index(cells, _CELLS_SHAPE).tolist()).paired_with(faults)
    losses = [
        loss_of(mapping, RowStates(*map(CellState, np.unravel_index(number, _CELLS_SHAPE))), fault)
        for number, fault in ways.values
    ]
    remnants = Remnants(
        feed=Coded.repeated(mapping.feed, count),
        kind=Coded.listed([loss and loss[0] for loss in losses], ways.places),
        reason=Coded.listed([loss and loss[1] for loss in losses], ways.places),
        time=time,
        producer=fields.names("producer"),
        code=code,
        patient_id=patient_id,
        model_version=fields.names("model_version"),
        position=rows.line_numbers,
        has_own_time=time != LONG_AGO,
    )
    is_link = ~code.present & np.any([fields.ids(field).present for field in LINK_FIELDS], axis=0)
    return remnants.only(remnants.kind.present & ~is_link & (fields.truths("retracted") != 1))


def remnants_beside_rows(table: Table, mapping: FeedMapping) -> Remnants:
    """Make remnants of a table's heartbeats, and of its lines that could not be cut into cells."""
    found = [
        (remnant, line)
        for line, record in table.heartbeats
        for remnant in heartbeat_remnants(record, mapping)
    ]
    for row in table.bad_rows:
        if row.record is None:
            found.append((Remnant(mapping.feed, "rejected", UNREADABLE), row.line))
        else:
            found += [(remnant, row.line) for remnant in remnants_of(row.record, mapping)]
    return Remnants.of(found)


def _cells(rows: Table, mapping: FeedMapping, field: str, is_read: Mask) -> NDArray[np.intp]:
    """Return each row's `CellState` for a field. `is_read` marks those in which a value was found."""
    cells = np.where(is_read, CellState.SOUND, CellState.BLANK)
    column = rows.columns.get(mapping.places.get(field, ""))
    if column is not None and not is_read.all():
        cells[~is_read] = Distinct(column.filter(~is_read)).map(partial(why_unread, mapping, field), np.intp)
    return cells
