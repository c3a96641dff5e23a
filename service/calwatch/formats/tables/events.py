"""Turns a table's rows into events."""

from datetime import tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from calwatch.events.columns import EventColumns
from calwatch.events.inputs import FEEDS, match_key
from calwatch.events.times import LONG_AGO
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.refusals import BadRow
from calwatch.formats.tables.covariates import covariate_rows
from calwatch.formats.tables.fields import Fields, Mask
from calwatch.formats.tables.table import Distinct, Table
from calwatch.formats.values import word


def table_events(table: Table, mapping: FeedMapping, zone: tzinfo) -> tuple[EventColumns, int, list[BadRow]]:
    """The events, how many rows were not about the feed, and the bad rows in the file's order."""
    table = _rows_of_the_feed(table, mapping)
    fields = Fields(table, mapping, zone)
    patient_id, no_patient = fields.ids("patient_id")
    fields.refuse(no_patient, "patient_id", "is missing")
    time, code = fields.times("time"), fields.codes()
    retracted = fields.truths("retracted") == 1
    value, is_label = _values(fields, mapping, retracted)
    no_event = (time == LONG_AGO) & (value != 1) & ~fields.faulty & mapping.has_rows_without_events
    fields.refuse(time == LONG_AGO, "time", "is missing")
    fields.refuse(~code.astype(bool), mapping.code_field, "is missing")
    covariates = {name: table.columns[at] for name, at in mapping.covariates.items() if at in table.columns}
    events = EventColumns(
        patient_id=patient_id,
        time=time,
        code=code,
        value=np.nan_to_num(value, nan=float(mapping.feed != "predictions")),
        is_label=is_label,
        used_for_training=fields.truths("used_for_training") == 1,
        retracted=retracted,
        recorded_at=fields.times("recorded_at"),
        encounter_id=fields.ids("encounter_id")[0],
        event_id=fields.ids("event_id")[0],
        model_version=fields.names("model_version"),
        producer=fields.names("producer"),
        covariates=covariate_rows(
            covariates, table.lines, mapping.source.decimal, fields.decimal_mark() if covariates else None
        ),
    )
    if not fields.faulty.any():
        return events, table.ignored, table.bad_rows
    if mapping.source.format == "seismometer" and mapping.feed != "predictions":
        # The one table holds every kind of event, and a laboratory value is no yes or no.
        others = [bool(name) and match_key(name) not in mapping.named for name in code.tolist()]
        no_event |= fields.faulty & np.array(others)
    bad = np.flatnonzero(fields.faulty & ~no_event).tolist()
    bad_rows = table.bad_rows + [BadRow(table.lines[row], fields.causes[row]) for row in bad]
    bad_rows.sort(key=lambda row: int(str(row.line).split()[-1]))
    return events[~fields.faulty], table.ignored + int(no_event.sum()), bad_rows


def _values(fields: Fields, mapping: FeedMapping, retracted: Mask) -> tuple[NDArray[np.float64], Mask]:
    """Each row's risk, label, or yes or no, with NaN for none; and whether it is a label."""
    if mapping.feed != "predictions":
        return fields.truths(mapping.value_field), np.zeros_like(retracted)
    risk = fields.risks()
    is_label = np.isnan(risk)
    if is_label.any():
        risk = np.where(is_label, fields.truths("label", among=is_label), risk)
        field = "label" if fields.column("risk") is None else "risk"
        fields.refuse(np.isnan(risk) & ~retracted, field, "is missing: a prediction needs a risk or a label")
    return risk, is_label


def _rows_of_the_feed(table: Table, mapping: FeedMapping) -> Table:
    """Leave out empty rows, and count as ignored those of other feeds."""
    empty = np.ones(len(table.lines), bool)
    for column in table.columns.values():
        if empty.any():
            empty &= pc.binary_length(pc.utf8_trim_whitespace(column)).to_numpy() == 0
    keep = ~empty
    for place, words in mapping.where.items():
        distinct = Distinct(table.columns[place])
        keep &= distinct.spread((word(value) in words for value in distinct.values), bool)
    if "feed" in table.columns:
        others = set(FEEDS) - {mapping.feed}
        keep &= Distinct(table.columns["feed"]).map(lambda value: word(value) not in others, bool)
    if keep.all():
        return table
    columns = {name: column.filter(pa.array(keep)) for name, column in table.columns.items()}
    lines = [table.lines[row] for row in np.flatnonzero(keep).tolist()]
    return Table(columns, lines, table.bad_rows, table.ignored + int((~keep & ~empty).sum()))
