"""Runs every check of the feeds' health. `serve` and `replay` both call `find_holes`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from calwatch.config import Config
from calwatch.events.inputs import FEEDS, Feed
from calwatch.events.times import DAY, LONG_AGO, NEVER, to_micros
from calwatch.feeds.health.checks.deficits import deficits
from calwatch.feeds.health.checks.hours import HourAxis
from calwatch.feeds.health.checks.lists import ListedCodes, lists_on
from calwatch.feeds.health.checks.losses import lateness, refusals
from calwatch.feeds.health.checks.newcomers import newcomers
from calwatch.feeds.health.checks.silences import silences
from calwatch.feeds.health.checks.stops import stops
from calwatch.feeds.health.counts import FeedCounts
from calwatch.feeds.holes import in_order
from calwatch.feeds.profiles import FeedProfile
from calwatch.findings.holes import Hole

MEMORY = 150 * DAY
"""No check looks further back than this from the start of a hole."""


def find_holes(
    config: Config, counts: FeedCounts, profiles: Mapping[Feed, FeedProfile], now: Mapping[Feed, int]
) -> list[Hole]:
    """Return the holes up to `now`, which has the time through which each feed is complete.

    They are in the order in which they arose. One fault may give several, as when a code stops because all
    of its records are rejected.
    """
    holes = [
        _with_spelled_producer(hole, profiles)
        for feed in FEEDS
        if config.feeds.of(feed).max_missing < 1 and now.get(feed, LONG_AGO) > LONG_AGO
        for hole in _holes_of(config, feed, counts, profiles, now)
    ]
    return in_order(_merged(holes))


def _merged(holes: list[Hole]) -> list[Hole]:
    """Make one hole of those that several checks, or several lists, have found of one fault.

    The first to be found stays, and lasts as long as any that is found while it lasts.
    """
    merged: list[Hole] = []
    for hole in sorted(holes, key=lambda hole: (hole.found or NEVER, hole.after)):
        for place, earlier in enumerate(merged):
            if earlier.is_like(hole) and earlier.found is not None and earlier.end >= (hole.found or NEVER):
                if hole.found is not None and hole.end > earlier.end:
                    merged[place] = earlier.lasting_as(hole)
                break
        else:
            merged.append(hole)
    return merged


def _holes_of(
    config: Config,
    feed: Feed,
    counts: FeedCounts,
    profiles: Mapping[Feed, FeedProfile],
    now: Mapping[Feed, int],
) -> Iterator[Hole]:
    """Run the checks of one feed, on what has come since its `complete_from`."""
    complete_from = config.feeds.of(feed).complete_from
    start = to_micros(complete_from, config.zone) if complete_from else LONG_AGO
    counts = FeedCounts(counts.of("predictions").tallies | counts.of(feed).tallies)
    if complete_from:
        counts = counts.between(start, NEVER)

    axis = HourAxis.of(counts, now[feed])
    # What is expected of a feed depends on the predictions, so its volume is judged no further than they go.
    scored_through = now.get("predictions", LONG_AGO)
    scored_axis = axis.until(scored_through)
    lists = list(lists_on(config, feed))
    for codes, monitors in lists:
        listed = ListedCodes(config, feed, codes, monitors, counts, axis)
        yield from (_unless_unsettled(hole, scored_through) for hole in refusals(listed))
        yield from lateness(listed)
        # A missing prediction is only a missing episode, and a model that stops has a warning of its own.
        if feed != "predictions" and len(scored_axis):
            listed = ListedCodes(config, feed, codes, monitors, counts, scored_axis)
            yield from stops(listed)
            yield from deficits(listed)
            yield from newcomers(listed)
    if lists and feed != "predictions":
        silent = silences(config, feed, counts, profiles, now[feed])
        yield from (hole for hole in silent if hole.after >= start)


def _unless_unsettled(hole: Hole, scored_through: int) -> Hole:
    """Let a placeholder's hole last if it seems to end beyond the predictions, where no id is counted yet."""
    if hole.cause == "placeholder" and hole.end > scored_through:
        return replace(hole, before=None, recovered=None)
    return hole


def _with_spelled_producer(hole: Hole, profiles: Mapping[Feed, FeedProfile]) -> Hole:
    """Give a hole its producer's name as that spells it, in place of the match key that the counts have."""
    for feed in (hole.feed, "predictions"):
        if activity := profiles[feed].producers.get(hole.producer):
            return replace(hole, producer=activity.name)
    return hole
