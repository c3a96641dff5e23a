"""The account of the feeds, as a monitor is given it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from calwatch.feeds.health.counts import FeedCounts
from calwatch.findings.holes import Hole

ReadCounts = Callable[[], FeedCounts]
"""Returns all the feeds' counts that are kept. They are read only for an alarm."""


@dataclass(frozen=True)
class FeedsSoFar:
    """What is known of the feeds' health. With no arguments, nothing is."""

    holes: Sequence[Hole] = ()
    """They may concern other monitors, be only suspected, or lie beyond the episodes that have closed."""
    read_counts: ReadCounts | None = None
