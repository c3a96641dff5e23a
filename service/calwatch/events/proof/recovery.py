"""Whether a model is right again, since a new version or a closed alarm."""

from datetime import date, datetime
from typing import Literal

from calwatch.events.assessment import Level
from calwatch.events.output import Output

Answer = Literal["right", "still_wrong", "not_yet_known"]
Obstacle = Literal[
    "missing_data",
    "versions_mixed",
    "blind_spot",
    "treatment",
    "later_treatment",
    "slope",
    "other_fault",
    "subgroup_gone",
]


class RecoveryFigures(Output):
    """The part of a `Recovery` that depends on neither words nor a time zone."""

    verdict: Answer
    """Whether the model is now right."""
    after: Literal["new_version", "closed_alarm"]
    """What the question follows."""
    since: datetime
    """The episodes that opened from this time on are judged."""
    versions: list[str] = []
    """The new versions, whose episodes alone are judged. It is empty after a closed alarm."""
    subgroup: str | None = None
    """The subgroup that `level` is about, or null for all patients. `right` needs both to be right."""
    level: Level | None = None
    """Their outcomes against those predicted. It is null while they are too few to show."""
    obstacle: Obstacle | None = None
    """For `not_yet_known`, what stands in the way. It is null if only more cases are needed."""


class Recovery(RecoveryFigures):
    """What the episodes since a new version, or since an alarm was closed, show of the model."""

    known_by: date | None = None
    """For `not_yet_known`, about when it will be known, at the present volume. It is null if there is an
    `obstacle`, or if it would take more than two years."""
    sentence: str
    """The same, in words."""
