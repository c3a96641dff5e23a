"""The keys of `inputs`: how each topic or file is read."""

import codecs
import re
from typing import Literal, Self

from pydantic import (
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from calwatch.config.reading.lookups import LookupTable
from calwatch.config.reading.points import Points
from calwatch.config.reading.site_codes import SiteCodes
from calwatch.config.reading.values import (
    Admitted,
    Cell,
    Cells,
    DateOrder,
    DatesAtByCode,
    Places,
    RiskScale,
    TimeFormat,
    Word,
)
from calwatch.config.values import Name, Section, ZoneName

EventField = Literal[
    "patient_id",
    "time",
    "date",
    "model",
    "risk",
    "label",
    "model_version",
    "used_for_training",
    "hidden",
    "code",
    "given",
    "occurred",
    "encounter_id",
    "event_id",
    "recorded_at",
    "retracted",
    "producer",
    "merged_from",
    "part_of",
]
YesNoField = Literal["label", "used_for_training", "hidden", "given", "occurred", "retracted"]

_SHARED: tuple[EventField, ...] = (
    "patient_id",
    "time",
    "encounter_id",
    "event_id",
    "recorded_at",
    "retracted",
    "producer",
    "merged_from",
    "part_of",
)
FEED_FIELDS: dict[str, tuple[EventField, ...]] = {
    "predictions": (*_SHARED, "model", "risk", "label", "model_version", "used_for_training", "hidden"),
    "treatments": (*_SHARED, "code", "given"),
    "outcomes": (*_SHARED, "code", "occurred"),
}
"""The fields that each feed's records may have."""

HL7_POSITION = re.compile(r"([A-Z][A-Z0-9]{2})[-.]([1-9]\d{0,2})(?:\.([1-9]\d?))?(?:\.([1-9]\d?))?")
"""A place such as PV1-3.1. The groups are the segment, field, component and subcomponent."""

# The fields that `fields` may set under FHIR and HL7 v2. Those standards say where the others are.
_MOVABLE = {
    "patient_id",
    "encounter_id",
    "event_id",
    "model_version",
    "used_for_training",
    "hidden",
    "producer",
}
# The fields that `constants` may set under each of those standards.
_CONSTANT = {"fhir": {"model", "producer"}, "hl7v2": {"producer"}}
_NEVER_CONSTANT = {"patient_id", "time", "date", "risk", "label", "encounter_id", "event_id", "recorded_at"}
_LINKS = {"merged_from", "part_of"}
# The fields that may have a list of places, each of which gives an event.
_IN_SEVERAL_COLUMNS = {"time", "date", "risk", "label", "given", "occurred"}


class Offset(Section):
    """`time` is a number of units since another time."""

    unit: Literal["days", "hours", "minutes", "seconds", "milliseconds"]
    """What `time` counts."""
    since: Word
    """The place that holds that time, or else one ISO 8601 date or time for all."""


class Source(Section):
    """How one feed's records or rows become events."""

    format: Literal["plain", "seismometer", "fhir", "hl7v2"] | None = None
    """`plain` is JSON objects or table rows. Unset, a topic is plain and a file is known by its content."""
    fields: dict[EventField, Places] = {}
    """Where each field is, if not under its own name: a column, a JSON path or an HL7 position. Null leaves
    the field unread. A list of places gives an event for each, named after its place. With `date`,
    `time` may be a time of day alone."""
    constants: dict[EventField, Word] = {}
    """Fields that the input leaves out because they never vary, such as `model` or `code`."""
    lookups: tuple[LookupTable, ...] = ()
    """Tables of what a record gives only by a key, such as a drug's name. Their columns are places too."""
    covariates: dict[Name, Word] = {}
    """Where a covariate or a feature is, if not under its own name."""
    where: dict[Name, Admitted] = {}
    """Only records with one of these values, or a number in this range, at each place belong to the feed."""
    values: dict[YesNoField, dict[Cell, bool]] = {}
    """The site's own words for yes and no, by field, beside 1, 0, true, false, yes, no, T, F, Y and N. `""`
    is a blank, and `"*"` is anything else."""
    missing: dict[Name, Cells] = {}
    """By field, covariate or feature, the values that stand for none, as in
    `{risk: -1, patient_id: [0, UNKNOWN]}`. A row that needs the field is then left out, and counts towards a
    hole if that loses an event."""
    risk_scale: RiskScale | None = None
    """Required for any risk but calwatch's own `risk` field, which is a probability. It is never guessed,
    since 0.5 fits every scale. `survival` is the probability that the outcome does not happen. A value with a
    percent sign is a percentage regardless."""
    points: Points | None = None
    """In place of `risk_scale`, for a score in points."""
    timezone: ZoneName | None = None
    """The zone of times that carry no offset, if not the configuration's."""
    time_format: TimeFormat = "iso"
    """What a time written as a number is, where its size does not show that."""
    dates_at: DatesAtByCode = None
    """The time of day that stands for a date alone: `midnight`, `noon` or `end_of_day` (23:59), each also
    with `utc_` before it, `standard_midnight`, or `never`. It may be given by code, as in
    `{death: midnight}`. Unset, the times in files settle it, and a topic's times are times."""
    offset: Offset | None = None
    """For a `time` that counts from another."""
    diagnosis_time: Literal["admission", "discharge"] | None = None
    """In FHIR and HL7 v2, the end of its encounter at which a diagnosis with no date is placed."""
    diagnosis_updates: Literal["snapshot", "additions"] | None = None
    """In HL7 v2, whether the DG1 segments of an ADT message replace the visit's earlier ones, or add to them.
    Unset, they add to them, and a listed diagnosis that an A08 lacks gives a warning."""
    site_codes: SiteCodes = SiteCodes()
    """In FHIR and HL7 v2, what the site's own classes, dispositions and statuses mean."""
    date_order: DateOrder | None = None
    """The order in dates such as 03/04/2026. Unset, a file's whole column settles it."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of covariates, where the value or its file's column does not settle it."""
    encoding: Name | None = None
    """The encoding of text that is not Unicode, such as cp1251."""
    sheet: Word | None = None
    """The worksheet of an xlsx file. Unset, it is the one named after the feed, or the only one with its
    columns."""
    assigning_authority: Word | None = None
    """Whose patient identifier to use: PID-3.4 in HL7 v2, an identifier's `system` in FHIR."""

    def place(self, field: EventField) -> str | None:
        """Return the place that `fields` gives for a field, or None if it gives none, or a list."""
        place = self.fields.get(field)
        return place if isinstance(place, str) else None

    def by_column(self) -> list[tuple[str, Self]]:
        """Split a source whose `fields` has lists of places into one source for each position in them.

        Each comes with the place that names its events. Returns nothing if `fields` has no list.
        """
        lists = {field: places for field, places in self.fields.items() if isinstance(places, tuple)}
        if not lists:
            return []
        # A column of values is a better name than the column of their times.
        naming_field = max(lists, key=lambda field: (field not in ("time", "date"), field != "date"))
        sources = []
        for position, name in enumerate(lists[naming_field]):
            fields = self.fields | {field: places[position] for field, places in lists.items()}
            sources.append((name, self.model_copy(update={"fields": fields})))
        return sources

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, name: str | None) -> str | None:
        try:
            if name and "a".encode(name):
                return codecs.lookup(name).name
        except (LookupError, ValueError):
            raise ValueError("not a text encoding, such as cp1252 or shift_jis") from None
        return None

    @model_validator(mode="after")
    def _suits_the_format(self) -> Self:
        if both := self.fields.keys() & self.constants.keys():
            raise ValueError(f"{min(both)} is in both fields and constants")
        must_vary = _NEVER_CONSTANT | _LINKS
        if self.offset:
            must_vary -= {"time"}  # A constant offset from each row's own origin still varies.
        if varying := self.constants.keys() & must_vary:
            raise ValueError(f"constants: {min(varying)} cannot be a constant; name its place under fields")
        lists = {field: len(places) for field, places in self.fields.items() if isinstance(places, tuple)}
        if single := lists.keys() - _IN_SEVERAL_COLUMNS:
            raise ValueError(f"fields: {min(single)} has one place, not a list")
        if len(set(lists.values())) > 1:
            raise ValueError(f"fields: the lists of {' and '.join(lists)} go in pairs, so need one length")
        if self.offset and self.fields.get("date"):
            raise ValueError("set either fields.date or offset")
        if self.points and self.risk_scale:
            raise ValueError("set either points or risk_scale")
        if len({table.prefix.casefold() for table in self.lookups}) < len(self.lookups):
            raise ValueError("lookups: two tables have one name; give one of them another as its name")
        if self.format in _CONSTANT:
            if self.lookups:
                raise ValueError(f"lookups are for rows and JSON objects, and not the {self.format} format")
            moved = {field for field, place in self.fields.items() if place or field not in _LINKS}
            fixed = (moved - _MOVABLE) | (self.constants.keys() - _CONSTANT[self.format])
            if fixed or self.offset:
                key = min(fixed, default="offset")
                raise ValueError(f"{key} cannot be set: the {self.format} format says where it is")
        elif self.format and (self.assigning_authority or self.diagnosis_time):
            key = "assigning_authority" if self.assigning_authority else "diagnosis_time"
            raise ValueError(f"{key} is for the formats fhir and hl7v2")
        elif self.format and self.site_codes != SiteCodes():
            raise ValueError("site_codes is for the formats fhir and hl7v2")
        if self.diagnosis_updates and self.format not in (None, "hl7v2"):
            raise ValueError("diagnosis_updates is for the format hl7v2")
        places = [*filter(None, map(self.place, self.fields)), *self.where]
        if self.format == "hl7v2" and not all(map(HL7_POSITION.fullmatch, places)):
            raise ValueError("write a place in an HL7 v2 message as PID-18 or PV1-3.1")
        return self

    def check_feed(self, feed: str) -> None:
        """Raise `ValueError` if this cannot be how the feed is read."""
        if foreign := {*self.fields, *self.constants, *self.values} - {*FEED_FIELDS[feed], "date"}:
            raise ValueError(f"{feed} have no field {min(foreign)}")
        if feed != "predictions":
            if self.covariates or self.risk_scale or self.points:
                raise ValueError("covariates and risk_scale are for predictions, and so is points")
            if unknown := self.missing.keys() - {*FEED_FIELDS[feed], "date"}:
                raise ValueError(f"missing: {feed} have no field {min(unknown)}")
            return
        is_native_risk = self.format in (None, "plain") and self.fields.get("risk") in (None, "risk")
        reads_risk = bool(self.fields.get("risk", True))
        if reads_risk and not is_native_risk and not (self.risk_scale or self.points):
            raise ValueError("set risk_scale to probability, percent or logit: it is never guessed")
        if self.format == "seismometer" and "model" not in {*self.fields, *self.constants}:
            raise ValueError("a seismometer table does not name its model: set constants.model")


