"""Decides whether a row that gave no event has lost one, and why. Tables and JSON objects share the rule.

A reader says what it found in each of the fields that an event needs. The reason is made of those findings
and of the names of fields, so it can hold no value of the row's, and there are only a few different ones.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from enum import IntEnum
from typing import Literal, NamedTuple

from pydantic import ValidationError

from calwatch.events.covariates import NULLS
from calwatch.events.inputs import EVENT_TYPES, UNREADABLE, Event, Heartbeat, Item, Remnant, rejected
from calwatch.events.times import YEARS_OF_NEVER, to_micros
from calwatch.formats.json_text import Record
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.values import is_missing

_YEAR_OF_NEVER = f"(?:{'|'.join(map(str, YEARS_OF_NEVER))})"
# A date by which databases say that something has not happened, as in 9999-12-31 or 31-DEC-4712.
_NEVER = re.compile(rf"{_YEAR_OF_NEVER}[-/.]\d|\w[-/.]{_YEAR_OF_NEVER}|^{_YEAR_OF_NEVER}1231")


class CellState(IntEnum):
    """What a row has in a field that an event needs."""

    SOUND = 0
    NO = 1
    """It is sound, and says that the treatment was not given or that the outcome did not occur."""
    BLANK = 2
    FAULTY = 3
    UNKNOWN = 4
    """It is declared missing, and stands for something that nobody wrote down."""
    NO_EVENT = 5
    """It is declared missing, and shows that there was nothing to write down."""


class RowStates(NamedTuple):
    """What a row has in each of the fields that an event needs."""

    patient_id: CellState
    time: CellState
    code: CellState
    value: CellState


def cell_fields(mapping: FeedMapping) -> tuple[str, str, str, str]:
    """Name the fields of `RowStates` as the feed does."""
    return "patient_id", "time", mapping.code_field, mapping.value_field


def why_unread(mapping: FeedMapping, field: str, raw: object) -> CellState:
    """Say why a field has no value, from what the row has in its place."""
    if not mapping.is_declared_missing(field, raw):
        return CellState.BLANK if is_missing(raw, mapping.missing_words(field)) else CellState.FAULTY
    if field == "time" and mapping.has_rows_without_events:
        return CellState.BLANK
    if field == "time" and _NEVER.search(str(raw)):
        return CellState.NO_EVENT
    # A patient with no score opens no episode, which biases nothing.
    if field == "risk" or (field == mapping.value_field and is_missing(raw, NULLS)):
        return CellState.NO_EVENT
    return CellState.UNKNOWN


def loss_of(
    mapping: FeedMapping, cells: RowStates, fault: str | None
) -> tuple[Literal["rejected", "dropped"], str] | None:
    """Return the kind and the reason of a row's loss, or None if it stated no event.

    `fault` is the first field that could not be read, if there is one.
    """
    if CellState.NO_EVENT in cells:
        return None
    says_no = cells.value is CellState.NO
    if cells.time is CellState.UNKNOWN and says_no:
        return None
    may_say_yes = cells.value in (CellState.SOUND, CellState.FAULTY)
    if cells.time is CellState.BLANK and mapping.has_rows_without_events and not may_say_yes:
        return None

    cell_by_field = dict(zip(cell_fields(mapping), cells, strict=True))
    for field, cell in cell_by_field.items():
        if cell is CellState.UNKNOWN:
            return "dropped", declared_missing(field)
    if fault not in (None, mapping.value_field, "label"):
        # A blank `given`, `occurred` or `risk` may be right, so another fault is the likelier cause.
        del cell_by_field[mapping.value_field]
    for field, cell in cell_by_field.items():
        if cell in (CellState.BLANK, CellState.FAULTY):
            return "rejected", f"{field}: is blank" if cell is CellState.BLANK else f"{field}: is not valid"
    return "rejected", f"{fault}: is not valid" if fault else UNREADABLE


def declared_missing(field: str) -> str:
    """Return the reason of a row that was dropped for this field."""
    return f"{field}: is declared missing"


def only_challengers_fail(
    faulty: Sequence[Remnant | None], items: Sequence[Item], mappings: Sequence[FeedMapping]
) -> bool:
    """Tell whether a record has sound events among its `items`, and faults only in scores that nobody charts.

    A record is refused whole for any other fault. For these it is not, or live scores would be lost.
    """
    scorers = next((mapping.scorers for mapping in mappings if mapping.feed == "predictions"), None)
    if not scorers or scorers.are_whole_models or not any(isinstance(item, Event) for item in items):
        return False
    return all(
        remnant
        and remnant.feed == "predictions"
        and scorers.of_model(remnant.code or "")
        and not scorers.charting(remnant.code or "", remnant.model_version, is_lost=True)
        for remnant in faulty
    )


def lost_with(items: Sequence[Item], mappings: Sequence[FeedMapping]) -> list[Remnant]:
    """Return the remnants of a record that is refused whole: those among its items, and one for each event.

    The events were sound, so they take the reason of the first remnant that was rejected.
    """
    remnants = [item for item in items if isinstance(item, Remnant)]
    reason = next((remnant.reason for remnant in remnants if remnant.kind == "rejected"), UNREADABLE)
    for mapping in mappings:
        for item in items:
            if isinstance(item, EVENT_TYPES[mapping.feed]) and not item.retracted:
                remnants.append(rejected(item, mapping.feed, reason, to_micros(item.time, mapping.zone)))
    return remnants


def heartbeat_remnants(record: Record, mapping: FeedMapping) -> list[Remnant]:
    """Read a heartbeat in a file, as a list of one. It is empty if a topic would not count the heartbeat."""
    with suppress(ValidationError):
        heartbeat = Heartbeat.model_validate(record)
        place = mapping.places.get("producer", "")
        if (
            not heartbeat.producer
            or place not in mapping.where
            or mapping.admits_at(place, heartbeat.producer)
        ):
            time = to_micros(heartbeat.heartbeat, mapping.zone)
            return [Remnant(mapping.feed, "heartbeat", "", time, heartbeat.producer)]
    return []
