"""Records on the alarm topic."""

import hashlib
import json
from datetime import datetime
from typing import Literal

from calwatch.events.diagnosis import Diagnosis
from calwatch.events.output import Output

Severity = Literal["high", "moderate", "low"]


def alarm_id(*identity: str | int) -> str:
    """Make an id from what identifies an alarm, so that it is the same whenever that is computed again."""
    return hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:20]


class Calibration(Output):
    """The line logit P(outcome) = intercept + slope * logit(risk), or a classifier's predictive values.

    Under continuous follow-up the line is between log hazards: the observed, and that which gives the risk.
    """

    intercept: float | None = None
    """The line's intercept, which is 0 for a calibrated model. It is null for a classifier, and where the
    episodes cannot give an estimate."""
    slope: float | None = None
    """The line's slope, which is 1 for a calibrated model. Below 1, the model's risks are too extreme. It is
    null whenever `intercept` is."""
    positive_predictive_value: float | None = None
    """For a classifier, the share with the outcome among those labelled 1."""
    negative_predictive_value: float | None = None
    """For a classifier, the share without the outcome among those labelled 0."""


class Alarm(Output):
    """A monitor's statistic passed its limit. The record's key is the monitor's name.

    The chart stops on a run of unusual outcomes, so the counts here overstate the change. The status revises
    its size, in `alarm_sizes`.
    """

    alarm_id: str
    """The alarm's id. It stays the same if the alarm is computed or sent again, so use it to drop repeats."""
    kind: Literal["calibration"] = "calibration"
    """Always `calibration`, which tells this record from the service's own alarms."""
    monitor: str
    """The monitor's name."""
    model: str
    """The model that the monitor watches."""
    period: int
    """The period in which the alarm fired, counted from 1."""
    n: int
    """The number of monitored episodes up to the alarm, including those of baselines and earlier periods."""
    time: datetime
    """The prediction time of the nth episode or, under continuous follow-up, the end of the batch."""
    chart: str
    """The chart that fired."""
    statistic: float
    """The statistic of the chart that fired."""
    limit: float
    """The limit that the statistic passed. It may not have, if the alarm came of following up an earlier
    change."""
    change_time: datetime
    """When the change is estimated to have begun: the prediction time of the first episode after it or, under
    continuous follow-up, the time of the change itself."""
    summary: str
    """One text for a pager. It joins the monitor's name, `verdict`, the gist of `diagnosis`, `coincided`,
    `next_step` and `url`."""
    subgroup: str | None = None
    """The subgroup that changed, or null for all patients. If there is one, the counts and the calibration in
    this record are of that subgroup alone."""
    episodes: int | None = None
    """The number of monitored episodes since the change. If they are fewer than `min_cell`, this is null, as
    are `observed`, `expected` and `predicted`."""
    observed: int | None = None
    """How many episodes since the change had the outcome."""
    expected: float | None = None
    """How many would have had the outcome, had calibration stayed as it was before the change."""
    predicted: float | None = None
    """How many outcomes the model itself predicted since the change: the sum of its risks, or the number that
    it labelled 1."""
    days_at_risk: float | None = None
    """Under continuous follow-up, the patient-days charted since the change."""
    before: Calibration = Calibration()
    """Calibration from the start of the period's baseline to the change, or the `known` line. For a calendar
    chart it is of the rows that the chart still holds, and its fields are null if those are too few."""
    after: Calibration = Calibration()
    """Calibration from the change to the alarm. Its fields are null if a calendar chart no longer holds all
    those rows."""
    verdict: str | None = None
    """The direction and size of the change, in one sentence. This and `severity` are null in an alarm that an
    earlier release raised."""
    severity: Severity | None = None
    """`high` from 1.5 times too many or too few cases, `moderate` from 1.2 times, and otherwise `low`."""
    coincided: list[str] = []
    """What else moved around the change: the share treated, the version, the scores or a producer."""
    diagnosis: Diagnosis | None = None
    """What went with the change, as far as was known at the alarm's `time`. Its findings have no
    `over_time`. It is null in an alarm that an earlier release raised."""
    owner: str | None = None
    """The monitor's `owner`."""
    next_step: str | None = None
    """What to do about the alarm."""
    url: str | None = None
    """The monitor's status page, if `http.url` is set."""


class ServiceAlarm(Output):
    """calwatch cannot watch a model, or could not for a time.

    The record's key is the feed, the monitor or the consumer group.
    """

    alarm_id: str
    """The alarm's id. It stays the same if the alarm is sent again, so use it to drop repeats."""
    kind: Literal[
        "feed_stalled",
        "monitor_failed",
        "service_stalled",
        "records_lost",
        "not_watched",
        "clock_ahead",
        "feed_incomplete",
    ]
    """What went wrong."""
    feed: str | None = None
    """The feed whose clock stands still, or from which records are missing."""
    producers: list[str] = []
    """The silent producers that hold back the feed's clock, or those that have most of the fault for a hole.
    It is empty if the whole feed is silent, or no producer is named."""
    partitions: list[int] = []
    """The silent partitions that hold back the feed's clock. It is empty if the whole feed is silent."""
    monitor: str | None = None
    """The monitor that failed, or whose model is not watched."""
    time: datetime | None
    """The event time at which the feed or the monitor stopped, or the hole began. It is null if that never
    began, or if the alarm is about neither a feed nor a monitor."""
    owner: str | None = None
    """Who answers for the feed: `feeds.<feed>.owner`, and never the model's."""
    summary: str
    """What happened and what to do, for a pager."""
    cause: str | None = None
    """For `feed_incomplete`, the sign by which the hole was found. Its gaps have the same `cause`."""
    reason: str | None = None
    """For `feed_incomplete`, the commonest reason for refusing records, or the code that stopped."""
    end: datetime | None = None
    """For `feed_incomplete`, the event time from which the feed is whole again, if that is known already."""
