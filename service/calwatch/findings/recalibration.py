"""Why `recalibrate` gives no correction, and where one that it gives should not be trusted.

`wording/recalibration/` words them. Times are microseconds.
"""

from dataclasses import dataclass
from typing import Literal

from calwatch.events.output import Measure
from calwatch.findings.coincidences import Coincidence
from calwatch.findings.holes import Hole

FEWEST_OUTCOMES = 100
"""No line is fitted to fewer patients with the outcome, or without. Its level's error is then a tenth."""
NEXT_PATIENTS = 20_000
"""A correction is meant to predict the outcomes of this many further patients to within a tenth."""


@dataclass(frozen=True)
class Unsuited:
    """No wait would help, because the monitor or its model is of a kind that cannot be corrected."""

    why: Literal[
        "labels", "selection_bias", "treatment_timing", "blind_spots", "hidden", "within_doubt", "flat"
    ]


@dataclass(frozen=True)
class RuledOutByWarning:
    """The monitor has a warning that could explain the error."""

    kind: str
    message: str


@dataclass(frozen=True)
class FeedHasHole:
    """A feed is missing records, which could explain the error."""

    hole: Hole


@dataclass(frozen=True)
class AnotherModel:
    """The scores changed within the episodes, so they may not all be one model's."""

    change: Coincidence


@dataclass(frozen=True)
class MixedUntil:
    """Two versions scored the same patients until a time that is after the one which the user gave."""

    time: int


@dataclass(frozen=True)
class TooFewSince:
    """The time that the user gave leaves fewer than `FEWEST_OUTCOMES`."""

    since: int


@dataclass(frozen=True)
class TooSoon:
    """More episodes must come."""

    lacks: Literal["outcomes", "steadiness", "proof"]
    """Outcomes enough; time enough to tell the error from wander and seasons; or proof of any error."""
    outcomes: int | None
    """How many there are to fit to, or None if those are fewer than `min_cell`."""
    is_after_alarm: bool
    days_to_wait: float | None
    """It is None if no end is in sight."""
    sooner_from: int | None
    """A time from which there are outcomes enough for a rough fit now, if there is one."""


@dataclass(frozen=True)
class NotNeeded:
    """The model is about right as it is."""

    subgroup: str | None
    lasting_level: Measure
    is_after_alarm: bool


Obstacle = (
    Unsuited | RuledOutByWarning | FeedHasHole | AnotherModel | MixedUntil | TooFewSince | TooSoon | NotNeeded
)


@dataclass(frozen=True)
class FitDoubt:
    """A caution that needs no figure."""

    about: Literal[
        "overcorrects",
        "too_soon",
        "not_needed",
        "within_doubt",
        "no_gain",
        "chance_gain",
        "first_scores",
        "treated_later",
        "others_too",
    ]


@dataclass(frozen=True)
class BlindBand:
    """Almost everyone in this band of risk is treated."""

    name: str


@dataclass(frozen=True)
class LeftOutForHoles:
    """Some episodes may lack records, and were not fitted to."""

    share: float


@dataclass(frozen=True)
class OutOfReach:
    """The hospital's level moves so much by itself that no fixed correction stays within a tenth."""

    ceiling: float


Caution = FitDoubt | BlindBand | LeftOutForHoles | OutOfReach | RuledOutByWarning
