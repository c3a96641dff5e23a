"""What else moved around a change in calibration. A day is counted from 1 January 1970, in UTC."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal, Self

from calwatch.events.diagnosis import Diagnosis, Lead
from calwatch.events.inputs import Feed
from calwatch.findings.holes import FeedLook, Hole
from calwatch.findings.warnings import ScoresShifted


@dataclass(frozen=True)
class ShareMoved:
    """The share of episodes that were treated, or of scores that were incomplete, rose or fell."""

    of: Literal["treated", "incomplete"]
    before: float
    after: float


@dataclass(frozen=True)
class VersionBegan:
    """Scores began to come with another `model_version`."""

    version: str
    day: int


@dataclass(frozen=True)
class VersionsOverlapped:
    """Two versions scored the same patients at once."""

    first_day: int
    last_day: int | None
    """It is None if they still did so on the last day that was looked at."""


@dataclass(frozen=True)
class ProducerChanged:
    """A producer sent its first or its last event on a feed."""

    producer: str
    feed: Feed
    change: Literal["began", "stopped"]
    day: int


@dataclass(frozen=True)
class RefusalsRose:
    """A larger share of a feed's records was rejected."""

    feed: Feed
    before: float
    after: float


Coincidence = (
    ShareMoved | VersionBegan | VersionsOverlapped | ProducerChanged | ScoresShifted | RefusalsRose | Hole
)

Aspect = Literal["treated", "versions", "scores", "producers", "refusals"]
"""Something that may be looked at around a change."""

_ASPECT_OF: dict[str, Aspect] = {"version": "versions", "producer": "producers"}


@dataclass(frozen=True)
class Circumstances:
    """What was seen around a change, by some time."""

    coincidences: list[Coincidence]
    unmoved: list[Aspect]
    """What there was enough of to look at, and showed no move."""
    outcomes_feed: FeedLook | None
    """How that feed fared, if the change was to fewer cases and the account has that time."""
    through: datetime
    """The time of the newest episode that was looked at."""

    @property
    def has_mixed_versions(self) -> bool:
        """Whether two versions were still scoring the same patients on the last day that was looked at."""
        return any(
            isinstance(found, VersionsOverlapped) and found.last_day is None for found in self.coincidences
        )

    def beside(self, diagnosis: Diagnosis | None) -> Self:
        """Leave out what a diagnosis says in its first finding, and what any of its findings gainsays."""
        if diagnosis is None or not diagnosis.findings:
            return self
        first = diagnosis.findings[0]
        moved = {_ASPECT_OF.get(lead.what) for lead in diagnosis.findings if lead.moved}
        return replace(
            self,
            coincidences=[found for found in self.coincidences if not _is_told_by(first, found)],
            unmoved=[aspect for aspect in self.unmoved if aspect not in moved],
        )


def _is_told_by(lead: Lead, coincidence: Coincidence) -> bool:
    match coincidence:
        case VersionBegan(version=name):
            return lead.moved and (lead.what, lead.group) == ("version", name)
        case ProducerChanged(producer=name, feed="predictions", change="began"):
            return lead.moved and (lead.what, lead.group) == ("producer", name)
    return False
