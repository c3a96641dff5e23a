"""Turns a table's rows into events."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from calwatch.config.reading.values import FillIn
from calwatch.errors import InputError
from calwatch.events.coded import Coded
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import MAX_TEXT, Link
from calwatch.events.times import LONG_AGO, from_micros
from calwatch.feeds.remnants import Remnants
from calwatch.formats.cells.columns import has_rounded_ids
from calwatch.formats.cells.grouped import rows_in_groups
from calwatch.formats.cells.presence import presence_in
from calwatch.formats.cells.unwanted_rows import unwanted_among, with_withdrawals
from calwatch.formats.features.columns import feature_table
from calwatch.formats.file_events import FileEvents, NoEvent
from calwatch.formats.lookups.keyed import unknown_key_cause
from calwatch.formats.lookups.rows import rows_lacked_by
from calwatch.formats.making import make_links
from calwatch.formats.mapping import LINK_FIELDS, SCORES_BY_STAY, FeedMapping
from calwatch.formats.plain.faulty import if_unwanted
from calwatch.formats.refusals import BadRow
from calwatch.formats.tables.covariates import covariate_rows
from calwatch.formats.tables.fields import Fields, Mask
from calwatch.formats.tables.rows import rows_of_the_feed
from calwatch.formats.tables.salvaging import remnants_of_rows
from calwatch.formats.tables.table import Table
from calwatch.formats.tables.times.fields import TimeFields
from calwatch.formats.tables.whole import WholeFile
from calwatch.wording.records import rounded_ids


def table_events(table: Table, mapping: FeedMapping, whole: WholeFile | None, name: str) -> FileEvents:
    """Read a table's rows as the events and links of one mapping, and list the bad rows.

    `whole` is the file, if the table is only a part of it. `name` is the file's name, which with the line
    stands for the patient in a table that has no id. A bad row is reported with its first fault, so the order
    in which the fields are read matters.
    """
    rows = len(table.lines) + len(table.bad_rows) + len(table.heartbeats)
    all_rows = table
    table, left_out, dropped = rows_of_the_feed(table, mapping)
    fields = Fields(table, mapping, whole)
    has_codes = mapping.feed != "predictions"
    for position, lookup in enumerate(mapping.source.lookups):
        fields.refuse(rows_lacked_by(table, position), "lookups", unknown_key_cause(lookup))

    if "patient_id" in mapping.places:
        patient_id = fields.ids("patient_id")
        _refuse_rows_of_nobody(fields, mapping, ~patient_id.present)
    else:
        patient_id = Coded.listed([f"{name}:{line}"[-MAX_TEXT:] for line in table.lines])
    time, hours, offsets, is_midnight = TimeFields(fields, mapping).read("time")
    code = fields.codes()
    encounter_id = fields.ids("encounter_id")
    event_id = fields.ids("event_id")
    if mapping.column:
        ids = [row_id and mapping.in_column(row_id) for row_id in event_id.values]
        event_id = Coded.listed(ids, event_id.places)
    links, is_link = _links(fields, mapping, ~code.present, patient_id, time, encounter_id)

    retracted = fields.truths("retracted") == 1
    value, is_label = _values(fields, mapping, retracted)
    no_event = (time == LONG_AGO) & (value != 1) & ~fields.faulty & mapping.has_rows_without_events
    # Links and rows with no event are marked faulty here too. That drops them, but they are not reported.
    fields.refuse(time == LONG_AGO, "time", "is missing")
    fields.refuse(~code.present, mapping.code_field, "is missing")
    if has_codes:
        _settle_blanks(fields, mapping, value, retracted)
    events = EventColumns(
        patient_id=patient_id,
        time=time,
        hours=hours if has_codes else np.zeros_like(hours),
        code=code,
        value=np.where(np.isnan(value), 1.0 if has_codes else 0.0, value),
        is_label=is_label,
        used_for_training=fields.truths("used_for_training") == 1,
        retracted=retracted,
        recorded_at=fields.times("recorded_at")[0],
        encounter_id=encounter_id,
        event_id=event_id,
        model_version=fields.names("model_version"),
        producer=fields.names("producer"),
        hidden=fields.names("hidden"),
        covariates=covariate_rows(fields, mapping),
        features=feature_table(fields, mapping, patient_id, encounter_id),
    )

    left_out[NoEvent.NO_TIME] = int(no_event.sum())
    is_bad = fields.faulty & ~no_event & ~is_link
    remnants = _remnants(fields, mapping, is_bad, dropped)
    unread = rows_in_groups(fields, mapping, time, left_out[NoEvent.NO_TIME])
    is_ignored, is_withdrawal = unwanted_among(is_bad, events, fields, mapping)
    bad_rows = [row for row in table.bad_rows if not row.record or if_unwanted(row.record, mapping) != []]
    left_out[NoEvent.OF_NO_MONITOR] += int(is_ignored.sum()) + len(table.bad_rows) - len(bad_rows)
    lines = table.line_numbers
    if fields.faulty.any():
        bad = np.flatnonzero(is_bad & ~is_ignored & ~is_withdrawal).tolist()
        bad_rows += [BadRow(table.lines[row], fields.causes[row]) for row in bad]
        bad_rows.sort(key=lambda row: row.line)
        is_kept = ~fields.faulty | is_withdrawal
        events = with_withdrawals(events, is_withdrawal)[is_kept]
        lines = lines[is_kept]
        offsets = offsets[is_kept]
        is_midnight = is_midnight[is_kept]
    dates = Counter[FillIn]({"midnight": int(np.count_nonzero(events.hours[is_midnight]))})
    return FileEvents(
        events,
        rows,
        +left_out,
        skipped=[f"{row.line}: {row.cause}" for row in bad_rows],
        links=links,
        skipped_for=Counter(row.cause for row in bad_rows),
        unread=unread,
        presence=presence_in(all_rows, mapping, events, name.rpartition("/")[2]),
        remnants=remnants,
        lines=lines,
        offsets=offsets,
        dates=+dates,
        doubts={*table.doubts, *_doubts_about_ids(fields, mapping, events)},
    )


def _refuse_rows_of_nobody(fields: Fields, mapping: FeedMapping, lacks_patient: Mask) -> None:
    """Refuse the rows that have no patient id, unless their stay's id can serve."""
    if not lacks_patient.any():
        return
    has_stay = fields.ids("encounter_id").present
    fields.refuse(lacks_patient & ~has_stay, "patient_id", "is missing")
    if not mapping.may_go_by_stay:
        fields.refuse(lacks_patient, "patient_id", f"is missing; {SCORES_BY_STAY}")


