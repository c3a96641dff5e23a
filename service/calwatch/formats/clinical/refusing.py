"""What is lost when an HL7 message or a FHIR resource is refused, left out or not understood."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from calwatch.errors import InputError
from calwatch.events.inputs import UNREADABLE, Item, Remnant, UnreadReason, producer_name
from calwatch.events.times import LONG_AGO, to_micros
from calwatch.formats.clinical.statements import Finality, Statement
from calwatch.formats.mapping import FeedMapping, Lookup
from calwatch.formats.salvage import CellState, declared_missing, lost_with, only_challengers_fail, why_unread

Origin = Callable[[Lookup], tuple[datetime | None, str | None]]
"""Finds a message's time and its producer, as far as they can be read. It raises nothing."""

_LOST_IF_UNREAD: dict[UnreadReason | None, str] = {
    "undated": "time: is blank",
    "vague_onset": "time: is too vague",
}
"""The statements that go unread although they may be new events, each with the reason of its remnant."""


class Decoded(NamedTuple):
    """One message or resource: its events, or why it was refused."""

    events: list[Item]
    """If it was refused, these are only remnants."""
    refusal: str = ""
    line: int = 1
    """The line on which an HL7 message begins, within the bytes that were read."""


class FaultyStatement(NamedTuple):
    """A statement that gets its message refused. The reading goes on, to find what else is lost with it."""

    cause: str
    remnants: list[Item]


class Salvager:
    """Makes the remnants of one feed's statements: one for each of the `names` that its events would have."""

    def __init__(self, mapping: FeedMapping, origin: Origin) -> None:
        self._mapping = mapping
        self._origin = origin

    def of_faulty(
        self, names: Sequence[str], statement: Statement | None, lookup: Lookup, error: InputError
    ) -> FaultyStatement:
        """Account for a statement that gave this error. `statement` is None if it could not even be read."""
        if statement and _withdraws(statement):
            return FaultyStatement(str(error), [])
        # An error begins with the place of the fault, and none repeats anything of the message.
        place, _, _ = str(error).partition(":")
        is_undated = statement and statement.time is None
        reason = "time: is blank" if is_undated else f"{place}: is blank or not valid"
        remnant = self._remnant(reason, statement, lookup)
        return FaultyStatement(str(error), [remnant._replace(code=name) for name in names])

    def of_dropped(
        self, names: Sequence[str], statement: Statement, lookup: Lookup, declared: tuple[str, object]
    ) -> list[Item]:
        """Account for a statement that `missing` leaves out. `declared` is the field, with its value."""
        field, value = declared
        if _withdraws(statement) or why_unread(self._mapping, field, value) is CellState.NO_EVENT:
            return []
        remnant = self._remnant(declared_missing(field), statement, lookup)._replace(kind="dropped")
        return [remnant._replace(code=name) for name in names]

    def of_unread(self, names: Sequence[str], statement: Statement, lookup: Lookup) -> list[Item]:
        """Account for a statement that is marked as unread."""
        # Such a diagnosis is sent again when its stay ends, and is then read.
        is_early = statement.unread == "undated" and self._mapping.source.diagnosis_time == "discharge"
        if is_early or statement.unread not in _LOST_IF_UNREAD:
            return []
        remnant = self._remnant(_LOST_IF_UNREAD[statement.unread], statement, lookup)
        return [remnant._replace(code=name) for name in names]

    def of_unknown_drug(self, lookup: Lookup) -> Remnant:
        """Account for a dose that names a Medication which is not at hand, and so may be a listed one."""
        return self._remnant("medicationReference: is not at hand", None, lookup)

    def _remnant(self, reason: str, statement: Statement | None, lookup: Lookup) -> Remnant:
        """Make a rejected remnant with no code, from the statement if there is one, or else the message."""
        mapping = self._mapping
        time, producer = (statement.time, statement.producer) if statement else self._origin(lookup)
        fields = {
            "producer": mapping.constants.get("producer", producer),
            "patient_id": statement.patient_id if statement else None,
            "model_version": None,
        }
        for field in filter(fields.__contains__, mapping.source.fields):
            fields[field] = None
            if place := mapping.source.place(field):
                with suppress(InputError):
                    fields[field] = mapping.read(field, lookup(place))
        is_known = not mapping.is_declared_missing("patient_id", fields["patient_id"])
        return Remnant(
            mapping.feed,
            "rejected",
            reason,
            to_micros(time, mapping.zone) if time else LONG_AGO,
            producer_name(fields["producer"]),
            patient_id=fields["patient_id"] if is_known else None,
            model_version=fields["model_version"],
        )


def _withdraws(statement: Statement) -> bool:
    return statement.finality in (Finality.VOID, Finality.WRONG)


def gathered(found: Iterable[Item | FaultyStatement], mappings: Sequence[FeedMapping]) -> Decoded:
    """Collect all that a message gives. If `found` raises `InputError`, it is refused for that."""
    items: list[Item] = []
    causes = []
    faulty: list[Remnant | None] = []
    try:
        for item in found:
            if isinstance(item, FaultyStatement):
                causes.append(item.cause)
                items += item.remnants
                faulty += [lost for lost in item.remnants if isinstance(lost, Remnant)] or [None]
            else:
                items.append(item)
    except InputError as error:
        causes.append(str(error))
        faulty.append(None)
        items += [Remnant(mapping.feed, "rejected", UNREADABLE) for mapping in mappings]
    if causes and not only_challengers_fail(faulty, items, mappings):
        return Decoded([*lost_with(items, mappings)], causes[0])
    return Decoded(items)
