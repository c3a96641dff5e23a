"""How one feed's records are read: its `inputs` block with defaults filled in, and the monitors' codes."""

from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, Self, get_args
from zoneinfo import ZoneInfo

from calwatch.config import Config, MonitorConfig
from calwatch.config.inputs import FEED_FIELDS, Source, YesNoField
from calwatch.config.subgroups import Range
from calwatch.episodes.covariates import meets
from calwatch.episodes.scoring.scorers import Scorers
from calwatch.episodes.selection import code_book
from calwatch.errors import InputError
from calwatch.events.covariates import MISSING, NULLS, covariate_value
from calwatch.events.inputs import (
    MAX_TEXT,
    UNKNOWN_ARM,
    Feed,
    match_key,
    producer_name,
)
from calwatch.events.times import parse_time
from calwatch.feeds.fill_ins.declared import declares_dates
from calwatch.formats.cells.codes import is_among, parse_codes
from calwatch.formats.cells.ids import ID_FIELDS, parse_id
from calwatch.formats.features.places import FeaturePlaces
from calwatch.formats.json_text import Record, follow
from calwatch.formats.times.reading import TimeReader
from calwatch.formats.values import (
    column_key,
    is_missing,
    parse_number,
    parse_points,
    parse_risk,
    parse_text,
    parse_truth,
    word,
)

if TYPE_CHECKING:
    from calwatch.formats.lookups.joining import JoinedTables

Lookup = Callable[[str], object]
"""Gives what one record has at a place, or None."""

_YES_NO_FIELDS = get_args(YesNoField)
TIME_FIELDS = ("time", "recorded_at")
LINK_FIELDS = ("merged_from", "part_of")
SCORES_BY_STAY = (
    "a score that has only its stay needs the table of stays under inputs.predictions.lookups, or else map "
    "the stay as patient_id in every feed"
)
"""The advice for scores with no patient id. Only some patients' other events would say whose they are."""

# The columns of seismometer's tables. One table of events holds both treatments and outcomes.
_LONG_ROWS = {"patient_id": "Id", "time": "EventTime", "code": "Type"}
_SEISMOMETER = {
    "predictions": {"patient_id": "Id", "time": "Time", "risk": "Score"},
    "treatments": {**_LONG_ROWS, "given": "Value"},
    "outcomes": {**_LONG_ROWS, "occurred": "Value"},
}


