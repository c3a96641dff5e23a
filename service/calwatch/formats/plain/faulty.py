"""What comes of a JSON object that gives no event: a remnant, a withdrawal, or nothing."""

from typing import Any

from calwatch.errors import InputError
from calwatch.events.inputs import Event, Remnant
from calwatch.events.times import LONG_AGO, to_micros
from calwatch.formats.cells.unwanted import in_place_of_refusal
from calwatch.formats.json_text import Record
from calwatch.formats.mapping import TIME_FIELDS, FeedMapping
from calwatch.formats.plain.fields import may_be_admitted, raw_fields
from calwatch.formats.salvage import CellState, RowStates, cell_fields, loss_of, why_unread
from calwatch.formats.times.records import time_in_record


def if_unwanted(record: Record, mapping: FeedMapping, *, is_local: bool = False) -> list[Event] | None:
    """Return what a faulty object gives if no monitor wants it, or None if it must be refused."""
    raw = raw_fields(record, mapping)

    def read(field: str) -> Any:
        value = raw.get(field)
        if value is None or mapping.is_declared_missing(field, value):
            return None
        if field in TIME_FIELDS:
            return time_in_record(record, field, value, mapping, is_local)
        return mapping.read(field, value)

    return in_place_of_refusal(read, mapping)


def remnants_of(record: Record, mapping: FeedMapping) -> list[Remnant]:
    """Read what can be read of the events that an object, which has been refused, stated for one feed."""
    if not may_be_admitted(record, mapping):
        return []
    return [remnant for part in mapping.parts if (remnant := remnant_of(record, part, is_local=False))]


def remnant_of(record: Record, mapping: FeedMapping, is_local: bool) -> Remnant | None:
    """Read what can be read of an object that gave no event. Returns None if it stated none."""
    raw = raw_fields(record, mapping)
    fields: Record = {}
    faults = []
    for field, value in raw.items():
        if value is not None and not mapping.is_declared_missing(field, value):
            try:
                if field in TIME_FIELDS:
                    fields[field] = time_in_record(record, field, value, mapping, is_local)
                else:
                    fields[field] = mapping.read(field, value)
            except InputError:
                faults.append(field)
    if fields.get("retracted"):
        return None
    if mapping.may_go_by_stay:
        fields["patient_id"] = fields.get("patient_id") or fields.get("encounter_id")

    cells = RowStates(
        *(
            why_unread(mapping, field, raw.get(field)) if fields.get(field) is None else CellState.SOUND
            for field in cell_fields(mapping)
        )
    )
    if fields.get(mapping.value_field) is False:
        cells = cells._replace(value=CellState.NO)
    loss = loss_of(mapping, cells, faults[0] if faults else None)
    if loss is None:
        return None
    time = to_micros(fields["time"], mapping.zone) if fields.get("time") else LONG_AGO
    code = fields.get(mapping.code_field)
    patient_id = fields.get("patient_id")
    return Remnant(
        mapping.feed, *loss, time, fields.get("producer"), code, patient_id, fields.get("model_version")
    )
