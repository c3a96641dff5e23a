"""What a monitor may be held back by, so that it has not seen the recent patients. Times are microseconds."""

from collections.abc import Sequence
from dataclasses import dataclass

from calwatch.events.inputs import Feed
from calwatch.findings.holes import Hole


@dataclass(frozen=True)
class FeedAwaited:
    """A feed's clock stands still: the whole feed has stalled, or some of its sources are out."""

    feed: Feed
    since: int
    """The clock's time, which is `LONG_AGO` if the feed has not started."""
    producers: Sequence[str] = ()
    partitions: Sequence[int] = ()


@dataclass(frozen=True)
class StartInDoubt:
    """No episode may close until it is known whether a feed was switched on late."""

    reason: str


@dataclass(frozen=True)
class FeedRanAhead:
    """A feed's clock has run ahead of its records, so that they all count as late."""

    feed: Feed
    since: int
    """About where the records stood when that was found."""


Wait = FeedRanAhead | FeedAwaited | StartInDoubt | Hole
"""A `Hole` is one that is suspected, or that lasts."""
