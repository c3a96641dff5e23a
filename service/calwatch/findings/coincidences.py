"""What else moved around a change in calibration. A day is counted from 1 January 1970, in UTC."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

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


Coincidence = ShareMoved | VersionBegan | ProducerChanged | ScoresShifted | RefusalsRose | Hole

Aspect = Literal["treated", "versions", "scores", "producers", "refusals"]
"""Something that may be looked at around a change."""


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
