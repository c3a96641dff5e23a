"""Finds where a whole feed was silent and then went on with later events, by the rule that files have."""

from collections.abc import Iterator, Mapping

from calwatch.config import Config
from calwatch.events.inputs import Feed
from calwatch.events.times import DAY, HOUR, micros
from calwatch.feeds.health.counts import FeedCounts
from calwatch.feeds.profiles import FeedProfile
from calwatch.feeds.stops.files import shortfalls_of
from calwatch.feeds.stops.starts import is_backfilled
from calwatch.findings.holes import Hole

_WAIT_FOR_MISSED_EVENTS = DAY
"""A feed that has resumed is given this long, besides `grace`, to send what it missed."""
_RAISED_FOR = 2 * DAY
"""The feed has recovered before its hole is found, so the alarm is closed this long after it was raised."""


def silences(
    config: Config, feed: Feed, counts: FeedCounts, profiles: Mapping[Feed, FeedProfile], now: int
) -> Iterator[Hole]:
    """Yield the silences of a feed that is complete through `now`, once it has been heard after them."""
    clock = now + min(micros(monitor.grace) for monitor in config.monitors) + HOUR
    for gap in shortfalls_of(config, feed, profiles, clock):
        if gap.cause != "hole":
            continue
        events = counts.of(feed, ["listed", "other"])
        if is_backfilled(profiles[feed], gap.before) and not events.between(gap.before, clock + HOUR):
            # An extract ends with a heartbeat, which vouches for it as `--as-of` does.
            continue
        found = gap.before + _WAIT_FOR_MISSED_EVENTS
        if now < found:
            yield Hole(feed, "hole", began=gap.after, after=gap.after)
            continue
        recovered = found + _RAISED_FOR if now >= found + _RAISED_FOR else None
        yield Hole(feed, "hole", gap.after, gap.after, found, gap.before, recovered, share=1.0)
