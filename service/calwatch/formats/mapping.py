"""One feed's `inputs` block, with its defaults filled in and the monitors' names beside it."""

from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from typing import Any, Self
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ValidationError

from calwatch.config import Config, MonitorConfig
from calwatch.config.inputs import FEED_FIELDS, DateOrder, FeedInput, Source
from calwatch.config.subgroups import Range
from calwatch.episodes.covariates import meets
from calwatch.episodes.selection import code_book
from calwatch.errors import InputError
from calwatch.events.codes import fits
from calwatch.events.covariates import MISSING, NULLS, comma_in_doubt, covariate_value, plain_number, tidied
from calwatch.events.inputs import (
    EVENT_TYPES,
    MAX_TEXT,
    Event,
    Feed,
    Link,
    match_key,
    producer_name,
    refusal_reason,
)
from calwatch.events.times import parse_time
from calwatch.formats.dates import after_offset, parse_any_time
from calwatch.formats.values import (
    is_missing,
    parse_number,
    parse_points,
    parse_risk,
    parse_text,
    parse_truth,
    word,
)

Lookup = Callable[[str], object]

YES_NO_FIELDS = ("label", "used_for_training", "given", "occurred", "retracted")
TIME_FIELDS = ("time", "recorded_at")
LINK_FIELDS = ("merged_from", "part_of")

_LONG_ROWS = {"patient_id": "Id", "time": "EventTime", "code": "Type"}
_SEISMOMETER = {
    "predictions": {"patient_id": "Id", "time": "Time", "risk": "Score"},
    "treatments": {**_LONG_ROWS, "given": "Value"},
    "outcomes": {**_LONG_ROWS, "occurred": "Value"},
}


