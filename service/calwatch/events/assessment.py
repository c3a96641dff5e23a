"""How right a model is, apart from whether it has changed: the parts of a status that say so."""

from datetime import datetime
from typing import Literal

from calwatch.events.alarms import Severity
from calwatch.events.output import Measure, Output


class Level(Output):
    """Outcomes against those predicted, among episodes that opened in one stretch of time.

    Under continuous follow-up it is about each episode's first score and the window after it.
    """

    start: datetime
    """When the first episode opened."""
    end: datetime
    """When the last episode opened."""
    episodes: int
    """The number of episodes that were followed untreated."""
    observed: int
    """How many of the episodes had the outcome."""
    predicted: float
    """How many outcomes the model predicted, for the time before any treatment."""
    low: float
    """The lower end of the 95% interval of observed over predicted."""
    high: float
    """The upper end of the 95% interval of observed over predicted."""
    versions: list[str] = []
    """The `model_version`s that scored the episodes. It is empty unless the model has had several."""

    @property
    def ratio(self) -> float:
        """Observed outcomes over predicted ones."""
        return self.observed / self.predicted


class Levels(Output):
    """One group's level on each side of a split: the alarm's change or, with no alarm, the baseline's end.

    They cover the episodes since the last restart, but for those of a version that has been replaced. A level
    is null if it has fewer than `min_cell` episodes, or if too few patients go untreated to tell.
    """

    subgroup: str | None
    """The subgroup's name, or null for all patients."""
    before: Level | None
    """The level before the split, under the version that was then in use."""
    after: Level | None
    """The level from the split on. After an alarm, it leaves out any version that has since replaced the one
    that alarmed, and it ends with a change that has passed."""
    whole: Level | None
    """The level of both sides together, under the version that is now in use."""
    recent: Level | None = None
    """The level of the last twelve months, up to the latest month's end or, at first, the latest day or week.
    It is null if there are too few cases to judge."""
    after_alarm: Level | None = None
    """The part of `after` that came after the raised alarm. This and `latest` are given only for all patients
    and for the alarm's subgroup."""
    latest: Level | None = None
    """While an alarm is raised, the level since its change passed or, once the alarm is old enough, that of
    the last 30 days or the last 100 predicted cases, whichever is more."""
    off: Literal["after", "whole", "recent"] | None = None
    """The stretch in which the level is wrong beyond chance and by a margin that matters, or null. It is
    `recent` unless an earlier release worked it out."""


class Drift(Output):
    """The levels of all patients in two years, of which the last is surely and materially off the first."""

    first_year: Level
    """The first twelve months since the last restart, under the version that is in use."""
    last_year: Level
    """The last twelve months, as in `recent`."""


class VersionLevel(Output):
    """The level of all the patients whom one `model_version` has scored since the last restart."""

    version: str
    in_use: bool
    """Whether the verdict judges it. A new version is judged with the one before, until it has cases enough
    to be told apart."""
    start: datetime
    """When its first episode opened."""
    end: datetime
    """When its last episode opened."""
    level: Level | None
    """It is null if there are too few untreated patients to tell."""


class AlarmSize(Output):
    """How wrong a model was from an alarm's change until that passed, the alarm was closed, or now."""

    alarm_id: str
    basis: Literal["counted", "early", "after_alarm", "passed"] = "counted"
    """`after_alarm` counts the episodes after the alarm, once they are enough. Until then, `early` counts all
    since the change, and shrinks their ratio. `passed` counts a whole change that is over. `counted` is the
    alarm's own record."""
    level: Level | None
    """The level of the counted episodes. If it is null, the other fields stop at the alarm itself."""
    ratio: float | None
    """The ratio of observed cases that `sentence` gives, if it gives one."""
    low: float | None = None
    """The lower end of the 95% interval of `ratio`, if there is a `level`."""
    high: float | None = None
    """The upper end of that interval."""
    extra: float | None
    """The number of extra cases that `sentence` gives. It is below 0 if there were fewer."""
    severity: Severity
    sentence: str
    """The direction, size and dates of the error, in words."""


RankingFault = Literal["no_separation", "too_spread", "too_narrow"]


class Ranking(Output):
    """How well the scores of the last twelve months told patients apart, as the review would give it."""

    start: datetime
    """When the first episode opened."""
    end: datetime
    """When the last episode opened."""
    episodes: int
    """The number of episodes, treated and untreated alike."""
    versions: list[str] = []
    """The `model_version`s that scored the episodes. It is empty unless the model has had several."""
    slope: Measure | None
    """The calibration slope of the first scores, where 1 is right. It is null if it is withheld."""
    auc: Measure | None
    """The chance that a patient with the outcome scores above one without. It is null if it is withheld."""
    fault: RankingFault | None = None
    """Why the monitor has the warning `ranks_poorly`, or null: the AUC is near 0.5, or the slope is far below
    1, or far above it."""


