"""JSON objects with calwatch's own fields, or with a site's fields mapped to them."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from pydantic import ValidationError

from calwatch.errors import InputError
from calwatch.events.inputs import EVENT_TYPES, FEEDS, Event, match_key
from calwatch.formats.json_text import follow
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.values import word

Record = dict[str, Any]

_IDS = ("patient_id", "encounter_id", "event_id", "code")


class PlainReader:
    """Reads the objects of one topic, which several feeds may share."""

    def __init__(self, mappings: Sequence[FeedMapping]) -> None:
        self._mappings = mappings
        self._native = {mapping.feed for mapping in mappings if mapping.is_native}

    def events(self, record: Record) -> list[Event]:
        return [event for mapping in self._feeds_of(record) if (event := self._event(record, mapping))]

    def _feeds_of(self, record: Record) -> list[FeedMapping]:
        admitted = [m for m in self._mappings if not m.where or m.admits(partial(follow, record))]
        if len(self._mappings) == 1:
            return admitted
        if (feed := word(record.get("feed"))) in FEEDS:
            if all(mapping.feed != feed for mapping in self._mappings):
                raise InputError(f"feed: {feed} are not read from this topic")
            return [mapping for mapping in admitted if mapping.feed == feed]
        if selected := [mapping for mapping in admitted if mapping.where]:
            return selected
        if (likely := _likely_feeds(record, admitted)) or len(self._native) < len(self._mappings):
            return likely
        raise InputError("the record has neither a model nor a code, so it belongs to no feed")

    def _event(self, record: Record, mapping: FeedMapping) -> Event | None:
        if mapping.feed in self._native:
            # Whole numbers as ids are common enough to be spared the long way.
            ids = {field: str(record[field]) for field in _IDS if type(record.get(field)) is int}
            try:
                return EVENT_TYPES[mapping.feed].model_validate(record | ids)
            except ValidationError:
                pass  # It may yet be right in another spelling.
        raw = {field: follow(record, place) for field, place in mapping.places.items()} | mapping.constants
        if raw.get("risk") is not None and mapping.read("risk", raw["risk"]) is not None:
            raw.pop("label", None)
        fields = {field: mapping.read(field, value) for field, value in raw.items() if value is not None}
        if mapping.has_rows_without_events and not fields.get("time") and not fields.get(mapping.value_field):
            return None
        for field in ("patient_id", "time", mapping.code_field):
            if fields.get(field) is None:
                raise InputError(f"{mapping.label(field)}: is missing")
        if mapping.feed == "predictions":
            if not isinstance(record.get("covariates"), dict | None) and mapping.feed in self._native:
                raise InputError("covariates: must be an object")
            found = {name: covariate_of(record, place) for name, place in mapping.covariates.items()}
            fields["covariates"] = {name: value for name, value in found.items() if value is not None} or None
        return mapping.event(fields)


def covariate_of(record: Record, place: str) -> object:
    """A covariate from the record's `covariates` object, or else from a path."""
    own = record.get("covariates")
    if isinstance(own, dict):
        for name, value in own.items():
            if match_key(name) == match_key(place):
                return value
    return follow(record, place)


def is_heartbeat(record: Record, mappings: Sequence[FeedMapping]) -> bool:
    """An event with a stray `heartbeat` key is still an event, even a faulty one."""
    return (
        "heartbeat" in record
        and "resourceType" not in record
        and not any(_has(record, mapping, "patient_id", mapping.code_field, "risk") for mapping in mappings)
    )


def _has(record: Record, mapping: FeedMapping, *fields: str) -> bool:
    return any(follow(record, mapping.places[f]) is not None for f in fields if f in mapping.places)


def _likely_feeds(record: Record, mappings: Sequence[FeedMapping]) -> list[FeedMapping]:
    """The feeds of a record that does not name one: by the fields that it has, and then by its code."""
    predictions = [mapping for mapping in mappings if mapping.feed == "predictions"]
    if any(
        _has(record, m, "risk") or (_has(record, m, "label") and _has(record, m, "model"))
        for m in predictions
    ):
        return predictions
    coded = [
        mapping
        for mapping in mappings
        if mapping.feed != "predictions"
        and _has(record, mapping, "code" if "code" in mapping.places else "time")
    ]
    if not coded:
        return [mapping for mapping in predictions if _has(record, mapping, "model", "label")]
    coded = [mapping for mapping in coded if _has(record, mapping, mapping.value_field)] or coded
    return [mapping for mapping in coded if _code(record, mapping) in mapping.named] or coded


def _code(record: Record, mapping: FeedMapping) -> str:
    raw = mapping.constants.get("code") or follow(record, mapping.places.get("code", "code"))
    return match_key(mapping.read("code", raw) or "")
