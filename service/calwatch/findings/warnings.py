"""The warnings about a monitor, each as a class that holds its figures. `feed_warnings.py` has the others.

To add one, add a class here with a `kind`, word it in `wording/warnings.py`, and say in docs/runbook.md what
to do about that kind. Several classes may share a kind, which is the word that users see.

Warnings are stored in Redis under the names of their classes, so renaming a class or a field takes a
migration. A day is counted from 1 January 1970, in UTC.
"""

from datetime import datetime
from typing import Literal

from calwatch.events.alarms import Severity
from calwatch.events.assessment import Ranking
from calwatch.events.output import Output
from calwatch.events.proof.hold_out import HoldOutFlaw
from calwatch.findings.sizes import ErrorSize


class Finding(Output):
    """Something that weakens a monitor or shows its model to be wrong, short of a calibration alarm."""

    kind: str
    """The warning's public name, in the status and the metrics."""


# The model is not watched.


class NotWatched(Finding):
    """The chart gets nothing to work on, so it could not alarm whatever became of the model."""

    kind: str = "not_watched"
    since_day: int


class ModelSilent(NotWatched):
    """The model has sent no score after `since_day`, although other predictions still arrive."""

    usual_scores_per_day: float


class ColumnBlank(NotWatched):
    """Most predictions lack a value without which their episodes cannot be charted."""

    column: str
    read_by: Literal["covariates", "where"]
    """The key of the monitor's configuration that names the column."""
    was_ever_filled: bool


class NothingCharted(NotWatched):
    """Episodes close, but hardly any of them is monitored."""

    fate: str
    """The name of the fate whose share has grown most."""
    was_ever_charted: bool


# The model's risks are wrong.


class Miscalibrated(Finding):
    """Outcomes differ from the model's risks by a margin that matters, and beyond chance."""

    kind: str = "miscalibrated"
    size: ErrorSize
    beyond_selection_bias: bool
    """The monitor allows for a bias in who is treated, and no such bias could explain the error."""
    is_gross: bool
    """It is off by a factor of ten, which suggests a fault of configuration rather than of the model."""
    was_in_baseline: bool
    """The baseline had much of the same error, so the chart takes it as normal."""


class RanksPoorly(Finding):
    """The scores do not separate patients, or their calibration slope is far from 1."""

    kind: str = "ranks_poorly"
    ranking: Ranking

    @property
    def severity(self) -> Severity:
        """A correction of the risks can mend a slope, but not scores that say nothing."""
        return "high" if self.ranking.fault == "no_separation" else "moderate"


class Drifted(Finding):
    """The last year's level is materially off the first year's."""

    kind: str = "drifted"
    first_year: ErrorSize
    last_year: ErrorSize

    @property
    def severity(self) -> Severity:
        """It has taken years, so it can wait for a week. A large error is `Miscalibrated` too."""
        return "moderate"


# The model's scores have moved. Risks and shares are between 0 and 1.


class ScoresShifted(Finding):
    """The scores are unlike those of the four weeks before `since_day`."""

    kind: str = "scores_shifted"
    since_day: int
    is_stuck: bool = False
    """The scores have piled up at one value, which means that the model is not working."""


class ScoresStuck(ScoresShifted):
    """Many of the scores are near one risk."""

    is_stuck: bool = True
    risk: float
    share_before: float
    """The share of the scores that used to be near that risk."""
    share_after: float


class MedianShifted(ScoresShifted):
    """The scores have risen or fallen."""

    median_before: float
    median_after: float


class SpreadShifted(ScoresShifted):
    """The scores have drawn together or apart."""

    range_before: tuple[float, float]
    """Their 10th and 90th percentiles."""
    range_after: tuple[float, float]


class LabelsShifted(ScoresShifted):
    """A classifier gives the label 1 more or less often."""

    share_before: float
    share_after: float


# The configuration was not taken on.


class ChangeRefused(Finding):
    """The configuration changes keys that would invalidate the running chart."""

    kind: str = "change_refused"
    keys: list[str]


class RemovalRefused(Finding):
    """The configuration no longer has the monitor, but its calibration alarm is raised."""

    kind: str = "change_refused"


