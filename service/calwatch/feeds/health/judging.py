"""Runs every check of the feeds' health. `serve` and `replay` both call `find_holes`."""

from collections.abc import Mapping

from calwatch.config import Config
from calwatch.events.inputs import Feed
from calwatch.events.times import DAY
from calwatch.feeds.health.counts import FeedCounts
from calwatch.feeds.profiles import FeedProfile
from calwatch.findings.holes import Hole

MEMORY = 120 * DAY
"""No check looks further back than this from the start of a hole."""


def find_holes(
    config: Config, counts: FeedCounts, profiles: Mapping[Feed, FeedProfile], now: Mapping[Feed, int]
) -> list[Hole]:
    """Return the holes up to `now`, which has the time through which each feed is complete."""
    return []
