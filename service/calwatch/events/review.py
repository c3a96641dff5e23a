"""What `calwatch review --json` says: how good each model is, for whom, and at what cost in alerts."""

from datetime import date, datetime
from typing import Literal

from calwatch.events.account import Account
from calwatch.events.output import Measure, Output
from calwatch.events.proof.challengers import ChallengerRow
from calwatch.events.proof.hold_out import HoldOutReview

Every = Literal["month", "quarter", "year"]

MeasureName = Literal[
    "level", "slope", "auc", "flag_rate", "sensitivity", "specificity", "ppv", "net_benefit"
]

Withheld = Literal[
    "too_few_episodes",
    "too_few_outcomes",
    "too_few_untreated",
    "no_threshold",
    "none_flagged",
    "labels",
    "selection_bias",
    "not_kept",
    "no_fit",
    "late_treatment",
    "rescored",
]
"""Why an estimate is null."""


class FirstWindowCounts(Output):
    """The two numbers of which a row's `level` is the ratio."""

    episodes: int
    """The number of episodes that were followed untreated."""
    observed: int
    """How many of them had the outcome within the window of their first score."""
    predicted: float
    """How many such outcomes the model predicted, for the time before any treatment."""


class AlertBurden(Output):
    """The alerts that clinicians really got. An alert is a rise of the score to the threshold."""

    flagged: int
    """The number of closed episodes that had an alert while at risk, treated or not."""
    alerts: int
    """The number of alerts."""
    patient_days: float
    """The days for which the episodes were at risk."""
    per_100_days: Measure | None = None
    """Alerts for each 100 patient-days."""
    flags_per_case: Measure | None = None
    """How many episodes are flagged for each case that is found, which is 1 over `ppv`."""
    treated_after_alert: Measure | None = None
    """The share of flagged episodes that were treated at or after their first alert."""
    lead_hours: Measure | None = None
    """The median time from the first alert to the onset, in hours, had nobody been treated."""


class ReviewRow(Output):
    """One model's figures for one period, version and group. Each estimate is corrected for treatment."""

    period: str | None
    """The period in which the episodes opened, as `2024-03`, `2024-Q1` or `2024`. Null means all."""
    version: str | None
    """The `model_version` of the episodes' first scores, or `(missing)`. Null means all."""
    by: str | None
    """What divides the patients into groups, such as `unit`, or `subgroup` for those of `subgroups`. Null
    means all patients."""
    group: str | None
    """The group, such as `ICU`. It is `(missing)` for no value, and `(other)` for values so rare that they
    could be identifiers. Null means all patients."""
    first_day: date | None
    """The day on which the first of the episodes opened."""
    last_day: date | None
    """The day on which the last of the episodes opened."""
    episodes: dict[str, int]
    """The number of closed episodes with each fate. A fate that none has is left out, and so is `open`."""
    counted: int = 0
    """The number of episodes, treated or not, that the estimates other than `level` speak for. It leaves out
    those outside the cohort, those whose outcome came too early, and those that opened in a gap. Under
    continuous follow-up it also leaves out the newest, while the longer stays among them are still open."""
    observed: int | None
    """How many monitored episodes had the outcome. It is null if the row is `too_small`."""
    predicted: float | None
    """How many outcomes the model predicted for the monitored episodes or, under continuous follow-up, for
    all the time at risk. It is null if the row is `too_small`, or if an earlier release did not keep it."""
    too_small: bool = False
    """Whether the row has fewer than `min_cell` episodes, so that it has no figures."""
    level_counts: FirstWindowCounts | None = None
    """What `level` rests on. Under fixed follow-up these are the monitored episodes."""
    level: Measure | None = None
    """Observed outcomes over predicted ones, by the first score. 1 is right."""
    slope: Measure | None = None
    """The calibration slope of the first score. 1 is right, and below 1 its risks are too extreme."""
    auc: Measure | None = None
    """The chance that an episode with the outcome has a higher highest score than one without."""
    flag_rate: Measure | None = None
    """The share of episodes whose highest score would reach the threshold."""
    sensitivity: Measure | None = None
    """The share of the episodes with the outcome that would be flagged before it."""
    specificity: Measure | None = None
    """The share of the episodes without the outcome that would never be flagged."""
    ppv: Measure | None = None
    """The positive predictive value: the share of flagged episodes that would have the outcome."""
    net_benefit: Measure | None = None
    """True flags less false ones, for each episode. A false flag is weighted by the threshold's odds."""
    withheld: dict[MeasureName, Withheld] = {}
    """For each estimate that is null, the reason."""
    blind: bool = False
    """Whether the estimates rest partly on the calibration curve, because some scores are always treated."""
    alerts: AlertBurden | None = None
    """The cost in alerts. It is null without a threshold."""
    reference: str | None = None
    """In a group's row, the largest group of the same period, version and `by`. It is `(missing)` or
    `(other)` only if there is no other."""
    ratios: dict[MeasureName, Measure] = {}
    """Each estimate over that of the `reference` group, where both are given and that one is surely
    above 0. It is empty in the `reference` group's own row."""
    gaps: list[MeasureName] = []
    """The estimates that differ from the `reference` group's by more than chance explains, given all the
    comparisons in the monitor's review. `flag_rate`, `ppv` and `net_benefit` differ wherever the outcome is
    commoner in one group, so they are listed only beside another estimate."""
    challengers: list[ChallengerRow] = []
    """How each of the monitor's `challengers` compares with the live model on this row's episodes."""