class FileSource(Source):
    """How some of a feed's files are read."""

    match: Name = "*"
    """The files' names, in any case. A `*` stands for any text."""


class FeedInput(Source):
    """How one feed is read, from its topic and from files."""

    file: Source | None = None
    """How the feed's files are read, if not as its topic is. `{}` is calwatch's own fields."""
    files: tuple[FileSource, ...] = ()
    """A file is read once by each of these that matches its name. If none does, it is read by the other keys
    or, in a folder, passed over."""


class Inputs(Section):
    """The format of each feed. A feed that is left out has calwatch's own fields."""

    predictions: FeedInput = Field(default_factory=FeedInput)
    """The models' scores."""
    treatments: FeedInput = Field(default_factory=FeedInput)
    """What was given."""
    outcomes: FeedInput = Field(default_factory=FeedInput)
    """What happened."""

    @field_validator("predictions", "treatments", "outcomes")
    @classmethod
    def _suits_the_feed(cls, source: FeedInput, info: ValidationInfo) -> FeedInput:
        feed = str(info.field_name)
        source.check_feed(feed)
        file_sources = {"file": source.file} if source.file else {}
        file_sources |= {f"files[{position}]": entry for position, entry in enumerate(source.files)}
        for key, file_source in file_sources.items():
            try:
                file_source.check_feed(feed)
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from None
        return source