class FeedMapping:
    """Where a feed's fields are, and how their values are read. `zone` is the configuration's."""

    def __init__(
        self, feed: Feed, source: Source, monitors: tuple[MonitorConfig, ...] = (), zone: tzinfo = UTC
    ) -> None:
        self.feed, self.source, self.monitors = feed, source, monitors
        self.zone = ZoneInfo(source.timezone) if source.timezone else zone
        self.code_field = "model" if feed == "predictions" else "code"
        self.value_field = {"predictions": "risk", "treatments": "given", "outcomes": "occurred"}[feed]
        self.book = code_book(monitors, feed)
        self.constants: dict[str, str] = {str(field): value for field, value in source.constants.items()}
        self.places = self._places()
        moved = {match_key(name): place for name, place in source.covariates.items()}
        read = {name for monitor in monitors for name in monitor.covariate_names if feed == "predictions"}
        self.covariates = {name: moved.get(match_key(name), name) for name in sorted(read)}
        self.where = {
            place: wanted if isinstance(wanted, Range) else frozenset(map(word, wanted))
            for place, wanted in source.where.items()
        }
        self._own_words = {
            str(field): {word(key): truth for key, truth in words.items()}
            for field, words in source.values.items()
        }
        self._missing = {match_key(name): set(map(_plainly, cells)) for name, cells in source.missing.items()}
        self.origin = _origin(source)
        self.column = ""
        """For one of another mapping's `parts`, its entry in the list."""
        self.parts = [self._part(*entry) for entry in source.by_column()] or [self]
        """A mapping for each event that a row can give."""

    @classmethod
    def for_topic(cls, feed: Feed, config: Config) -> Self:
        return cls(feed, getattr(config.inputs, feed), config.monitors, config.zone)

    @classmethod
    def for_file(cls, feed: Feed, config: Config, name: str, *, is_in_folder: bool = False) -> list[Self]:
        """Those that read a file of this name. With `files`, a folder gives only what that matches."""
        block: FeedInput = getattr(config.inputs, feed)
        sources: list[Source] = [each for each in block.files if fits(match_key(each.match), match_key(name))]
        if not sources and not (block.files and is_in_folder):
            sources = [block.file or block]
        return [cls(feed, source, config.monitors, config.zone) for source in sources]

    def _part(self, column: str, source: Source) -> "FeedMapping":
        if self.code_field not in {*source.fields, *source.constants}:
            source = source.model_copy(update={"constants": {**source.constants, self.code_field: column}})
        part = FeedMapping(self.feed, source, self.monitors, self.zone)
        part.column = column
        return part

    def _places(self) -> dict[str, str]:
        places: dict[str, str | None] = {field: field for field in FEED_FIELDS[self.feed]}
        if self.source.format == "seismometer":
            places.update(_SEISMOMETER[self.feed])
        places.update((field, self.source.place(field)) for field in self.source.fields)
        return {field: place for field, place in places.items() if place and field not in self.constants}

    @property
    def is_native(self) -> bool:
        """Whether records are calwatch's own JSON, exactly."""
        keys = self.source.model_dump(exclude_defaults=True, exclude={"file", "files"})
        return keys in ({}, {"format": "plain"})

    @property
    def has_rows_without_events(self) -> bool:
        """Whether no time means no event, as for a survivor in a column of death dates."""
        return self.feed != "predictions" and (
            "code" in self.constants or self.source.format == "seismometer"
        )

    @property
    def needed_fields(self) -> tuple[str, ...]:
        """Where one of these is declared missing, a row is no event."""
        needed = "patient_id", self.code_field, self.value_field
        return needed if self.has_rows_without_events else (*needed, "time")

    @property
    def needs_an_answer(self) -> bool:
        """Whether the site has a yes or no of its own, where a blank is not calwatch's default, yes."""
        is_own = self.value_field in self.source.fields or self.value_field in self._own_words
        is_read = self.value_field in self.places and self.feed != "predictions"
        return is_own and is_read and self.source.format != "seismometer"

    def blank_answer(self) -> bool:
        """What the site says that a blank means. Raises `ValueError` if it does not say."""
        words = self.own_words(self.value_field)
        if (answer := words.get("", words.get("*"))) is None:
            raise ValueError(
                f"is blank, and unknown is not yes; say what a blank means, as in values.{self.value_field}: "
                f'{{"": false}}, or that it is no event, as in missing.{self.value_field}: ""'
            )
        return answer

    def admits(self, lookup: Lookup) -> bool:
        return all(self.admits_at(place, lookup(place)) for place in self.where)

    def admits_at(self, place: str, raw: object) -> bool:
        wanted = self.where[place]
        return meets(covariate_value(raw), wanted) if isinstance(wanted, Range) else word(raw) in wanted

    def declares(self, name: str) -> bool:
        return bool(self._missing) and match_key(name) in self._missing

    def is_declared_missing(self, name: str, raw: object) -> bool:
        """Of a field or a covariate."""
        return self.declares(name) and _plainly(raw) in self._missing[match_key(name)]

    def in_column(self, event_id: str) -> str:
        """The events of one row need ids of their own, or they would replace each other."""
        return f"{event_id}/{self.column}"[-MAX_TEXT:] if self.column else event_id

    def risk(self, raw: object) -> float:
        if self.source.points:
            return parse_points(raw, self.source.points)
        return parse_risk(raw, self.source.risk_scale or "probability")

    def time_since(self, origin: object, offset: object, order: DateOrder | None = None) -> datetime | None:
        """Under `offset`. `origin` is what its place holds."""
        assert self.source.offset
        if is_missing(offset):
            return None
        if isinstance(self.origin, datetime):
            start = self.origin
        elif is_missing(origin):
            raise ValueError(f"counts from {self.origin}, which is missing")
        else:
            start = parse_any_time(origin, self.source.time_format, order or self.source.date_order)
        return after_offset(start, parse_number(offset), self.source.offset.unit, self.zone)

    def missing_words(self, field: str) -> frozenset[str]:
        # As a code NA is sodium. In `given` or `occurred` it must not become their default, which is yes.
        is_answer = field in ("given", "occurred") and self.source.format != "seismometer"
        words = NULLS if field == self.code_field or is_answer else MISSING
        return words.difference(filter(None, self.own_words(field)))

    def own_words(self, field: str) -> dict[str, bool]:
        return self._own_words.get(field, {})

    def truth(self, field: str, raw: object) -> bool | None:
        return parse_truth(raw, self.own_words(field))

    def parse(self, field: str, raw: object) -> Any:
        """A field's value, or None if it has none. Raises `ValueError` with the cause."""
        if is_missing(raw, self.missing_words(field)):
            return None
        if field == "producer":
            return producer_name(raw)
        if field in TIME_FIELDS:
            return parse_any_time(raw, self.source.time_format, self.source.date_order)
        if field == "risk":
            return self.risk(raw)
        if field not in YES_NO_FIELDS:
            return parse_text(raw)
        if (truth := self.truth(field, raw)) is not None:
            return truth
        if field == "given" and self.source.format == "seismometer":
            return parse_number(raw) > 0  # A dose.
        raise ValueError(f"is neither yes nor no; other words for them go under values.{field}")

    def read(self, field: str, raw: object) -> Any:
        """As `parse`, but a refusal is an `InputError` that names the field."""
        try:
            return self.parse(field, raw)
        except ValueError as error:
            raise self.refusal(field, error) from None

    def refusal(self, field: str, cause: ValueError) -> InputError:
        return InputError(f"{self.label(field)}: {cause}")

    def label(self, field: str) -> str:
        """A field as an error names it: with the site's name for it, if that differs."""
        place = self.places.get(field, field)
        return field if place == field else f"{field} ({place})"

    def event(self, fields: dict[str, Any]) -> Event:
        """The event of parsed fields, of which None are left out."""
        if found := fields.get("covariates"):
            kept = {name: value for name, value in found.items() if not self.is_declared_missing(name, value)}
            if mark := self.source.decimal:
                kept = {name: _settled(value, mark) for name, value in kept.items()}
            fields = fields | {"covariates": kept or None}
        event: Event = self._validated(EVENT_TYPES[self.feed], fields)
        return event

    def links(self, fields: dict[str, Any]) -> list[Link]:
        """None with a placeholder for an id, through which it would join strangers for good."""
        kinds = {"merged_from": "patient_id", "part_of": "encounter_id"}
        ids = ((kinds.get(name, name), value) for name, value in fields.items() if value and name != "time")
        return [] if any(self.is_declared_missing(*each) for each in ids) else [self._validated(Link, fields)]

    def _validated(self, model: type[BaseModel], fields: dict[str, Any]) -> Any:
        fields = {name: value for name, value in fields.items() if value is not None}
        for name in TIME_FIELDS if self.source.timezone else ():
            if name in fields and fields[name].tzinfo is None:
                fields[name] = fields[name].replace(tzinfo=self.zone)
        try:
            return model.model_validate(fields)
        except ValidationError as error:
            raise InputError(refusal_reason(error)) from None


def _origin(source: Source) -> datetime | str | None:
    """The time that offsets count from, or its place."""
    if not source.offset:
        return None
    with suppress(ValueError):
        return parse_time(source.offset.since)
    return source.offset.since


def _plainly(raw: object) -> object:
    """So that -1 is -1.0, and NULL is a blank."""
    with suppress(ValueError):
        if not (isinstance(raw, str) and raw.isdigit()):  # As an id, 00 is not 0.
            return word(parse_number(raw))
    return "" if is_missing(raw, NULLS) else word(raw)


def _settled(value: object, mark: str) -> object:
    """A record has no column to show what a comma means, so only `decimal` can."""
    return (
        plain_number(text, mark)
        if isinstance(value, str) and comma_in_doubt(text := tidied(value))
        else value
    )