class ThresholdRow(Output):
    """What alerting at one threshold would achieve if nobody were treated."""

    version: str | None
    """The `model_version`. Null means all."""
    threshold: float
    """The score from which an episode is flagged."""
    is_current: bool = False
    """Whether it is the monitor's own `threshold`."""
    flag_rate: Measure | None = None
    """The share of episodes that would be flagged. This and the others are as in a row of the review."""
    sensitivity: Measure | None = None
    """The share of the episodes with the outcome that would be flagged before it."""
    specificity: Measure | None = None
    """The share of the episodes without the outcome that would never be flagged."""
    ppv: Measure | None = None
    """The share of flagged episodes that would have the outcome."""
    net_benefit: Measure | None = None
    """True flags less false ones, for each episode."""


class BreakInResults(Output):
    """A place where a monitor's results do not simply go on."""

    cause: Literal["upgraded", "redefined", "removed", "failed", "lost"]
    """The earlier results come from a release that kept less; the monitor was restarted with settings that
    make other episodes; it was out of the configuration; its join failed; or Kafka lost predictions."""
    first_day: date | None
    """The day on which the break began. It is null if that was before any result."""
    last_day: date | None
    """The day on which it ended. It is null if it has not."""
    misses_episodes: bool
    """Whether episodes that opened in it may have no result."""
    changed: list[str] = []
    """For `redefined`, the keys of the monitor that changed."""


class MonitorReview(Output):
    """One monitor's review."""

    name: str
    """The monitor's name."""
    model: str
    """The model that it watches."""
    whole_from: date | None = None
    """The first day from which the service has every episode's result. It is null for files."""
    breaks: list[BreakInResults] = []
    """The exceptions to `whole_from` that touch the days asked for, oldest first."""
    rows: list[ReviewRow] = []
    """The figures. The first row is that of all periods, versions and patients."""
    thresholds: list[ThresholdRow] = []
    """A table over thresholds for all periods and patients, from which one can be chosen."""
    hold_out: HoldOutReview | None = None
    """What the random hold-out shows. It is null if the monitor has none."""
    error: str | None = None
    """Why the monitor could not be reviewed, if it could not."""


class Review(Output):
    """The review of every monitor."""

    every: Every
    """The length of a period."""
    first_day: date | None = None
    """The first day that was asked for, if one was."""
    last_day: date | None = None
    """The last day that was asked for, if one was."""
    as_of: datetime | None = None
    """The time up to which the data are complete."""
    monitors: list[MonitorReview]
    """The monitors, in the order of the configuration."""
    account: Account | None = None
    """What became of the files' rows. It is null for the service."""
