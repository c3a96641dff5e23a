"""A stretch of a feed that may be incomplete. Times are microseconds since 1970."""

from dataclasses import dataclass
from typing import Self

from calwatch.events.inputs import Feed
from calwatch.events.status import GapCause
from calwatch.events.times import LONG_AGO
from calwatch.findings.holes import Hole


@dataclass(frozen=True)
class Gap:
    """Records of a feed may be missing between two times."""

    feed: Feed
    cause: GapCause
    after: int
    """The feed had reached this time. It is `LONG_AGO` for a gap at the feed's start."""
    before: int
    """The feed went on from this time."""
    source: str | int = ""
    """The producer's name or the partition's number, or empty if it is the whole feed."""
    codes: tuple[str, ...] = ()
    """The match keys of the listed codes that may be missing. It is empty if any may be."""

    @classmethod
    def at_start(cls, feed: Feed, cause: GapCause, before: int, source: str = "") -> Self:
        """A gap that reaches back to before anything was read."""
        return cls(feed, cause, LONG_AGO, before, source)

    @property
    def identity(self) -> tuple[object, ...]:
        """What stays the same as the gap grows."""
        return self.feed, self.cause, self.after, self.source, self.codes

    def is_of(self, hole: Hole) -> bool:
        """Tell whether it is the gap that a hole has left, however far that has grown since."""
        return (self.feed, self.cause, self.codes, self.after) == hole.identity

    @property
    def is_lost_by_kafka(self) -> bool:
        """Whether Kafka dropped records that were on their way, which the producer may send again."""
        return self.cause in ("remade", "truncated")