class FeedMapping:
    """Where a feed's fields are in its records, and how their values are read.

    A field is one of an event's, such as `patient_id`. A place is where the site has it: a column, a JSON
    path or an HL7 position. Times with no offset are in the source's `timezone`, or else in `zone`.
    """

    def __init__(
        self, feed: Feed, source: Source, monitors: tuple[MonitorConfig, ...] = (), zone: tzinfo = UTC
    ) -> None:
        self.feed = feed
        self.source = source
        self.monitors = monitors
        self.zone = ZoneInfo(source.timezone) if source.timezone else zone
        self.code_field = "model" if feed == "predictions" else "code"
        self.value_field = {"predictions": "risk", "treatments": "given", "outcomes": "occurred"}[feed]
        self.book = code_book(monitors, feed)
        self.constants: dict[str, str] = {str(field): value for field, value in source.constants.items()}
        self.places = self._places()
        """The place of each field that is read. A constant has none."""
        moved = {match_key(name): place for name, place in source.covariates.items()}
        read = {name for monitor in monitors for name in monitor.kept_names if feed == "predictions"}
        self.covariates = {name: moved.get(match_key(name), name) for name in sorted(read)}
        """The place of each covariate that some monitor reads."""
        scored = monitors if feed == "predictions" else ()
        self.features = FeaturePlaces.of(scored, source.covariates, self.covariates)
        self.where = {
            place: wanted if isinstance(wanted, Range) else frozenset(map(word, wanted))
            for place, wanted in source.where.items()
        }
        self._site_words = {
            str(field): {word(key): truth for key, truth in words.items()}
            for field, words in source.values.items()
        }
        self._missing = {
            match_key(name): set(map(_comparable, cells)) for name, cells in source.missing.items()
        }
        self.missing_words = cache(self._missing_words)
        self.origin = _origin(source)
        """Under `offset`, the time that offsets count from, or the place that holds it."""
        self.times = TimeReader(source, self.zone, may_be_absent=self.has_rows_without_events)
        self.column = ""
        """If this is one of another mapping's `parts`, the place that names its events."""
        self._whole = self
        """The mapping whose part this is, or itself."""
        self.parts = [self._part(*entry) for entry in source.by_column()] or [self]
        """A mapping for each event that a row can give. Unless `fields` has lists, that is this one alone."""

    @classmethod
    def for_topic(cls, feed: Feed, config: Config) -> Self:
        """Make the mapping that reads a feed from Kafka."""
        return cls(feed, getattr(config.inputs, feed), config.monitors, config.zone)

    def with_date_at(self, place: str) -> "FeedMapping":
        """Return the mapping that there would be if `fields` named this place for the date."""
        source = self.source.model_copy(update={"fields": {**self.source.fields, "date": place}})
        return FeedMapping(self.feed, source, self.monitors, self.zone).with_features(self.features.known)

    def with_features(self, taken: dict[str, str]) -> "FeedMapping":
        """Return the mapping of a file in which `features: all` takes the columns at these places."""
        mapping = FeedMapping(self.feed, self.source, self.monitors, self.zone)
        if self.source.lookups:
            mapping.lookups = self.lookups
        for part in (mapping, *mapping.parts):
            part.features = self.features.taking(taken)
        return mapping

    @property
    def further(self) -> dict[str, str]:
        """The place of each covariate and each feature."""
        return self.features.known | self.covariates

    @cached_property
    def scorers(self) -> Scorers:
        """Whose scores the monitors read."""
        return Scorers(self.monitors)

    @cached_property
    def feature_places(self) -> frozenset[str]:
        """The places that are read only for features. Nothing in them may decide what becomes of a row."""
        places = frozenset(self.features.known.values())
        return places.difference(self._field_places, self.covariates.values())

    @cached_property
    def used_keys(self) -> frozenset[str]:
        """The `column_key` of each place that is read as something, and so is not left to `features: all`."""
        return frozenset(map(column_key, (*self._field_places, *self.further.values(), *self.further)))

    @property
    def _field_places(self) -> list[str]:
        """The places that are read for anything but covariates and features."""
        places = [place for part in self._whole.parts for place in part.places.values()]
        places += [place for table in self.source.lookups for place in table.record_key]
        places += [self.origin] if isinstance(self.origin, str) else []
        return [*places, *self.where, "feed"]

    def _part(self, column: str, source: Source) -> "FeedMapping":
        """Make the mapping of one column of a wide table. Its name is the code, unless the source gives
        one.
        """
        if self.code_field not in {*source.fields, *source.constants}:
            source = source.model_copy(update={"constants": {**source.constants, self.code_field: column}})
        part = FeedMapping(self.feed, source, self.monitors, self.zone)
        part.column = column
        part._whole = self
        return part

    def _places(self) -> dict[str, str]:
        places: dict[str, str | None] = {field: field for field in FEED_FIELDS[self.feed]}
        if not any(monitor.hold_out for monitor in self.monitors):
            # Only a hold-out gives it a meaning. Without one, a column of that name is the site's own.
            places["hidden"] = None
        if self.source.format == "seismometer":
            places.update(_SEISMOMETER[self.feed])
        places.update((field, self.source.place(field)) for field in self.source.fields)
        return {field: place for field, place in places.items() if place and field not in self.constants}

    @cached_property
    def lookups(self) -> "JoinedTables | None":
        """The source's lookup tables, if it has any. They are read when they are first asked for."""
        if not self.source.lookups:
            return None
        if self._whole is not self:
            return self._whole.lookups
        # This loads the readers of tables, which need a mapping themselves.
        from calwatch.formats.lookups.joining import JoinedTables

        return JoinedTables.of(self)

    def at(self, record: Record, place: str) -> Any:
        """Return what a record has at a place, or what a lookup table has there for it. Else None."""
        return self.lookups.follow(record, place) if self.lookups else follow(record, place)

    @property
    def has_native_fields(self) -> bool:
        """Whether records are calwatch's own JSON, although `where` and `missing` may keep some out."""
        keys = self.source.model_dump(
            exclude_defaults=True, exclude={"file", "files", "where", "missing", "dates_at"}
        )
        return keys in ({}, {"format": "plain"}) and self._missing.keys() <= self.places.keys()

    @property
    def is_native(self) -> bool:
        """Whether records are calwatch's own JSON, and all of them belong to the feed."""
        return self.has_native_fields and not (self.where or self._missing or declares_dates(self.source))

    @property
    def has_rows_without_events(self) -> bool:
        """Whether a row with no time states no event, as for a survivor in a column of death dates."""
        return self.feed != "predictions" and (
            "code" in self.constants or self.source.format == "seismometer"
        )

    @property
    def may_go_by_stay(self) -> bool:
        """Whether an event that has an `encounter_id` needs no `patient_id`."""
        return self.feed != "predictions" and "patient_id" in self.places and "encounter_id" in self.places

    def goes_by_stay(self, stay: object) -> bool:
        """Tell whether a record that has this in the place of `encounter_id` needs no `patient_id`."""
        return self.may_go_by_stay and not (
            is_missing(stay) or self.is_declared_missing("encounter_id", stay)
        )

    @property
    def needed_fields(self) -> tuple[str, ...]:
        """The fields without which a row is no event, if their value is one that is declared missing."""
        needed = "patient_id", self.code_field, self.value_field
        return needed if self.has_rows_without_events else (*needed, "time")

    @property
    def needs_an_answer(self) -> bool:
        """Whether `given` or `occurred` is the site's own column, so that a blank cannot be taken for yes."""
        is_mapped = self.value_field in self.source.fields or self.value_field in self._site_words
        is_read = self.value_field in self.places and self.feed != "predictions"
        return is_mapped and is_read and self.source.format != "seismometer"

    def blank_answer(self) -> bool:
        """Return what the site says that a blank yes or no means. Raises `ValueError` if it does not say."""
        words = self.site_words(self.value_field)
        answer = words.get("", words.get("*"))
        if answer is None:
            raise ValueError(
                f"is blank, and unknown is not yes; say what a blank means, as in values.{self.value_field}: "
                f'{{"": false}}, or that it is no event, as in missing.{self.value_field}: ""'
            )
        return answer

    def admits(self, lookup: Lookup) -> bool:
        """Tell whether a record meets every condition in `where`."""
        return all(self.admits_at(place, lookup(place)) for place in self.where)

    def admits_at(self, place: str, raw: object) -> bool:
        """Tell whether a value meets the condition that `where` has on its place."""
        wanted = self.where[place]
        return meets(covariate_value(raw), wanted) if isinstance(wanted, Range) else is_among(raw, wanted)

    def declares_missing(self, name: str) -> bool:
        """Tell whether `missing` lists any values for a field or a covariate."""
        return bool(self._missing) and match_key(name) in self._missing

    def is_declared_missing(self, name: str, raw: object) -> bool:
        """Tell whether `missing` lists this value for a field or a covariate."""
        return self.declares_missing(name) and _comparable(raw) in self._missing[match_key(name)]

    def missing_numbers(self, name: str) -> list[float]:
        """Return the numbers among the values that `missing` lists for a feature."""
        numbers = []
        for cell in self._missing.get(match_key(name), ()):
            with suppress(ValueError):
                numbers.append(parse_number(cell))
        return numbers

    def in_column(self, event_id: str) -> str:
        """Add this part's column to a row's `event_id`, so that the row's events do not replace each
        other.
        """
        return f"{event_id}/{self.column}"[-MAX_TEXT:] if self.column else event_id

    def risk(self, raw: object) -> float:
        """Read a value as a probability, by `points` or `risk_scale`. Raises `ValueError` with the cause."""
        if self.source.points:
            return parse_points(raw, self.source.points)
        return parse_risk(raw, self.source.risk_scale or "probability")

    def _missing_words(self, field: str) -> frozenset[str]:
        """Return the words that stand for no value in a field."""
        # As a code NA is sodium. In `given` or `occurred` it must not become their default, which is yes.
        is_answer = field in ("given", "occurred") and self.source.format != "seismometer"
        words = NULLS if field == self.code_field or is_answer else MISSING
        return words.difference(filter(None, self.site_words(field)))

    def site_words(self, field: str) -> dict[str, bool]:
        """Return the site's own words for yes and no in a field, from `values`."""
        return self._site_words.get(field, {})

    def truth(self, field: str, raw: object) -> bool | None:
        """Read a value of a field as yes or no, or return None if it says neither."""
        return parse_truth(raw, self.site_words(field))

    def parse(self, field: str, raw: object) -> Any:
        """Read a field's value, or return None if it has none. Raises `ValueError` with the cause."""
        if field == "hidden":
            return self._hidden(raw)
        if is_missing(raw, self.missing_words(field)):
            return None
        if field == "producer":
            return producer_name(raw)
        if field == "model_version" and isinstance(raw, float) and not raw.is_integer():
            return str(raw)  # As a file's cell has it.
        if field in TIME_FIELDS:
            return self.times.event_time(raw) if field == "time" else self.times.any_time(raw)
        if field == "risk":
            return self.risk(raw)
        if field == "code":
            return parse_codes(raw, self.book)
        if field in ID_FIELDS:
            return parse_id(raw)
        if field not in _YES_NO_FIELDS:
            return parse_text(raw)
        truth = self.truth(field, raw)
        if truth is not None:
            return truth
        if field == "given" and self.source.format == "seismometer":
            return parse_number(raw) > 0  # A dose.
        raise ValueError(f"is neither yes nor no; other words for them go under values.{field}")

    def _hidden(self, raw: object) -> bool | str | None:
        """Read `hidden` as `EventColumns` holds it. Whatever it is, the chart can still use the score."""
        if is_missing(raw, self.missing_words("hidden")):
            return self.site_words("hidden").get("") or None
        # `truth` would take a list or an object for a blank.
        truth = self.truth("hidden", raw if word(raw) else UNKNOWN_ARM)
        return UNKNOWN_ARM if truth is None else truth or None

    def read(self, field: str, raw: object) -> Any:
        """Read a field's value, or return None if it has none. Raises an `InputError` that names the
        field.
        """
        try:
            return self.parse(field, raw)
        except ValueError as error:
            raise self.refusal(field, error) from None

    def refusal(self, field: str, cause: ValueError) -> InputError:
        return InputError(f"{self.label(field)}: {cause}")

    def label(self, field: str) -> str:
        """Name a field for an error, with the site's name for it if that differs."""
        place = self.places.get(field, field)
        return field if place == field else f"{field} ({place})"


def _origin(source: Source) -> datetime | str | None:
    """Return the time that offsets count from, or the place that holds it, or None without `offset`."""
    if not source.offset:
        return None
    with suppress(ValueError):
        return parse_time(source.offset.since)
    return source.offset.since


def _comparable(raw: object) -> object:
    """Return the form in which a value is compared with `missing`: -1 is -1.0, and NULL is a blank."""
    with suppress(ValueError):
        if not (isinstance(raw, str) and raw.isdigit()):  # As an id, 00 is not 0.
            return word(parse_number(raw))
    return "" if is_missing(raw, NULLS) else word(raw)
