"""The events that producers send."""

import unicodedata
from datetime import tzinfo
from typing import Annotated, Final, Literal, NamedTuple, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    StringConstraints,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from calwatch.errors import InputError
from calwatch.events.amendments import Amendment
from calwatch.events.times import LONG_AGO, EventTime, OccurrenceTime, to_micros

# Limits on one record, which bound the time and memory that a faulty producer can cost.
MAX_RECORD_BYTES = 1_000_000
MAX_NESTING = 64
MAX_COVARIATES = 1_000
MAX_TEXT = 256
_FEWEST_DIGITS_OF_ID = 4

Feed = Literal["predictions", "treatments", "outcomes"]
FEEDS: tuple[Feed, ...] = ("predictions", "treatments", "outcomes")
UnreadReason = Literal[
    "reference",
    "undated",
    "vague_onset",
    "history",
    "order",
    "kind",
    "update",
    "deletion",
    "unordered",
    "page",
    "merge",
    "shared_stay",
    "several_codes",
    "float_code",
    "grouped",
    "patient_class",
    "disposition",
    "death_indicator",
    "diagnosis_type",
    "action",
    "left_out",
    "moved_account",
]
"""Why something that may be an event could not be made one. See `Unread`."""

Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=MAX_TEXT)]
OptionalText = Annotated[str, StringConstraints(strip_whitespace=True, max_length=MAX_TEXT)] | None
Covariates = dict[str, object]


def producer_name(value: object) -> str | None:
    """Read a producer's name. Anything but short printable text gives None.

    It never refuses a record, since feeds had keys of their own called `producer`, with any content, before
    calwatch read it.
    """
    name = str(value).strip() if type(value) in (str, int) else ""
    return name if len(name) <= MAX_TEXT and name.isprintable() and name else None


ProducerName = Annotated[str | None, BeforeValidator(producer_name)]

UNKNOWN_ARM: Final = "unknown"
"""What a prediction's `hidden` is, if it had a value that is neither yes nor no."""


def _yes_no_or_unknown(value: object, validate: ValidatorFunctionWrapHandler) -> object:
    """Read `hidden`. Like `producer_name`, and for the same reason, it never refuses a record."""
    try:
        return validate(value)
    except ValidationError:
        return UNKNOWN_ARM


Hidden = Annotated[bool | Literal["unknown"] | None, WrapValidator(_yes_no_or_unknown)]


def match_key(name: str) -> str:
    """Return the form in which codes, models and covariates are compared: stripped, and without case."""
    return (name if name.isascii() else unicodedata.normalize("NFKC", name)).strip().casefold()


def could_be_an_id(name: str) -> bool:
    """Tell whether a name has as many digits as a patient's id does."""
    return sum(map(str.isdigit, name)) >= _FEWEST_DIGITS_OF_ID


class _Record(BaseModel):
    # A refused value may be a patient id, so errors never repeat it.
    model_config = ConfigDict(
        allow_inf_nan=False,
        hide_input_in_errors=True,
        use_attribute_docstrings=True,
        cache_strings="keys",
    )


class _Event(_Record):
    patient_id: Text | None = None
    """Text: 00017 is not 17. It may be left out if other events show whose the `encounter_id` is."""
    time: OccurrenceTime
    """When the thing happened, in ISO 8601."""
    encounter_id: OptionalText = None
    """The stay or visit, for `join_on: encounter`."""
    event_id: OptionalText = None
    """Shared by an event and its corrections, within one feed."""
    recorded_at: EventTime | None = None
    """Of events that share an `event_id`, the latest stands."""
    retracted: bool | None = False
    """Withdraws the event."""
    producer: ProducerName = None
    """The hospital or system that sent it, so that its silence is noticed. It may serve as a covariate. A
    value that is not short text is ignored."""


class Prediction(_Event):
    """A model's risk, or a classifier's label, for one patient."""

    patient_id: Text
    """Text: 00017 is not 17."""
    model: Text
    """The model's name, as a monitor's `model` gives it."""
    risk: Annotated[float, Field(ge=0, le=1, strict=True)] | None = None
    """The predicted chance of the outcome, from 0 to 1. A prediction needs this or `label`."""
    label: Literal[0, 1] | StrictBool | None = None
    """A classifier's answer. Ignored if there is a `risk`."""
    model_version: OptionalText = None
    """Marked on the charts. A new version resets nothing."""
    covariates: Covariates | None = Field(None, max_length=MAX_COVARIATES)
    """Numbers or categories, by name. In a file, any further columns."""
    used_for_training: bool | None = False
    """The episode trains the model, so it is not monitored."""
    hidden: Hidden = False
    """Under a `hold_out`, the score was computed and not shown. A value that is neither yes nor no counts as
    `unknown`, which is in neither arm."""

    @model_validator(mode="after")
    def _predicts_something(self) -> Self:
        if self.risk is None and self.label is None and not self.retracted:
            raise ValueError("a prediction needs a risk or a label")
        return self