class Measures(Output):
    """What alerting at `threshold` would achieve if nobody were treated, for one group and stretch.

    Each measure but `flag_rate` is null if it cannot be estimated.
    """

    subgroup: str | None
    """The subgroup's name, or null for all patients."""
    side: Literal["before", "after"]
    """Whether the stretch is before or after the alarm's change or, with no alarm, the end of the
    baseline."""
    episodes: int
    """The number of episodes, treated and untreated alike."""
    start: datetime | None = None
    """When the first episode opened."""
    end: datetime | None = None
    """When the last episode opened."""
    versions: list[str] = []
    """The `model_version`s that scored the episodes. It is empty unless the model has had several."""
    flag_rate: Measure
    """The share of episodes that are flagged, because their highest score reaches the threshold."""
    ppv: Measure | None = None
    """The positive predictive value: the share of flagged patients who would have the outcome."""
    sensitivity: Measure | None = None
    """The share of outcomes that would be flagged."""
    specificity: Measure | None = None
    """The share of the patients without the outcome who would never be flagged."""
    net_benefit: Measure | None = None
    """True flags less false ones, for each patient. A false flag is weighted by the threshold's odds."""
    auc: Measure | None = None
    """The chance that a patient with the outcome scores above one without."""
    blind: bool = False
    """Whether a twentieth or more of the outcomes would be in blind spots, where the calibration curve is
    extrapolated."""
    rough: bool = False
    """Whether many patients were treated under later scores, so that the true value of a measure can be some
    0.03 beyond its interval. Only measures `by_first_score` can be rough."""
    by_first_score: bool = False
    """Whether release 0.2.0 worked these out, from first scores alone. They stay after an upgrade until the
    results speak for as many episodes, or the period ends."""


class Unmeasured(Output):
    """A group and stretch that has no `Measures`, because they would show a count below `min_cell`."""

    subgroup: str | None
    """The subgroup's name, or null for all patients."""
    side: Literal["before", "after"]
    """The stretch, as in `Measures`."""
    episodes: int
    """The number of episodes, treated and untreated alike."""
    start: datetime
    """When the first episode opened."""
    end: datetime
    """When the last episode opened."""
    versions: list[str] = []
    """The `model_version`s that scored the episodes. It is empty unless the model has had several."""
    few: Literal["flagged", "unflagged"]
    """Which of the episodes are fewer than `min_cell`."""


class ScoreInterval(Output):
    """Every score of one day or week in UTC, repeats included."""

    start: datetime
    """Where the interval starts."""
    end: datetime
    """Where the interval ends. That time itself is not in it."""
    scores: int | None
    """The number of scores. If there were some but fewer than `min_cell`, this is null. Below `min_cell`, the
    other figures are null or empty."""
    quantiles: tuple[float, float, float] | None = None
    """The 10th, 50th and 90th percentiles, to within about a tenth."""
    flag_rate: float | None = None
    """The share of the scores that reached the `threshold` which was set when they came."""
    missing: dict[str, float] = {}
    """For each covariate, the share of the scores that had no value for it."""
    versions: list[str] = []
    """Each `model_version` that the scores named."""


class VersionChange(Output):
    """A `model_version` came into use."""

    day: datetime
    """The start of the version's first day, in UTC."""
    version: str


class Verdict(Output):
    """The worst that is known of a monitor now."""

    kind: Literal[
        "alarm",
        "failed",
        "not_watched",
        "miscalibrated",
        "ranks_poorly",
        "drifted",
        "scores_shifted",
        "warning",
        "baseline",
        "out_of_date",
        "quiet",
    ]
    """The kind of verdict. Only `quiet` means that the model is watched and has shown nothing wrong."""
    severity: Severity | None = None
    """How soon to tell the owner. It is null for `baseline`, `out_of_date` and `quiet`."""
    sentence: str
    """The verdict in words for a clinician, with the direction and size of any error first."""
    ratio: float | None = None
    """The ratio of observed cases that `sentence` gives, if it gives one."""
    extra: float | None = None
    """The number of extra cases that `sentence` gives. It is below 0 if there were fewer."""
    stretch: Literal["after", "after_alarm", "latest"] | None = None
    """For an alarm's verdict, the field of `levels` that `sentence` is about, if there is one."""
    context: list[str] = []
    """Further sentences: how to read the verdict, and what else moved at the time."""
    owner: str | None = None
    """Whom to call: the monitor's `owner`."""
    next_step: str | None = None
    """What to do about the verdict."""
    check_first: str | None = None
    """The start of `next_step`, if something must be ruled out first: mixed versions or, for an alarm of too
    few cases, a fault of the feed."""
