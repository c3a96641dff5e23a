"""How a challenger compares with the live model, in a row of the review."""

from datetime import date
from typing import Literal

from calwatch.events.output import Measure, Output

NoComparison = Literal[
    "too_few_episodes",
    "too_few_outcomes",
    "too_few_untreated",
    "labels",
    "selection_bias",
    "late_treatment",
    "rescored",
    "no_subgroup",
]
"""Why a challenger cannot be compared with the live model."""


class ModelFigures(Output):
    """One model on the episodes that both scored, by its first score and that score's window, had nobody been
    treated. Each interval is for one look."""

    level: Measure | None = None
    """The outcomes that there would have been, over those predicted. 1 is right."""
    slope: Measure | None = None
    """The calibration slope. It is null if the scores are all alike, or separate the outcomes perfectly."""
    auc: Measure | None = None
    """The chance that an episode with the outcome has a higher first score than one without."""
    flag_rate: Measure | None = None
    """The share of episodes whose first score reaches the monitor's threshold. It is null without one."""
    net_benefit: Measure | None = None
    """True flags less false ones, for each episode. It is null without a threshold."""


class ChallengerRow(Output):
    """A challenger and the live model on the same episodes, corrected for treatment."""

    name: str
    """The challenger's name."""
    episodes: int
    """The number of episodes, treated or not, that both scored, and whose first window has passed."""
    verdict: Literal["better", "worse", "undecided"]
    """In the row of all episodes, whether the interval of `gain` is wholly above 0, wholly below it, or
    neither. In a row of only some, it must also stay so given all the other rows of the monitor's review."""
    withheld: NoComparison | None = None
    """Why nothing is known of either model here. The verdict is then `undecided`, and figures are null."""
    gain: Measure | None = None
    """How much lower the challenger's Brier score is. The interval may be read at any time, and allows for
    the number of challengers."""
    small_gain: float | None = None
    """A gain or loss of less than this is small. It is the gain from mending risks that are out by a fifth,
    wherever the two models differ. It is 0 if they never do."""
    more_episodes: int | None = None
    """For `undecided`, about how many more episodes would decide it if `gain` stayed as it is. It is null
    while `gain` is too unsure for that."""
    net_benefit_gain: Measure | None = None
    """How much higher the challenger's net benefit is. The interval may be read at any time."""
    auc_gain: Measure | None = None
    """How much higher the challenger's AUC is. Only the row of all episodes has it. It is for one look."""
    live: ModelFigures | None = None
    """The live model's figures on these episodes."""
    challenger: ModelFigures | None = None
    """The challenger's figures on these episodes."""
    blind: bool = False
    """Whether episodes at scores that are always treated widen the interval of `gain` enough to matter. The
    intervals of the two gains allow for any outcome of such episodes."""
    first_day: date | None = None
    """The day on which the first of the episodes opened. It is null if they are fewer than `min_cell`."""
    last_day: date | None = None
    """The day on which the last of them opened."""
    unscored: int = 0
    """The number of episodes that are left out because the challenger gave no score in time. Those from
    before its first score are not counted."""
    unscored_differ: bool = False
    """Whether the live model gave those clearly higher or lower risks than it gave the compared episodes."""
