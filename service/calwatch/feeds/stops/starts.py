"""Finds the treatments or outcomes that were switched on later than the predictions.

A feed that begins late and a feed that is merely slow both have no events at first. What tells them apart is
the rate at which events come once they have begun.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from calwatch.config import Config
from calwatch.events.inputs import FEEDS, Feed, match_key
from calwatch.events.times import DAY, HOUR, to_micros
from calwatch.feeds.activity import Hours, heard
from calwatch.feeds.profiles import FeedProfile
from calwatch.findings.gaps import Gap

_STRAY_HOURS = 2
"""This many of the first hours in which a feed was heard may be mistyped dates, or old history."""
ENOUGH_HOURS = 12
"""A steady feed is silent for a while, and then heard in this many hours of as long a while, with a chance of
2⁻¹². The predictions must also have been heard in this many hours before a feed can be late."""
_SHORTEST_DELAY_HOURS = 24
"""A feed that begins within a day of the predictions is not late."""
_LONGEST_LOOK_HOURS = 30 * 24
"""A feed's rate is judged within a month of its start, since no episode can close until it has been."""


@dataclass(frozen=True)
class Start:
    """A feed, or a listed producer of it, that began well after the predictions."""

    gap: Gap
    """The stretch before it began."""
    is_sure: bool
    """It is False while too little of the feed has come to tell a late start from a slow feed."""


def declared(config: Config) -> Iterator[Gap]:
    """Yield a gap at the start of each feed whose configuration has `complete_from`."""
    for feed in FEEDS:
        complete_from = config.feeds.of(feed).complete_from
        if complete_from:
            yield Gap.at_start(feed, "declared", to_micros(complete_from, config.zone))


def late_starts(
    config: Config, profiles: Mapping[Feed, FeedProfile], now: Mapping[Feed, int]
) -> Iterator[Start]:
    """Yield each feed, and each listed producer, that began late or may have.

    `now` has the time up to which each feed is known. A feed with `complete_from` is not judged.
    """
    scorers = profiles["predictions"].producers
    all_scored, _ = heard(scorers.values(), now["predictions"])
    for feed in ("treatments", "outcomes"):
        settings = config.feeds.of(feed)
        if settings.complete_from:
            continue
        producers = profiles[feed].producers
        hours, _ = heard(producers.values(), now[feed])
        yield from _late_start(feed, "", hours, all_scored, now[feed])

        for key in map(match_key, settings.producers):
            if key not in producers:
                continue
            producer = producers[key]
            # A hospital that joins later with all of its feeds is not late for its own predictions.
            scored = scorers[key].hours(now["predictions"]) if key in scorers else all_scored
            yield from _late_start(feed, producer.name, producer.hours(now[feed]), scored, now[feed])


def is_backfilled(profile: FeedProfile, now: int) -> bool:
    """Tell whether a feed is an extract that has been sent whole, so that no more of it need be waited for.

    The sign is a heartbeat that reaches `now` and names a time over a day from when it was written.
    """
    heartbeats = (activity.heartbeat for activity in profile.producers.values())
    return any(time >= now and abs(written - time) > DAY for time, written in heartbeats)


def _late_start(feed: Feed, source: str, hours: Hours, scored: Hours, now: int) -> Iterator[Start]:
    """Yield the start of something that was heard in these `hours`, if it is late for those `scored`."""
    if len(scored) <= _STRAY_HOURS:
        return
    scoring_began = scored[_STRAY_HOURS]
    early_hours = int(hours.searchsorted(scoring_began, "right"))
    if early_hours > _STRAY_HOURS or early_hours == len(hours):
        return  # It was running by then, or has yet to begin.

    began = int(hours[early_hours])
    delay = int(began - scoring_began)
    if delay < _SHORTEST_DELAY_HOURS or scored.searchsorted(began) < ENOUGH_HOURS:
        return

    look_until = began + min(delay, _LONGEST_LOOK_HOURS)
    hours_heard_since = int(hours.searchsorted(look_until, "right")) - early_hours
    is_sure = hours_heard_since > ENOUGH_HOURS
    if is_sure or now // HOUR <= look_until:
        yield Start(Gap.at_start(feed, "late_start", (began + 1) * HOUR, source), is_sure)