class _CodedEvent(_Event):
    model_config = ConfigDict(
        json_schema_extra={
            "if": {
                "required": ["encounter_id"],
                "properties": {"encounter_id": {"type": "string", "minLength": 1}},
            },
            "else": {"required": ["patient_id"], "properties": {"patient_id": {"type": "string"}}},
        }
    )

    @model_validator(mode="after")
    def _is_of_someone(self) -> Self:
        if not (self.patient_id or self.encounter_id):
            raise ValueError("patient_id: is missing")
        return self


class Treatment(_CodedEvent):
    """An intervention beyond standard care."""

    code: Text
    """One that a monitor's `treatment.codes` match."""
    given: bool = True
    """False if it was refused or withheld."""


class Outcome(_CodedEvent):
    """What the model predicts, or the finding that it did not happen."""

    code: Text
    """One that a monitor's `outcome.codes` or `outcome.until` match."""
    occurred: bool = True
    """False if it was ruled out."""


class Heartbeat(_Record):
    """A feed's promise that it has sent everything up to a time."""

    heartbeat: EventTime
    """That time."""
    producer: ProducerName = None
    """Whose promise it is, on a feed that has several producers."""


class Link(_Record):
    """Two ids are one patient's, or an encounter is part of another or has moved. It may come on any feed."""

    patient_id: Text
    """The patient."""
    time: EventTime | None = None
    """When that became so. `part_of` needs it."""
    merged_from: OptionalText = None
    """The patient's other id."""
    encounter_id: OptionalText = None
    """The encounter that is part of another, or that has moved to this patient."""
    part_of: OptionalText = None
    """The encounter that `encounter_id` belongs to."""
    encounter_moved_from: OptionalText = None
    """The patient under whom `encounter_id` was filed by mistake. It needs `time`."""
    amendment: Amendment | None = None
    """Only `publish` writes this, to carry what a later HL7 v2 message may cancel or replace."""

    def since(self, zone: tzinfo) -> int:
        """Return the time from which the link holds, in microseconds. With no time, it has always held."""
        return to_micros(self.time, zone) if self.time else LONG_AGO

    @model_validator(mode="after")
    def _links_something(self) -> Self:
        is_of_encounter = self.part_of or self.encounter_moved_from
        is_complete = (self.encounter_id and self.time) if is_of_encounter else self.merged_from
        if self.amendment and not (is_of_encounter or self.merged_from):
            is_complete = self.time
        if not is_complete:
            raise ValueError("a link needs merged_from, or else part_of with encounter_id and time")
        return self


class Unread(NamedTuple):
    """Something that may be an event, in a form that cannot be made one. It holds no id from the record."""

    feed: Feed
    reason: UnreadReason
    code: str = ""
    """The listed code that it has, if that is known."""
    value: str = ""
    """The value from a site's own table that is not known, if it cannot identify anyone."""


class Remnant(NamedTuple):
    """What could be read of a record that gave no event, for the account of its feed's health.

    A field that could not be read is None. It may have a patient's id, so it is never stored or logged.
    """

    feed: Feed
    kind: Literal["rejected", "dropped", "heartbeat"]
    reason: str
    """A few words, such as "time: is blank". They hold no value of the record's."""
    time: int = LONG_AGO
    """Its time in microseconds, or `LONG_AGO`."""
    producer: str | None = None
    code: str | None = None
    """Its code or model, whether or not a monitor lists it."""
    patient_id: str | None = None
    """The stay's id stands in for it, where that would have served."""
    model_version: str | None = None
    """It tells a challenger's lost score from the live model's."""


UNREADABLE = "the record cannot be read"
"""The reason of a remnant of which nothing is known."""


class RecordError(InputError):
    """A record is not valid, and the events that are lost with it are known to be these."""

    def __init__(self, cause: str, remnants: list[Remnant]) -> None:
        super().__init__(cause)
        self.remnants = remnants


def lost_to(error: InputError, feeds: list[Feed]) -> list[Remnant]:
    """Return the remnants of a refused record. If nothing is known of it, it counts for each of the feeds."""
    if isinstance(error, RecordError):
        return error.remnants
    return [Remnant(feed, "rejected", UNREADABLE) for feed in feeds]


Event = Prediction | Treatment | Outcome
Item = Event | Link | Unread | Remnant
"""What a record or a row can be read as."""
EVENT_TYPES: dict[Feed, type[Event]] = {
    "predictions": Prediction,
    "treatments": Treatment,
    "outcomes": Outcome,
}


def rejected(event: Event, feed: Feed, reason: str, time: int) -> Remnant:
    """Make the remnant of an event that could be read, and is refused all the same."""
    patient = event.patient_id or event.encounter_id
    if isinstance(event, Prediction):
        return Remnant(
            feed, "rejected", reason, time, event.producer, event.model, patient, event.model_version
        )
    return Remnant(feed, "rejected", reason, time, event.producer, event.code, patient)


def refusal_reason(error: ValidationError) -> str:
    """Name the fields at fault and why, without their values."""
    # A field of a union type has a problem for each member. Going backwards leaves the first of them.
    causes = {
        str(problem["loc"][0]) if problem["loc"] else "": problem["msg"].removeprefix("Value error, ")
        for problem in reversed(error.errors(include_url=False, include_input=False))
    }
    return "; ".join(f"{field}: {cause}" if field else cause for field, cause in reversed(causes.items()))
