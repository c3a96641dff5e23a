"""What the episodes since a new version or a closed alarm show. It is stored in a monitor's status."""

from datetime import datetime
from typing import Literal

from calwatch.events.assessment import Level, RankingFault
from calwatch.events.output import Output
from calwatch.events.proof.recovery import Answer, Obstacle


class Recovering(Output):
    """The figures behind `Recovery`, whose fields of the same names mean the same."""

    verdict: Answer
    after: Literal["new_version", "closed_alarm"]
    since: datetime
    versions: list[str] = []
    subgroup: str | None = None
    level: Level | None = None
    obstacle: Obstacle | None = None
    known_at: datetime | None = None
    ranking_fault: RankingFault | None = None
    """It is set if the model is wrong in its slope or its ranking, and not in its level."""
    follows_an_alarm: bool = False
    """Whether the model had been found wrong before."""
    scores_everyone: bool = True
    """Whether the versions that are judged have taken over from all others."""
