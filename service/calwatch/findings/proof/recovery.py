"""What the episodes since a new version or a closed alarm show. It is stored in a monitor's status."""

from datetime import datetime

from calwatch.events.assessment import RankingFault
from calwatch.events.proof.recovery import RecoveryFigures


class Recovering(RecoveryFigures):
    """All that it takes to word a `Recovery`."""

    known_at: datetime | None = None
    """The time behind `known_by`."""
    ranking_fault: RankingFault | None = None
    """It is set if the model is wrong in its slope or its ranking, and not in its level."""
    follows_an_alarm: bool = False
    """Whether the model had been found wrong before."""
    scores_everyone: bool = True
    """Whether the versions that are judged have taken over from all others."""
