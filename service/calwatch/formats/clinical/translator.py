"""Turns what a message states into the events of one feed."""

from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

from calwatch.errors import InputError
from calwatch.events.inputs import Item, Unread, UnreadReason, match_key
from calwatch.events.times import LAST_YEAR
from calwatch.formats.clinical.codings import Codings, Spellings
from calwatch.formats.clinical.refusing import FaultyStatement, Origin, Salvager
from calwatch.formats.clinical.statements import Finality, Statement, event_ids
from calwatch.formats.making import make_event
from calwatch.formats.mapping import FeedMapping, Lookup

# These stand for `recorded_at` in a version that has no time stamp.
_BEFORE_ALL = datetime(1970, 1, 1, tzinfo=UTC)
_AFTER_ALL = datetime(LAST_YEAR, 1, 1, tzinfo=UTC)
# Microseconds added to `recorded_at`, so that versions with one time stamp still have an order.
_PRECEDENCE = {Finality.PRELIMINARY: -1, Finality.CORRECTED: 1, Finality.WRONG: 2}
# Microseconds added for each version number: more than any two precedences differ by.
_PER_VERSION = 4


class Translator:
    """Turns statements into the events of one feed, among the `feeds` that share its topic.

    `origin` finds the time and the producer of a message whose statement cannot be read.
    """

    def __init__(self, mapping: FeedMapping, feeds: Sequence[FeedMapping], origin: Origin) -> None:
        self.mapping = mapping
        self.salvager = Salvager(mapping, origin)
        self.spellings = Spellings(mapping.book)
        self.listed_codes = _codes_as_written(mapping)
        self._others = [Spellings(other.book) for other in feeds if other is not mapping]

    def events(
        self, codings: Codings, read: Callable[[], Statement | None], lookup: Lookup, covariate: Lookup
    ) -> Sequence[Item | FaultyStatement]:
        """Return the events of one candidate statement, which `read` reads only if it may be this feed's.

        `lookup` and `covariate` give the message's value at a place. A faulty statement is returned as
        such only if a monitor lists it. Any other is an event if it can be, and otherwise nothing.
        """
        if not self.mapping.admits(lookup):
            return []
        named = self.spellings.of(codings)
        if not named and any(other.of(codings) for other in self._others):
            return []
        statement = None
        try:
            statement = read()
            if statement is None or statement.finality is Finality.PENDING:
                return []
            unread = self.unread(codings, statement.unread, lookup) if statement.unread else []
            if unread:
                unread += self.salvager.of_unread(named, statement, lookup)
            ids = self._ids(statement, lookup)
            if declared := self._declared_missing(statement, ids):
                return unread + self.salvager.of_dropped(
                    named or _as_unlisted(codings), statement, lookup, declared
                )
            fields = self._completed(ids, statement, bool(named))
            if not fields or not (codings or fields["retracted"]):
                return unread
            if self.mapping.further and not fields["retracted"]:
                found = {name: covariate(place) for name, place in self.mapping.further.items()}
                present = {name: value for name, value in found.items() if value is not None}
                fields["covariates"] = present or None
            return self._spell_out(fields, named or _as_unlisted(codings), statement) + unread
        except InputError as error:
            return [self.salvager.of_faulty(named, statement, lookup, error)] if named else []

    def unread(self, codings: Codings, reason: UnreadReason, lookup: Lookup) -> list[Item]:
        """Return an `Unread` for each listed code among the codings.

        Returns none if another feed of the topic lists one of them too, since the message may be meant for
        that.
        """
        named = self.spellings.of(codings)
        if not named or not self.mapping.admits(lookup) or any(other.of(codings) for other in self._others):
            return []
        return [
            Unread(self.mapping.feed, reason, code)
            for spelling in named
            for code in self.mapping.book.chosen(spelling)
        ]

    def part_name(self, names: Codings) -> str:
        """Name a component, or one of several predictions, for the id of its event.

        If it can, it is a code as a monitor lists it, since a deletion can then make the same id.
        """
        first = min(names).code
        book = self.mapping.book
        spellings = self.spellings.of(names)
        matches = (name for spelling in spellings for name in book.matching(spelling))
        listed = [self.listed_codes[name] for name in matches if name in self.listed_codes]
        return first if first in listed or not listed else min(listed)

    def retractions(self, statement: Statement) -> list[Item]:
        """Withdraw by its id alone an event whose code is not known, under every name that it may have."""
        fields = {
            "patient_id": statement.patient_id,
            "time": statement.time,
            "recorded_at": _recorded_at(statement),
            "retracted": True,
        }
        return self._spell_out(fields, ("-",), statement)

    def links(self, found: Iterator[Item]) -> list[Item]:
        """Collect a message's links. A fault gives an `Unread`, so as not to refuse the events beside it."""
        try:
            return list(found)
        except InputError:
            return [Unread(self.mapping.feed, "merge")]

    def takes_links(self, field: Literal["merged_from", "part_of"], lookup: Lookup) -> bool:
        """Tell whether the feed reads this kind of link from a message.

        A condition of `where` on a place that the message lacks, such as a visit's class, keeps out no link.
        """
        mapping = self.mapping
        values = {place: lookup(place) for place in mapping.where}
        return field in mapping.places and all(
            value is None or mapping.admits_at(place, value) for place, value in values.items()
        )

    def _ids(self, statement: Statement, lookup: Lookup) -> dict[str, Any]:
        """Work out the fields that say whom a statement is about, who sent it, and what it replaces."""
        fields: dict[str, Any] = {
            "patient_id": statement.patient_id,
            "encounter_id": statement.encounter_id,
            "event_id": statement.event_id,
            "retracted": statement.finality in (Finality.VOID, Finality.WRONG),
            "producer": self.mapping.constants.get("producer", statement.producer),
        }
        for field in self.mapping.source.fields:
            if field != "event_id":  # Each standard has its own use for that one.
                place = self.mapping.source.place(field)
                fields[field] = self.mapping.read(field, lookup(place)) if place else None
        lacks_patient = not fields["patient_id"] or self.mapping.is_declared_missing(
            "patient_id", fields["patient_id"]
        )
        if lacks_patient and self.mapping.goes_by_stay(fields["encounter_id"]):
            fields["patient_id"] = None
        return fields

    def _declared_missing(self, statement: Statement, ids: dict[str, Any]) -> tuple[str, object] | None:
        """Return the field, with its value, for which `missing` leaves a statement out, or None."""
        mapping = self.mapping
        value = statement.result.value
        if value is not None and mapping.is_declared_missing(mapping.value_field, value):
            return mapping.value_field, value
        patient_id = ids["patient_id"]
        if mapping.is_declared_missing("patient_id", patient_id) and not mapping.goes_by_stay(
            ids["encounter_id"]
        ):
            return "patient_id", patient_id
        return None

    def _completed(
        self, fields: dict[str, Any], statement: Statement, is_named: bool
    ) -> dict[str, Any] | None:
        """Add to a statement's `_ids` all its other fields but code and covariates. None means no event.

        `is_named` says that a monitor lists the statement's code.
        """
        if self.mapping.is_declared_missing("encounter_id", fields["encounter_id"]):
            fields["encounter_id"] = None
        fields["time"] = statement.time
        if statement.time is None and fields["retracted"] and statement.event_id:
            # A withdrawal finds its event by id, so any time will do for it.
            fields["time"] = statement.stamp
        if statement.finality is Finality.VOID and not (statement.event_id and fields["time"]):
            return None
        if fields["time"] is None:
            raise InputError(f"{statement.time_place}: is missing, so the event has no time")
        if not fields["retracted"]:
            fields |= self._value(statement, is_named)
        if statement.event_id:
            fields["recorded_at"] = _recorded_at(statement)
        return fields

    def _value(self, statement: Statement, is_named: bool) -> dict[str, object]:
        """Return the statement's risk, label, or yes or no, by field."""
        field = self.mapping.value_field
        try:
            if field == "risk":
                return statement.result.as_prediction(self.mapping)
            return {field: statement.result.as_truth(self.mapping, field)}
        except InputError:
            if is_named or (field == "risk" and statement.finality is not Finality.CORRECTED):
                raise
            # It still moves the feed's clock, and replaces an earlier version that had a named code.
            return {"retracted": True} if field == "risk" else {field: False}

    def _spell_out(self, fields: dict[str, Any], names: tuple[str, ...], statement: Statement) -> list[Item]:
        """Make one event for each name, each with an id of its own, or they would replace each other."""
        copies = [fields | {self.mapping.code_field: name} for name in names]
        if statement.event_id:
            if statement.finality in (Finality.CORRECTED, Finality.WRONG) or statement.version > 1:
                # An earlier version may have had more names.
                copies += [copies[0] | {"retracted": True}] * (self.spellings.most - len(copies))
            ids = event_ids(statement.event_id, len(copies))
            copies = [copy | {"event_id": event_id} for copy, event_id in zip(copies, ids, strict=True)]
        return [make_event(self.mapping, copy) for copy in copies]


def _codes_as_written(mapping: FeedMapping) -> dict[str, str]:
    """Return the code, without its system, of each listed name that is no pattern, by its match key."""
    names = [name for monitor in mapping.monitors for codes in monitor.listed(mapping.feed) for name in codes]
    if mapping.feed == "predictions":
        names = [model for monitor in mapping.monitors for model in monitor.models]
    return {match_key(name): name.rpartition("|")[2].strip() for name in sorted(names) if "*" not in name}


def _as_unlisted(codings: Codings) -> tuple[str]:
    """Return the one name under which a statement goes if no monitor lists it."""
    return (str(codings[0]) if codings else "uncoded",)


def _recorded_at(statement: Statement) -> datetime:
    """Return the time that puts a statement in order among its versions.

    With no time stamp and no version number, a correction comes after every other version.
    """
    stamp = statement.stamp
    if stamp is None:
        supersedes = statement.finality in (Finality.CORRECTED, Finality.WRONG) and not statement.version
        stamp = _AFTER_ALL if supersedes else _BEFORE_ALL
    shift = _PRECEDENCE.get(statement.finality, 0) + _PER_VERSION * max(statement.version - 1, 0)
    return stamp + timedelta(microseconds=shift)
