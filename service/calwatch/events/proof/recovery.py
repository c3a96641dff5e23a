"""Whether a model is right again, since a new version or a closed alarm."""

from datetime import date, datetime
from typing import Literal

from calwatch.events.assessment import Level
from calwatch.events.output import Output


class Recovery(Output):
    """What the episodes since a new version, or since an alarm was closed, show of the model."""

    verdict: Literal["right", "still_wrong", "not_yet_known"]
    """Whether the model is now right."""
    since: datetime
    """The episodes that opened from this time on are judged."""
    level: Level | None = None
    """Their outcomes against those predicted. It is null while they are too few to show."""
    known_by: date | None = None
    """For `not_yet_known`, about when it will be known, at the present volume."""
    sentence: str
    """The same, in words."""
