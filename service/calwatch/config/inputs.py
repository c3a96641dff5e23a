"""The keys of `inputs`: how each topic or file is read."""

import codecs
import re
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from calwatch.config.values import Name, Section

EventField = Literal[
    "patient_id",
    "time",
    "model",
    "risk",
    "label",
    "model_version",
    "used_for_training",
    "code",
    "given",
    "occurred",
    "encounter_id",
    "event_id",
    "recorded_at",
    "retracted",
    "producer",
]
YesNoField = Literal["label", "used_for_training", "given", "occurred", "retracted"]
DateOrder = Literal["dmy", "mdy", "ymd"]
RiskScale = Literal["probability", "percent", "logit"]
TimeFormat = Literal["iso", "epoch_seconds", "epoch_milliseconds", "hl7", "excel"]

_SHARED: tuple[EventField, ...] = (
    "patient_id",
    "time",
    "encounter_id",
    "event_id",
    "recorded_at",
    "retracted",
    "producer",
)
FEED_FIELDS: dict[str, tuple[EventField, ...]] = {
    "predictions": (*_SHARED, "model", "risk", "label", "model_version", "used_for_training"),
    "treatments": (*_SHARED, "code", "given"),
    "outcomes": (*_SHARED, "code", "occurred"),
}
HL7_POSITION = re.compile(r"([A-Z][A-Z0-9]{2})[-.]([1-9]\d{0,2})(?:\.([1-9]\d?))?(?:\.([1-9]\d?))?")

# FHIR and HL7 v2 say where the other fields are.
_MOVABLE = {"patient_id", "encounter_id", "event_id", "model_version", "used_for_training", "producer"}
_CONSTANT = {"fhir": {"model", "producer"}, "hl7v2": {"producer"}}
_NEVER_CONSTANT = {"patient_id", "time", "risk", "label", "encounter_id", "event_id", "recorded_at"}


def _as_written(value: object) -> object:
    # YAML turns an unquoted 17 into a number and an unquoted Yes into true.
    return str(value).lower() if isinstance(value, int) else value


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


Word = Annotated[Name, BeforeValidator(_as_written)]
Words = Annotated[
    tuple[Word, ...],
    Field(min_length=1),
    BeforeValidator(_as_list, json_schema_input_type=list[str | int | bool] | str | int | bool),
]


class Source(Section):
    """How one feed's records or rows become events."""

    format: Literal["plain", "seismometer", "fhir", "hl7v2"] | None = None
    """`plain` is JSON objects or table rows. Unset, a topic is plain and a file is known by its content."""
    fields: dict[EventField, Word | None] = {}
    """Where a field is: a column, a JSON path or an HL7 position. Null leaves the field unread."""
    constants: dict[EventField, Word] = {}
    """Fields that the input leaves out because they never vary."""
    covariates: dict[Name, Word] = {}
    """Where a covariate is, if not under its own name."""
    where: dict[Name, Words] = {}
    """Only records that hold one of these values at each of these places belong to the feed."""
    values: dict[YesNoField, dict[Word, bool]] = {}
    """The site's own words for yes and no, by field. `"*"` stands for any other word."""
    risk_scale: RiskScale | None = None
    """Required for any risk but calwatch's own `risk` field, which is a probability."""
    time_format: TimeFormat = "iso"
    """What a time written as a number is."""
    date_order: DateOrder | None = None
    """The order in dates such as 03/04/2026. Unset, a file's whole column settles it."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of covariates, where the value or its file's column does not settle it."""
    encoding: Name | None = None
    """The encoding of a text file that has no byte-order mark, such as cp1251."""
    sheet: Word | None = None
    """The worksheet of an xlsx file."""
    assigning_authority: Word | None = None
    """Whose patient identifier to use: PID-3.4 in HL7 v2, an identifier's `system` in FHIR."""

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
        if varying := self.constants.keys() & _NEVER_CONSTANT:
            raise ValueError(f"constants: {min(varying)} cannot be a constant; name its place under fields")
        if self.format in _CONSTANT:
            if fixed := (self.fields.keys() - _MOVABLE) | (self.constants.keys() - _CONSTANT[self.format]):
                raise ValueError(f"{min(fixed)} cannot be set: the {self.format} format says where it is")
        elif self.format and self.assigning_authority:
            raise ValueError("assigning_authority is for the formats fhir and hl7v2")
        places = [*filter(None, self.fields.values()), *self.where]
        if self.format == "hl7v2" and not all(map(HL7_POSITION.fullmatch, places)):
            raise ValueError("write a place in an HL7 v2 message as PID-18 or PV1-3.1")
        return self

    def check_feed(self, feed: str) -> None:
        """Raise `ValueError` if this cannot be how the feed is read."""
        if foreign := {*self.fields, *self.constants, *self.values} - {*FEED_FIELDS[feed]}:
            raise ValueError(f"{feed} have no field {min(foreign)}")
        if feed != "predictions":
            if self.covariates or self.risk_scale:
                raise ValueError("covariates and risk_scale are for predictions")
            return
        own_risk = self.format in (None, "plain") and self.fields.get("risk") in (None, "risk")
        if not own_risk and not self.risk_scale and self.fields.get("risk", True):
            raise ValueError("set risk_scale to probability, percent or logit: it is never guessed")
        if self.format == "seismometer" and "model" not in {*self.fields, *self.constants}:
            raise ValueError("a seismometer table does not name its model: set constants.model")


class FeedInput(Source):
    """How one feed is read, from its topic and from files."""

    file: Source | None = None
    """How the feed's files are read, if not as its topic is."""


class Inputs(Section):
    """The format of each feed. A feed that is left out has calwatch's own fields."""

    predictions: FeedInput = Field(default_factory=FeedInput)
    treatments: FeedInput = Field(default_factory=FeedInput)
    outcomes: FeedInput = Field(default_factory=FeedInput)

    @field_validator("predictions", "treatments", "outcomes")
    @classmethod
    def _suits_the_feed(cls, source: FeedInput, info: ValidationInfo) -> FeedInput:
        source.check_feed(str(info.field_name))
        if source.file:
            try:
                source.file.check_feed(str(info.field_name))
            except ValueError as error:
                raise ValueError(f"file: {error}") from None
        return source
