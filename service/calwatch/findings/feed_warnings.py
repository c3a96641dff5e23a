"""The warnings that events do not reach a monitor, which would pass for no treatment or no outcome.

`wording/feeds/warnings.py` words them. What `findings/warnings.py` says of adding and storing a warning holds
for these too.
"""

from calwatch.config.reading.values import FillIn
from calwatch.events.inputs import Feed, UnreadReason
from calwatch.events.output import Output
from calwatch.findings.warnings import Finding


class UnreadRecords(Finding):
    """Some clinical records could not be taken as events."""

    kind: str = "unread_records"
    feed: Feed
    reason: UnreadReason
    codes: list[str]
    """The monitor's codes that those records have. It is empty if the code of some is unknown."""
    values: list[str] = []
    """The values that are not known, if the reason is about a site's own table."""


class DatesAsTimes(Finding):
    """So many of a topic's events are at one time of day that they seem to be dates."""

    kind: str = "dates_as_times"
    feed: Feed
    fill_in: FillIn
    codes: list[str]


class LateRecords(Finding):
    """A material share of the monitor's recent events on a feed came later than its `grace` allows for."""

    kind: str = "late_records"
    feed: Feed
    share: float
    covering_grace: int
    """The `grace`, in microseconds, that would have covered 99% of them."""


class UnmatchedPatients(Finding):
    """Few of a feed's events are of patients with a prediction, so the feeds may use different ids."""

    kind: str = "unmatched_patients"
    feed: Feed
    share_predicted: float
    prediction_id_shapes: list[str]
    """The commonest shapes of patient id among the predictions, such as `8 digits`."""
    feed_id_shapes: list[str]
    lost_zeros: bool
    """Ids are padded with zeros on one of the two feeds, and are shorter on the other."""
    ids_look_alike: bool = False
    """Then it is a warning only once the monitor's own episodes bear it out."""
    by_stay: bool = False
    """It is about the events that name only their stay, and the ids are those of stays."""


class RecordPlace(Output):
    """Where a record is in Kafka."""

    topic: str
    partition: int
    offset: int


class PlaceholderId(Finding):
    """One patient id has the events of many patients. Neither the id nor its pseudonym is given."""

    kind: str = "placeholder_id"
    feed: Feed
    """The feed that gave it away."""
    feeds: list[Feed]
    """All the feeds on which it has been seen since."""
    time: int
    events: int
    """How many events of one code it had on `feed` in the 24 hours up to `time`."""
    place: RecordPlace | None
    """One of those events' records. It is None for files."""


class ChallengerNeverSeen(Finding):
    """The monitor's model has had scores, and one of its challengers has had none. No chart is affected."""

    kind: str = "unmatched_challenger"
    challenger: str
    scorer: str
    """Its model, with its `version` if it has one."""
    seen: list[str]
    """Some versions that its model has had or, if it has had none, the commonest models."""


UNMATCHED_CODE_KINDS: dict[Feed, str] = {
    "predictions": "unmatched_model",
    "treatments": "unmatched_treatment_codes",
    "outcomes": "unmatched_outcome_codes",
}
"""The kind of an `UnmatchedCodes` on each feed."""


class UnmatchedCodes(Finding):
    """The monitor's model or codes miss events on one feed. Its `kind` is in `UNMATCHED_CODE_KINDS`."""

    feed: Feed


class CodesNeverSeen(UnmatchedCodes):
    """No event has had these codes."""

    codes: list[str]
    seen_instead: list[str]
    """The commonest codes on the feed that no monitor names."""
    is_feed_empty: bool


class CodesAlike(UnmatchedCodes):
    """Events have codes that the monitor does not list, and that resemble codes which it does."""

    codes: list[str]


class CodeStopped(UnmatchedCodes):
    """A code that used to come regularly has stopped, while its feed goes on."""

    code: str
    last_day: int
