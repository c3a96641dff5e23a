"""What a random hold-out shows of the alerts' effect."""

from datetime import date
from typing import Literal

from calwatch.events.output import Measure, Output

FlawKind = Literal[
    "none_hidden",
    "unreadable",
    "only_flagged",
    "never_together",
    "wrong_share",
    "switched",
    "redrawn",
    "first_score",
    "group",
    "version",
    "producer",
    "time_of_day",
    "day_of_week",
    "lost_unevenly",
]


class HoldOutFlaw(Output):
    """A sign that the arms were not drawn as the monitor's `hold_out` says."""

    kind: FlawKind
    """Which check failed."""
    by: str | None = None
    """For `group`, the column or the subgroup in which the arms differ."""
    share: float | None = None
    """For `wrong_share`, the share that was hidden, unless an arm has only a handful of patients."""
    configured: float | None = None
    """For `wrong_share`, the share that should have been."""


class DrawnStretch(Output):
    """Days on which both arms were being drawn, at one share."""

    first_day: date
    last_day: date
    share: float
    """The share of its patients who were hidden."""


class ArmCounts(Output):
    """One arm. A count is null if, in either arm, it or what it leaves is from 1 to under `min_cell`."""

    patients: int
    """The number of patients, each counted by their first episode."""
    cases: int | None = None
    """How many had the outcome, whether or not they were treated."""
    outcome_share: float | None = None
    """The same, as a share."""
    treated: int | None = None
    """How many were treated before any onset, even after `treatment.window`."""
    treated_share: float | None = None
    """The same, as a share. Under continuous follow-up it leaves out those set aside for training."""


class HoldOutReview(Output):
    """The patients whose scores were shown, against those whose scores were hidden, by intention to treat."""

    verdict: Literal["helps", "harms", "undecided", "unsound"]
    """What showing the scores does to the outcome. It is `unsound` if the arms do not look random."""
    flaws: list[HoldOutFlaw] = []
    """Why it is `unsound`, with the likeliest cause first. There are then no differences."""
    stretches: list[DrawnStretch] = []
    """When both arms were being drawn, oldest first. Only the patients of these days count."""
    shown: ArmCounts | None = None
    """The arm whose scores were shown. It is null until both arms have `min_cell` patients."""
    hidden: ArmCounts | None = None
    """The arm whose scores were hidden."""
    outcome_difference: Measure | None = None
    """The share with the outcome in the shown arm, less that in the hidden, among patients of the same week
    and a like first score. It may be read at any time. It is null if either arm's `cases` is."""
    treatment_difference: Measure | None = None
    """The same for the share who were treated, among patients of the same week."""
    shown_left_sooner: bool = False
    """Whether the shown arm was surely observed for less time, as when alerts hasten a discharge or a
    transfer. Onsets after that may go unrecorded, which would look like a benefit."""
