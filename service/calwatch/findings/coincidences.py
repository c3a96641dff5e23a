"""What else moved around a change in calibration. A day is counted from 1 January 1970, in UTC."""

from dataclasses import dataclass
from typing import Literal

from calwatch.events.inputs import Feed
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


Coincidence = ShareMoved | VersionBegan | ProducerChanged | ScoresShifted
