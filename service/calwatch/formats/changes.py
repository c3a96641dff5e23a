"""A change to a row of a table, as new versions of its events."""

from collections.abc import Callable, Iterator, Sequence
from hashlib import sha256

from calwatch.errors import InputError
from calwatch.events.inputs import Event, Feed, Item, Link, Unread
from calwatch.events.times import to_micros
from calwatch.formats.buses.debezium import Change, Record
from calwatch.formats.json_text import follow
from calwatch.formats.mapping import FeedMapping

Found = list[tuple[FeedMapping, Event | Link]]
Version = tuple[tuple[Feed, str | None], Event]


def versions_of(
    change: Change, read: Callable[[Record], Found], mappings: Sequence[FeedMapping]
) -> list[Item]:
    """The new row's events, and a retraction of each that only the old row gave."""
    new, old = read(change.after) if change.after else [], _of_the_old_row(change, read)
    versions = dict(_by_key(change, mappings)) if change.is_update or change.is_delete else {}
    is_keyed = bool(versions) or not any(_is_of_the_table(change, mapping) for mapping in mappings)
    if change.is_delete and old is None and not is_keyed:
        raise InputError(
            "before: does not say which event was deleted; name the table's key as fields.event_id"
        )
    versions.update(_identified(old or [], change, retracted=True))
    versions.update(_identified(new, change, retracted=False))
    items: list[Item] = [*versions.values(), *(each for _, each in new if type(each) is Link)]
    if change.is_update and old is None and not is_keyed:
        items += [Unread(part.feed, "update") for part, _ in new]
    return items


def _of_the_old_row(change: Change, read: Callable[[Record], Found]) -> Found | None:
    """None unless the table is set up to give more of it than its key."""
    if not change.before or change.columns_before < 2:
        return None
    try:
        return read(change.before)
    except InputError:
        return None


def _is_of_the_table(change: Change, mapping: FeedMapping) -> bool:
    """The rest of `where` does not count, since a row that has stopped meeting it must be withdrawn."""
    places = (place for place in mapping.where if place.removeprefix("payload.").startswith("source."))
    return all(
        mapping.admits_at(place, follow(change.after or change.before or {}, place)) for place in places
    )


def _by_key(change: Change, mappings: Sequence[FeedMapping]) -> Iterator[Version]:
    """Retractions that find their events by `event_id`. Their other fields are unused."""
    row = change.after or change.before or {}
    for part in (part for mapping in mappings if _is_of_the_table(change, mapping) for part in mapping.parts):
        place = part.places.get("event_id")
        if place and change.at and (key := part.read("event_id", follow(row, place))):
            fields = {"patient_id": "-", "time": change.at, part.code_field: "-", "retracted": True}
            event = part.event(fields | {"event_id": part.in_column(key), "recorded_at": change.at})
            yield (part.feed, event.event_id), event


def _identified(found: Found, change: Change, *, retracted: bool) -> Iterator[Version]:
    """Where the table's key is not mapped, an event is known by its patient, time and code."""
    for part, event in found:
        if not isinstance(event, Link):
            time, code = to_micros(event.time, part.zone), getattr(event, part.code_field)
            event_id = (
                event.event_id
                or sha256(repr((event.patient_id, time, code, part.column)).encode()).hexdigest()
            )
            recorded_at = change.at or (None if retracted else event.recorded_at)
            version = {
                "event_id": event_id,
                "recorded_at": recorded_at,
                "retracted": retracted or event.retracted,
            }
            yield (part.feed, event_id), event.model_copy(update=version)
