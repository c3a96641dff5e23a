"""One feed's `inputs` block, with its defaults filled in and the monitors' names beside it."""

from collections.abc import Callable
from typing import Any, Self

from pydantic import ValidationError

from calwatch.config import Config, MonitorConfig
from calwatch.config.inputs import FEED_FIELDS, FeedInput, Source
from calwatch.errors import InputError
from calwatch.events.covariates import MISSING, NULLS, comma_in_doubt, plain_number, tidied
from calwatch.events.inputs import EVENT_TYPES, Event, Feed, match_key, producer_name, refusal_reason
from calwatch.formats.dates import parse_any_time
from calwatch.formats.values import (
    is_missing,
    parse_number,
    parse_risk,
    parse_text,
    parse_truth,
    word,
)

Lookup = Callable[[str], object]

YES_NO_FIELDS = ("label", "used_for_training", "given", "occurred", "retracted")
TIME_FIELDS = ("time", "recorded_at")

_LONG_ROWS = {"patient_id": "Id", "time": "EventTime", "code": "Type"}
_SEISMOMETER = {
    "predictions": {"patient_id": "Id", "time": "Time", "risk": "Score"},
    "treatments": {**_LONG_ROWS, "given": "Value"},
    "outcomes": {**_LONG_ROWS, "occurred": "Value"},
}


def names_of(monitor: MonitorConfig, feed: Feed) -> tuple[str, ...]:
    """The models or codes that a monitor takes from a feed."""
    if feed == "predictions":
        return (monitor.model,)
    return monitor.treatment.codes if feed == "treatments" else monitor.outcome.codes + monitor.outcome.until


class FeedMapping:
    """Where a feed's fields are, and how their values are read."""

    def __init__(self, feed: Feed, source: Source, monitors: tuple[MonitorConfig, ...] = ()) -> None:
        self.feed, self.source, self.monitors = feed, source, monitors
        self.code_field = "model" if feed == "predictions" else "code"
        self.value_field = {"predictions": "risk", "treatments": "given", "outcomes": "occurred"}[feed]
        self.named = frozenset(match_key(name) for monitor in monitors for name in names_of(monitor, feed))
        self.constants: dict[str, str] = {str(field): value for field, value in source.constants.items()}
        self.places = self._places()
        moved = {match_key(name): place for name, place in source.covariates.items()}
        read = {name for monitor in monitors for name in monitor.covariate_names if feed == "predictions"}
        self.covariates = {name: moved.get(match_key(name), name) for name in sorted(read)}
        self.where = {place: frozenset(map(word, words)) for place, words in source.where.items()}
        self._own_words = {
            str(field): {word(key): truth for key, truth in words.items()}
            for field, words in source.values.items()
        }

    @classmethod
    def for_topic(cls, feed: Feed, config: Config) -> Self:
        return cls(feed, getattr(config.inputs, feed), config.monitors)

    @classmethod
    def for_file(cls, feed: Feed, config: Config) -> Self:
        source: FeedInput = getattr(config.inputs, feed)
        return cls(feed, source.file or source, config.monitors)

    def _places(self) -> dict[str, str]:
        places: dict[str, str | None] = {field: field for field in FEED_FIELDS[self.feed]}
        if self.source.format == "seismometer":
            places.update(_SEISMOMETER[self.feed])
        places.update(self.source.fields.items())
        return {field: place for field, place in places.items() if place and field not in self.constants}

    @property
    def is_native(self) -> bool:
        """Whether records are calwatch's own JSON, exactly."""
        return self.source.model_dump(exclude_defaults=True, exclude={"file"}) in ({}, {"format": "plain"})

    @property
    def has_rows_without_events(self) -> bool:
        """Whether no time means no event, as for a survivor in a column of death dates."""
        return self.feed != "predictions" and (
            "code" in self.constants or self.source.format == "seismometer"
        )

    def admits(self, lookup: Lookup) -> bool:
        return all(word(lookup(place)) in words for place, words in self.where.items())

    def missing_words(self, field: str) -> frozenset[str]:
        # As a code NA is sodium. In `given` or `occurred` it must not become their default, which is yes.
        is_answer = field in ("given", "occurred") and self.source.format != "seismometer"
        words = NULLS if field == self.code_field or is_answer else MISSING
        return words.difference(self.own_words(field))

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
            return parse_risk(raw, self.source.risk_scale or "probability")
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
            raise InputError(f"{self.label(field)}: {error}") from None

    def label(self, field: str) -> str:
        """A field as an error names it: with the site's name for it, if that differs."""
        place = self.places.get(field, field)
        return field if place == field else f"{field} ({place})"

    def event(self, fields: dict[str, Any]) -> Event:
        """The event of parsed fields, of which None are left out."""
        if (mark := self.source.decimal) and fields.get("covariates"):
            settled = {name: _settled(value, mark) for name, value in fields["covariates"].items()}
            fields = fields | {"covariates": settled}
        try:
            return EVENT_TYPES[self.feed].model_validate({k: v for k, v in fields.items() if v is not None})
        except ValidationError as error:
            raise InputError(refusal_reason(error)) from None


def _settled(value: object, mark: str) -> object:
    """A record has no column to show what a comma means, so only `decimal` can."""
    return (
        plain_number(text, mark)
        if isinstance(value, str) and comma_in_doubt(text := tidied(value))
        else value
    )
