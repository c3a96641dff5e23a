"""How right a model is, apart from whether it has changed: the parts of a status that say so."""

from datetime import datetime
from typing import Literal

from calwatch.events.alarms import Output, Severity


class Level(Output):
    """Outcomes against those predicted, among episodes that opened in one stretch of time.

    Under continuous follow-up it is about each episode's first score and the window after it.
    """

    start: datetime
    """When the first opened."""
    end: datetime
    """When the last did."""
    episodes: int
    """Those that were followed untreated."""
    observed: int
    """How many had the outcome."""
    predicted: float
    """How many the model predicted, for the time before any treatment."""
    low: float
    """The lower end of the 95% interval of observed over predicted."""
    high: float
    """Its upper end."""

    @property
    def ratio(self) -> float:
        return self.observed / self.predicted


class Levels(Output):
    """One group's level around the alarm's change or, with no alarm, the end of the baseline."""

    subgroup: str | None
    """Null for all patients."""
    before: Level | None
    """Null, as are the next two, below `min_cell` episodes or where too few go untreated to tell."""
    after: Level | None
    """Up to the newest closed episode."""
    whole: Level | None
    """Both sides together."""
    off: Literal["after", "whole"] | None = None
    """The stretch in which it is wrong by a margin that matters and beyond chance, if any."""


class Measure(Output):
    """An estimate with its 95% interval."""

    value: float
    low: float
    high: float


class Measures(Output):
    """What alerting at `threshold` would achieve if nobody were treated, for one group and stretch."""

    subgroup: str | None
    """Null for all patients."""
    side: Literal["before", "after"]
    """As in `levels`."""
    episodes: int
    """Treated and untreated alike."""
    flag_rate: Measure
    """The share whose first score reaches the threshold."""
    ppv: Measure | None = None
    """The share of those that would have the outcome. Null, as are the rest, if it cannot be estimated."""
    sensitivity: Measure | None = None
    """The share of outcomes that would be flagged."""
    net_benefit: Measure | None = None
    """True flags less false ones weighed by the threshold's odds, for each patient."""
    auc: Measure | None = None
    """The chance that a patient with the outcome scores above one without."""
    blind: bool = False
    """A twentieth or more of the outcomes would be in blind spots, where the curve is extrapolated."""
    rough: bool = False
    """Many patients were treated under later scores, which can put it some 0.03 beyond its interval."""


class ScoreInterval(Output):
    """Every score of one day or week in UTC, repeats included."""

    start: datetime
    """Where the interval starts."""
    end: datetime
    """Where it ends, not included."""
    scores: int | None
    """How many there were. This and the rest are null if they were fewer than `min_cell`, but for 0."""
    quantiles: tuple[float, float, float] | None = None
    """The 10th, 50th and 90th percentiles, to within about a tenth."""
    flag_rate: float | None = None
    """The share that reached the `threshold` that was set when they came."""
    missing: dict[str, float] = {}
    """For each covariate, the share that had no value."""
    versions: list[str] = []
    """Each `model_version` among them."""


class VersionChange(Output):
    """A `model_version` came into use."""

    day: datetime
    """The start of its first day, in UTC."""
    version: str


class Verdict(Output):
    """The worst that is known of a monitor now."""

    kind: Literal[
        "alarm", "failed", "not_watched", "miscalibrated", "scores_shifted", "warning", "baseline", "quiet"
    ]
    """Only `quiet` means that the model is watched and has shown nothing wrong."""
    severity: Severity | None = None
    """Null for `baseline` and `quiet`."""
    sentence: str
    """For a clinician: direction and size first."""
    ratio: float | None = None
    """The sentence's ratio of observed cases, if it gives one."""
    extra: float | None = None
    """Its extra cases; below 0 for fewer."""
    context: list[str] = []
    """Further sentences: how to read it, and what else moved at the time."""
    owner: str | None = None
    """Whom to call."""
    next_step: str | None = None
    """What to do."""


class Recalibration(Output):
    """The corrected risk is expit(intercept + slope * logit(risk))."""

    monitor: str
    subgroup: str | None
    """The patients whom it is for; null for all."""
    intercept: Measure
    slope: Measure
    """Exactly 1 unless the data show that it is not."""
    fitted_on: Level
    """The data window."""
    held_out: Level
    """The window's last third, under the model's own risks."""
    held_out_corrected: Level
    """The same under a correction fitted to the first two thirds."""
    brier_gain: Measure
    """How much that correction lowers the Brier score there."""
    examples: list[tuple[float, Measure]]
    """A few typical risks, each with its corrected one."""
    cautions: list[str]
    """Where it should not be trusted."""
