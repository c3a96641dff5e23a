"""What the join's state holds about the feeds' health. The counts are too large for it, and lie apart."""

import secrets

from pydantic import BaseModel

from calwatch.events.inputs import Feed
from calwatch.events.times import HOUR, LONG_AGO, NEVER
from calwatch.feeds.health.counts import FeedCounts
from calwatch.findings.holes import Hole

VERSION_LENGTH = 16
"""An entry of the stored counts begins with its version, in this many characters."""


class HealthProgress(BaseModel):
    """Where the stored counts stand, how far they have been judged, and the holes that they showed."""

    version: str = ""
    """That of the counts' last entry. It is random, so a restored Redis cannot repeat one."""
    entries: int = 0
    """How many entries the list of counts has."""
    merged_entries: int = 0
    """How many of the first entries are each the sum of many steps."""
    kept_from: int = LONG_AGO
    """About how far back the counts go. It is `LONG_AGO` until every needed feed has started."""

    judged: dict[Feed, int] = {}
    """For each feed, the end of the last hour whose counts have been judged."""
    judged_under: str = ""
    """A digest of the settings of that judgement."""
    is_outdated: bool = False
    """Whether more counts of those hours have come since then."""
    held_at: int = NEVER
    """While predictions wait to be read, the time up to which the other feeds' volumes have been judged."""
    holes: list[Hole] = []
    """The holes that are suspected now, and the latest of those that were ever found, oldest first."""
    reported: dict[Feed, int] = {}
    """For each feed, when the latest hole that has had its alarm was found."""

    def note_counts(self, counts: FeedCounts) -> None:
        """Note whether the counts of more records reach back into hours that have been judged."""
        self.is_outdated |= any(
            int(tally.hours[0]) * HOUR < self.judged.get(series.feed, LONG_AGO)
            for series, tally in counts.tallies.items()
        )

    def next_entry(self, counts: FeedCounts) -> bytes:
        """Pack counts as the list's next entry, under a new version."""
        self.entries += 1
        self.version = secrets.token_hex(VERSION_LENGTH // 2)
        return self.version.encode() + counts.to_bytes()