def _doubts_about_ids(fields: Fields, mapping: FeedMapping, events: EventColumns) -> Iterator[str]:
    """Warn of each column of ids that has been rounded, although it is written with no exponent."""
    for field, ids in (("patient_id", events.patient_id), ("encounter_id", events.encounter_id)):
        if any(ids.values[:2]) and has_rounded_ids(fields, field):
            yield rounded_ids(mapping.feed, mapping.label(field))


def _remnants(fields: Fields, mapping: FeedMapping, is_bad: Mask, dropped: Table) -> Remnants:
    """Make the remnants of the bad rows among those that `fields` has read, and of the `dropped` rows."""
    found = []
    if is_bad.any():
        faults = Coded.of([fields.faulty_fields[row] for row in np.flatnonzero(is_bad).tolist()])
        found.append(remnants_of_rows(fields.table.only(is_bad), faults, fields, mapping))
    if dropped.lines:
        found.append(remnants_of_rows(dropped, Coded.repeated(None, len(dropped.lines)), fields, mapping))
    return Remnants.together(found)


def _settle_blanks(fields: Fields, mapping: FeedMapping, value: NDArray[np.float64], retracted: Mask) -> None:
    """Fill in the blanks of `given` or `occurred` with what the site says they mean, or refuse their rows.

    Blanks that stand for the default, yes, stay NaN in `value`.
    """
    is_blank = np.isnan(value) & ~retracted
    if is_blank.any() and not _blank_is_yes(fields, mapping):
        try:
            value[is_blank] = mapping.blank_answer()
        except ValueError as error:
            fields.refuse(is_blank, mapping.value_field, str(error))


def _blank_is_yes(fields: Fields, mapping: FeedMapping) -> bool:
    """Tell whether a blank `given` or `occurred` stands for the default, yes.

    In calwatch's own column it does, unless some row says yes outright: a blank may then mean unknown.
    """
    if mapping.needs_an_answer:
        return False
    field = mapping.value_field
    if fields.table.has_records or mapping.source.format == "seismometer" or fields.column(field) is None:
        return True
    return fields.everywhere("no yes", lambda part: not (part.truths(field) == 1).any())


def _links(
    fields: Fields,
    mapping: FeedMapping,
    no_code: Mask,
    patient_id: Coded,
    time: NDArray[np.int64],
    encounter_id: Coded,
) -> tuple[list[Link], Mask]:
    """Read the rows that are links, and return those links with a mask of their rows.

    A row that has a code or a model is an event, whatever else it has.
    """
    links: list[Link] = []
    is_link = np.zeros(len(time), bool)
    if not no_code.any():
        return links, is_link
    others = {field: fields.ids(field) for field in LINK_FIELDS}
    has_other = np.any([column.present for column in others.values()], axis=0)
    ids = {"patient_id": patient_id, "encounter_id": encounter_id, **others}
    for row in np.flatnonzero(no_code & has_other & ~fields.faulty).tolist():
        row_ids = {field: column.values[column.places[row]] for field, column in ids.items()}
        since = from_micros(time[row]) if time[row] != LONG_AGO else None
        try:
            links += make_links(mapping, row_ids | {"time": since})
            is_link[row] = True
        except InputError as error:
            fields.refuse(np.arange(len(time)) == row, "part_of", str(error))
    return links, is_link


def _values(fields: Fields, mapping: FeedMapping, retracted: Mask) -> tuple[NDArray[np.float64], Mask]:
    """Return each row's risk, label, or yes or no, with NaN for none, and a mask of the labels."""
    if mapping.feed != "predictions":
        return fields.truths(mapping.value_field).copy(), np.zeros_like(retracted)
    risk = fields.risks()
    is_label = np.isnan(risk)
    if is_label.any():
        risk = np.where(is_label, fields.truths("label", among=is_label), risk)
        field = "label" if fields.column("risk") is None else "risk"
        fields.refuse(np.isnan(risk) & ~retracted, field, "is missing: a prediction needs a risk or a label")
    return risk, is_label