# The chart is weaker than it seems.


class BlindSpot(Finding):
    """Almost everyone in a band of risk is treated, so the chart sees nothing of it."""

    kind: str = "blind_spot"
    band: str
    least_share_treated: float


class UnsoundHoldOut(Finding):
    """The arms of the monitor's hold-out do not look as if they were drawn as it says."""

    kind: str = "hold_out_unsound"
    flaws: list[HoldOutFlaw]


class CurveMisfit(Finding):
    """A straight calibration line does not fit the baseline."""

    kind: str = "curve_misfit"


class CovariateUnused(Finding):
    """A covariate did not vary enough in the baseline to enter the chart."""

    kind: str = "covariate_unused"
    covariate: str
    is_numeric: bool


class UnseenCategory(Finding):
    """Many recent patients are in a category that the baseline lacked.

    The category itself is not kept, since a covariate may hold anything, an identifier included.
    """

    kind: str = "unseen_category"
    covariate: str
    least_share: float


class NoSubgroupsFound(Finding):
    """No value of a covariate under `subgroup_by` was common enough in the baseline to make a subgroup."""

    kind: str = "empty_subgroup"
    covariate: str


class EmptySubgroup(Finding):
    """A subgroup has had no monitored patient in this period or its baseline."""

    kind: str = "empty_subgroup"
    subgroup: str


class MixedPredictions(Finding):
    """The model has sent both risks and labels."""

    kind: str = "mixed_predictions"


class VersionsMixed(Finding):
    """Two versions of the model score the same patients at once, and the monitor reads both."""

    kind: str = "versions_mixed"
    since_day: int
    versions: list[str]
    """It is empty if one of them may not be named, since it could be an identifier."""
    patients: int
    """About how many patients have had both. It decides only whether the versions may be named."""


class TreatmentTiming(Finding):
    """Treatments and outcomes interleave, while fixed follow-up takes them to come in turn."""

    kind: str = "treatment_timing"
    episodes: int
    """The latest monitored episodes, which the other counts are among."""
    outcomes: int
    early_onsets: int | None
    """The outcomes that began inside the treatment window, or None if they are too few to matter."""
    late_treatments: int | None
    """The episodes that were treated after the treatment window, or None if they are too few to matter."""


class DatesAlone(Finding):
    """Treatments or outcomes have no time of day, while continuous follow-up needs their order."""

    kind: str = "dates_alone"


class WholeHours(Finding):
    """Treatments or outcomes are timed in whole hours, while continuous follow-up needs their order."""

    kind: str = "whole_hours"


class DeathsAfterDischarge(Finding):
    """Many deaths come within a day after an `until` event, but too late to be certainly in hospital."""

    kind: str = "deaths_after_discharge"


class ScoresAfterDeath(Finding):
    """The outcomes show that patients were dead when they were scored, and the monitor lists no death."""

    kind: str = "scores_after_death"


class TreatmentMoved(Finding):
    """The calendar chart has found a change that a move in the share treated could have caused by itself."""

    kind: str = "treatment_moved"
    cause: Literal["dates_alone", "whole_hours", "early_onsets", "late_treatments"]
    start: datetime
    end: datetime
    """When the change was found. The figures are those from `start` until then."""
    subgroup: str | None
    share_before: float
    """The share treated. For `late_treatments`, the share of the others who were treated after the window."""
    share_after: float
    ratio: float
    """The outcomes, over those that the calibration before the change would have given."""
    is_small: bool = False
    """The outcomes are fewer than `min_cell`, so only the direction of `ratio` may be shown."""

    @property
    def severity(self) -> Severity:
        """It is always low, since the model is probably as it was."""
        return "low"


# Releases up to 0.2.0 stored warnings as sentences, without their figures. Such a warning stands only until
# the monitor is next reviewed, which finds it again.


class WordedWarning(Finding):
    """A warning of any kind that was stored as a sentence."""

    message: str


class WordedNotWatched(NotWatched):
    """A `NotWatched` that was stored as a sentence."""

    message: str


class WordedShift(ScoresShifted):
    """A `ScoresShifted` that was stored as a sentence."""

    message: str
