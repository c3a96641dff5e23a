"""Sums up each feed's account over some time, for the status page, the report and the review."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from calwatch.events.inputs import FEEDS, Feed
from calwatch.events.times import DAY, HOUR, LONG_AGO, NEVER, from_micros
from calwatch.feeds.health.counts import FeedCounts
from calwatch.findings.holes import Hole

LATELY = 30 * DAY
"""The service's pages sum up so long a time."""


@dataclass(frozen=True)
class FeedRecords:
    """What came on one feed. A record that was sent twice counts twice."""

    feed: Feed
    first: datetime
    """The start of the first hour with a record."""
    last: datetime
    """The start of the last."""
    accepted: int
    """The valid records with a code or a model that some monitor lists."""
    rejected: int
    """Those that were invalid, or dropped for a value that is declared missing."""
    late: int
    matched: int | None
    """Those of the accepted whose patient had a score. It is None if none was set against the scores."""
    holes: list[Hole]
    """The holes that reach into that time, oldest first."""


def feed_records(
    counts: FeedCounts, holes: Sequence[Hole], start: int = LONG_AGO, end: int = NEVER
) -> list[FeedRecords]:
    """Sum up each feed that has had a record or a hole between two times."""
    summed = []
    counts = counts.between(start, end)
    for feed in FEEDS:
        its_holes = _joined(
            hole for hole in holes if hole.feed == feed and hole.began < end and hole.end > start
        )
        tallies = counts.of(feed).tallies.values()
        times = [int(tally.hours[place]) * HOUR for tally in tallies for place in (0, -1)]
        times = times or [max(hole.began, start) for hole in its_holes]
        if not times:
            continue
        matched = counts.of(feed, ["matched"]).records
        summed.append(
            FeedRecords(
                feed=feed,
                first=from_micros(min(times)),
                last=from_micros(max(times)),
                accepted=counts.of(feed, ["listed"]).records,
                rejected=counts.of(feed, ["rejected", "dropped"]).records,
                late=counts.of(feed, ["late"]).records,
                matched=matched if matched or counts.of(feed, ["unmatched"]) else None,
                holes=its_holes,
            )
        )
    return summed


def _joined(holes: Iterable[Hole]) -> list[Hole]:
    """Make one of the holes that overlap and have the same sign, since one fault may give several."""
    joined: list[Hole] = []
    for hole in sorted(holes, key=lambda hole: hole.began):
        for place, earlier in enumerate(joined):
            is_alike = (earlier.cause, earlier.producer) == (hole.cause, hole.producer)
            if is_alike and hole.began <= earlier.end:
                before = max(earlier.before, hole.before) if earlier.before and hole.before else None
                joined[place] = replace(earlier, before=before, found=earlier.found or hole.found)
                break
        else:
            joined.append(hole)
    return joined
