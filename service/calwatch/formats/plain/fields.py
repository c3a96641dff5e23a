"""Finds an event's fields and covariates in a JSON object, and parses them."""

from functools import lru_cache

from calwatch.events.features.screening import unfit_name
from calwatch.events.inputs import MAX_COVARIATES, match_key
from calwatch.formats.json_text import Record, follow
from calwatch.formats.mapping import LINK_FIELDS, TIME_FIELDS, FeedMapping
from calwatch.formats.times.records import time_in_record
from calwatch.formats.values import column_key


def has_any(record: Record, mapping: FeedMapping, *fields: str) -> bool:
    """Tell whether a record has a value for any of these fields, at the places where a mapping looks."""
    places = (part.places[field] for part in mapping.parts for field in fields if field in part.places)
    return any(mapping.at(record, place) is not None for place in places)


def may_be_admitted(record: Record, mapping: FeedMapping) -> bool:
    """Tell whether a record may meet `where`. It may, at a place for which a lookup table lacks its key."""
    return all(
        mapping.admits_at(place, mapping.at(record, place))
        or (mapping.lookups and mapping.lookups.is_unknown(record, place))
        for place in mapping.where
    )


def raw_fields(record: Record, mapping: FeedMapping) -> Record:
    """Return what a record has at the place of each field, and the constants."""
    raw = {field: mapping.at(record, place) for field, place in mapping.places.items()} | mapping.constants
    # A date is read with its time, which is then read even if it is absent.
    if raw.pop("date", None) is not None and raw.get("time") is None:
        raw["time"] = ""
    return raw


def parsed_fields(record: Record, raw: Record, mapping: FeedMapping, is_local: bool) -> Record | None:
    """Parse a record's `raw` fields. Returns None if one that an event needs is declared missing."""
    may_be_missing = filter(mapping.declares_missing, raw) if mapping.source.missing else ()
    declared = {field for field in may_be_missing if mapping.is_declared_missing(field, raw[field])}
    lacking = declared.intersection(mapping.needed_fields)
    if lacking and not (lacking == {"patient_id"} and mapping.goes_by_stay(raw.get("encounter_id"))):
        return None
    unread = declared.union(LINK_FIELDS)
    # `values` may say that a score with no `hidden` is hidden, as where that is the time of its display.
    blank = {"hidden": ""} if "hidden" in raw else {}
    raw = blank | {field: value for field, value in raw.items() if value is not None and field not in unread}
    if "risk" in raw and mapping.read("risk", raw["risk"]) is not None:
        raw.pop("label", None)
    return {
        field: time_in_record(record, field, value, mapping, is_local)
        if field in TIME_FIELDS
        else mapping.read(field, value)
        for field, value in raw.items()
    }


def covariates_of(record: Record, mapping: FeedMapping) -> Record | None:
    """Return the covariates and features of a record that the monitors read, or None if it has none."""
    places = mapping.further
    found = dict(zip(places, covariates_at(record, tuple(places.values())), strict=True))
    if mapping.lookups:
        blank = [name for name, value in found.items() if value in (None, "")]
        found |= {name: mapping.at(record, places[name]) for name in blank}
    if mapping.features.takes_all:
        values = further_values(record)
        room = max(0, MAX_COVARIATES - len(found))
        names = _unused(tuple(values), mapping.used_keys)[:room]
        found |= {name: values[name] for name in names if type(values[name]) not in (dict, list)}
    return {name: value for name, value in found.items() if value is not None} or None


def further_values(record: Record) -> Record:
    """Return what `features: all` may choose from: a record's own keys, and those in its `covariates`."""
    covariates = record.get("covariates")
    return record | covariates if isinstance(covariates, dict) else record


def covariates_at(record: Record, places: tuple[str, ...]) -> list[object]:
    """Find covariates in the record's `covariates` object, whatever their case, or else at their paths."""
    covariates = record.get("covariates")
    if not isinstance(covariates, dict):
        return [follow(record, place) for place in places]
    spellings = _spellings(tuple(covariates), places)
    return [
        follow(record, place) if spelling is None else covariates[spelling]
        for place, spelling in zip(places, spellings, strict=True)
    ]


# Records have few distinct sets of keys, so each set is looked through once.
@lru_cache(64)
def _spellings(keys: tuple[str, ...], places: tuple[str, ...]) -> list[str | None]:
    """Return the first of the keys that matches each place, or None."""
    by_key = {match_key(key): key for key in reversed(keys)}
    return [by_key.get(match_key(place)) for place in places]


@lru_cache(64)
def _unused(keys: tuple[str, ...], used_keys: frozenset[str]) -> list[str]:
    """Return the keys that may be features, and are not read as anything else, in alphabetical order."""
    return sorted(key for key in keys if not unfit_name(key) and column_key(key) not in used_keys)
