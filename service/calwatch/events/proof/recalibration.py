"""What `calwatch recalibrate` gives."""

from datetime import date

from calwatch.events.assessment import Level
from calwatch.events.output import Measure, Output


class Alerting(Output):
    """What alerting on each episode's highest score would achieve if nobody were treated.

    A measure is null if it cannot be estimated, or if it would rest on fewer than `min_cell` episodes.
    """

    threshold: float
    flag_rate: Measure | None = None
    """The share of episodes that are flagged."""
    ppv: Measure | None = None
    """The share of flagged patients who would have the outcome."""
    sensitivity: Measure | None = None
    """The share of outcomes that would be flagged."""


class Workload(Output):
    """What a correction does to one group's alerts, over the days to which it was fitted."""

    subgroup: str | None
    """The subgroup's name, or null for all patients."""
    before: Alerting
    """The model's own risks, at the monitor's threshold."""
    after: Alerting
    """The corrected risks, at the same threshold."""
    same_workload: Alerting | None = None
    """The corrected risks at `same_workload_threshold`. It is given only for a subgroup's correction, since
    any other then flags the same patients as before."""


class Outlook(Output):
    """How well a correction should hold, given how the hospital's level wanders and swings by itself."""

    lasting_level: Measure
    """Observed over predicted outcomes under the model's own risks, with wander and seasons averaged out."""
    within_a_tenth: float
    """The chance that the next 20,000 patients have within a tenth of the outcomes that it predicts."""
    ceiling: float
    """The same chance for a correction that is exactly right in the long run."""


class Recalibration(Output):
    """A correction of a model's risks: the corrected risk is expit(intercept + slope * logit(risk))."""

    monitor: str
    subgroup: str | None
    """The subgroup that the correction is for, or null for all patients."""
    intercept: Measure
    slope: Measure
    """The slope, which is exactly 1 unless the data show that it is not."""
    fitted_on: Level
    """The episodes that the correction was fitted to, under the model's own risks."""
    held_out: Level
    """The last third of those episodes, under the model's own risks."""
    held_out_corrected: Level
    """The last third of the episodes, under a correction that was fitted to the first two thirds."""
    brier_gain: Measure
    """How much the correction from the first two thirds lowers the Brier score in the last third."""
    examples: list[tuple[float, Measure]]
    """A few typical risks, each with its corrected one."""
    cautions: list[str]
    """Sentences that say where the correction should not be trusted."""
    formula: str
    """The correction as arithmetic on `risk`, with the bounds that give a risk of 0 or 1 its log odds."""
    fitted_through: date
    """The local day on which the last of the episodes opened."""
    fitted_to: list[str | None]
    """The `model_version`s that scored the episodes, with null for scores that name none."""
    outlook: Outlook
    workload: list[Workload]
    """For all patients, and then for any subgroup. It is empty if the monitor has no `threshold`."""
    same_workload_threshold: float | None
    """The one threshold at which the corrected risks flag as many of all patients as are flagged today."""
