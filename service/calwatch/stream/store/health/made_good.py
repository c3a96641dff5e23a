"""The account of the feeds as a mended monitor sees it."""

from collections.abc import Sequence

from calwatch.events.times import DAY
from calwatch.feeds.health.counts import CountKind, FeedCounts
from calwatch.findings.mending import MadeGood

_KINDS_OF_A_FAULT: tuple[CountKind, ...] = ("rejected", "dropped", "placeholder", "unmatched", "late")
# A hole's first sign is an estimate, and its first faulty records may be so much earlier.
_MARGIN = DAY


def without_faults_made_good(counts: FeedCounts, made_good: Sequence[MadeGood]) -> FeedCounts:
    """Drop the counts of faulty records that have been replaced, so that no alarm is put down to them."""
    for known in made_good:
        hole = known.hole
        if known.through <= hole.began:
            continue
        faulty = counts.of(hole.feed, _KINDS_OF_A_FAULT)
        counts = counts.without(faulty.tallies, hole.began - _MARGIN, min(known.through, hole.end))
    return counts
