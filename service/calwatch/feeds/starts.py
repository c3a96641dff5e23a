"""Whether a feed was switched on later than the predictions, judged against its own rate."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from calwatch.config import Config
from calwatch.events.inputs import FEEDS, Feed, match_key
from calwatch.events.times import DAY, HOUR, to_micros
from calwatch.feeds.activity import Hours, heard
from calwatch.feeds.gaps import Gap
from calwatch.feeds.profiles import FeedProfile

# This many hours at the start of a feed may be mistyped dates, or old history.
_STRAYS = 2
# A steady feed is silent for a while, and heard this often in the next such while, with a chance of 2⁻¹².
_ENOUGH_HOURS = 12
_SHORTEST_LEAD, _LONGEST_LOOK = 24, 30 * 24


@dataclass(frozen=True)
class Start:
    """A feed, or a listed producer of it, that began after the predictions."""

    gap: Gap
    is_sure: bool
    """False while too little of the feed has come to tell a late start from a slow feed."""


def declared(config: Config) -> Iterator[Gap]:
    for feed in FEEDS:
        if time := config.feeds.of(feed).complete_from:
            yield Gap.at_start(feed, "declared", to_micros(time, config.zone))


def late_starts(
    config: Config, profiles: Mapping[Feed, FeedProfile], now: Mapping[Feed, int]
) -> Iterator[Start]:
    """`now` is the time up to which each feed is known."""
    scored, _ = heard(profiles["predictions"].producers.values(), now["predictions"])
    for feed in FEEDS[1:]:
        settings, producers = config.feeds.of(feed), profiles[feed].producers
        if settings.complete_from:
            continue
        parts = [("", list(producers.values()), scored)]
        for key in map(match_key, settings.producers):
            if key in producers:
                own = profiles["predictions"].producers.get(key)
                parts.append(
                    (producers[key].name, [producers[key]], own.hours(now["predictions"]) if own else scored)
                )
        for source, activities, predictions in parts:
            if found := _judge(predictions, heard(activities, now[feed])[0], now[feed] // HOUR):
                yield Start(Gap.at_start(feed, "late_start", (found[0] + 1) * HOUR, source), found[1])


def is_backfilled(profile: FeedProfile, now: int) -> bool:
    """Whether a heartbeat about another day ends the feed, so that no more of it need be waited for."""
    beats = (activity.heartbeat for activity in profile.producers.values())
    return any(time >= now and abs(written - time) > DAY for time, written in beats)


def _judge(scored: Hours, own: Hours, now: int) -> tuple[int, bool] | None:
    """The hour at which the feed began and whether that is surely late, or None if it is not."""
    if len(scored) <= _STRAYS or (early := int(own.searchsorted(scored[_STRAYS], "right"))) > _STRAYS:
        return None
    if early == len(own):
        return None
    began, lead = int(own[early]), int(own[early] - scored[_STRAYS])
    if lead < _SHORTEST_LEAD or scored.searchsorted(began) < _ENOUGH_HOURS:
        return None
    until = began + min(lead, _LONGEST_LOOK)
    if own.searchsorted(until, "right") - early > _ENOUGH_HOURS:
        return began, True
    return (began, False) if now <= until else None
