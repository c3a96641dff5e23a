"""Reads a topic's JSON objects as events and links."""

from collections.abc import Sequence
from functools import partial

from pydantic import ValidationError

from calwatch.errors import InputError
from calwatch.events.inputs import EVENT_TYPES, FEEDS, Event, Item, RecordError, Remnant
from calwatch.formats.buses.debezium import Change, without_schema
from calwatch.formats.buses.marked_rows import versions_of_row
from calwatch.formats.buses.marks import mark_of
from calwatch.formats.cells.ids import has_float_id
from calwatch.formats.changes import Found, versions_of
from calwatch.formats.json_text import Record
from calwatch.formats.lookups.keyed import unknown_key_cause
from calwatch.formats.making import make_event
from calwatch.formats.mapping import LINK_FIELDS, SCORES_BY_STAY, FeedMapping
from calwatch.formats.plain.faulty import if_unwanted, remnant_of, remnants_of
from calwatch.formats.plain.fields import (
    covariates_of,
    has_any,
    may_be_admitted,
    parsed_fields,
    raw_fields,
)
from calwatch.formats.plain.links import is_link_in_own_fields, link_in_own_fields, links_in
from calwatch.formats.plain.routing import likely_feeds
from calwatch.formats.salvage import lost_with, only_challengers_fail
from calwatch.formats.values import word

# Text fields that producers often send as whole numbers.
_IDS = ("patient_id", "encounter_id", "event_id", "code")


class PlainReader:
    """Reads the objects of one topic, which several feeds may share."""

    def __init__(self, mappings: Sequence[FeedMapping]) -> None:
        self._mappings = mappings
        self._native = {mapping.feed for mapping in mappings if mapping.is_native}
        for mapping in mappings:
            if mapping.lookups:
                mapping.lookups.check()

    def events(self, record: Record) -> list[Item]:
        """Return the events and links of one object or change event. Raises `InputError` for a bad one."""
        record = without_schema(record)
        if change := Change.of(record):
            return versions_of(change, partial(self._items, is_local=True), self._mappings)
        if mark := mark_of(record):
            read = partial(self._items, is_local=mark.is_debezium)
            return versions_of_row(record, mark, read, self._mappings)
        return [item for _, item in self._items(record)]

    def _items(self, record: Record, *, is_local: bool = False) -> Found:
        """Return an object's links, or else its events and remnants, each with the mapping that read it.

        `is_local` says that a time written as a whole number has no zone, as in Debezium's rows.
        """
        for mapping in self._mappings:
            if is_link_in_own_fields(record) and mapping.has_native_fields:
                return [(mapping, link) for link in link_in_own_fields(record, mapping)]
            if has_any(record, mapping, *LINK_FIELDS):
                try:
                    links = links_in(record, mapping)
                except InputError as error:
                    raise RecordError(str(error), []) from None
                if links is not None:
                    return [(mapping, link) for link in links]
        try:
            feeds = self._feeds_of(record)
        except InputError as error:
            remnants = [remnant for mapping in self._mappings for remnant in remnants_of(record, mapping)]
            raise RecordError(str(error), remnants) from None

        found: Found = []
        causes = []
        faulty = []
        for part in (part for mapping in feeds for part in mapping.parts):
            try:
                item = self._event(record, part, is_local)
            except InputError as error:
                withdrawals = if_unwanted(record, part, is_local=is_local)
                found += [(part, withdrawal) for withdrawal in withdrawals or ()]
                item = remnant = remnant_of(record, part, is_local)
                if withdrawals is None:
                    causes.append(str(error))
                    faulty.append(remnant)
            if item:
                found.append((part, item))
        if causes:
            items = [item for _, item in found]
            if not only_challengers_fail(faulty, items, feeds):
                raise RecordError(causes[0], lost_with(items, feeds))
        return found

    def _feeds_of(self, record: Record) -> list[FeedMapping]:
        """Choose a record's feeds: by its `feed` key, else by `where`, else by the fields that it has."""
        admitted = [
            mapping for mapping in self._mappings if not mapping.where or may_be_admitted(record, mapping)
        ]
        if len(self._mappings) == 1:
            return admitted
        feed = word(record.get("feed"))
        if feed in FEEDS:
            if all(mapping.feed != feed for mapping in self._mappings):
                raise InputError(f"feed: {feed} are not read from this topic")
            return [mapping for mapping in admitted if mapping.feed == feed]
        if selected := [mapping for mapping in admitted if mapping.where]:
            return selected
        likely = likely_feeds(record, admitted)
        # A site's own topic may well carry records of other kinds.
        if likely or len(self._native) < len(self._mappings):
            return likely
        raise InputError("the record has neither a model nor a code, so it belongs to no feed")

    def _event(self, record: Record, mapping: FeedMapping, is_local: bool) -> Event | Remnant | None:
        """Read a record as an event of one mapping, or as a remnant if `missing` makes it lose its event.

        Returns None if it is valid, but states no event.
        """
        if mapping.feed in self._native:
            # Whole numbers as ids are common enough to be spared the long way.
            ids = {field: str(record[field]) for field in _IDS if type(record.get(field)) is int}
            hidden = _hidden_in(record, mapping) if "hidden" in record else {}
            try:
                event = EVENT_TYPES[mapping.feed].model_validate(record | ids | hidden)
                if not has_float_id(event):
                    return event
            except ValidationError:
                pass  # It may yet be right in another spelling.
        if mapping.lookups and (table := mapping.lookups.lacking(record)):
            if table.if_absent == "ignore":
                return None
            raise InputError(f"lookups: {unknown_key_cause(table)}")
        fields = parsed_fields(record, raw_fields(record, mapping), mapping, is_local)
        if fields is None:
            return remnant_of(record, mapping, is_local)
        says_something = fields.get("time") or fields.get(mapping.value_field)
        is_event = says_something or not mapping.has_rows_without_events
        if fields.get("patient_id") is None and not mapping.goes_by_stay(fields.get("encounter_id")):
            advice = (
                f"; {SCORES_BY_STAY}" if mapping.feed == "predictions" and fields.get("encounter_id") else ""
            )
            raise InputError(f"{mapping.label('patient_id')}: is missing{advice}")
        for field in ("time", mapping.code_field) if is_event else ():
            if fields.get(field) is None:
                raise InputError(f"{mapping.label(field)}: is missing")
        if not is_event:
            return None
        is_blank = fields.get(mapping.value_field) is None and not fields.get("retracted")
        if is_blank and mapping.needs_an_answer:
            try:
                fields[mapping.value_field] = mapping.blank_answer()
            except ValueError as error:
                raise mapping.refusal(mapping.value_field, error) from None
        fields["event_id"] = fields.get("event_id") and mapping.in_column(fields["event_id"])
        if mapping.feed == "predictions":
            if not isinstance(record.get("covariates"), dict | None) and mapping.feed in self._native:
                raise InputError("covariates: must be an object")
            fields["covariates"] = covariates_of(record, mapping)
        return make_event(mapping, fields)


def _hidden_in(record: Record, mapping: FeedMapping) -> Record:
    """Read the `hidden` of a record in calwatch's own fields, with the spellings that a file may have."""
    return {"hidden": mapping.parse("hidden", record["hidden"]) if "hidden" in mapping.places else None}
