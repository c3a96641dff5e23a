"""Finds in files the gaps that the service would have found, had the same events come to it on Kafka."""

from collections.abc import Iterator, Mapping

from calwatch.config import Config
from calwatch.events.inputs import FEEDS, Feed, match_key
from calwatch.events.times import HOUR, LONG_AGO
from calwatch.feeds.gaps import after_retiring
from calwatch.feeds.profiles import FeedProfile
from calwatch.feeds.stops.sources import of_producers
from calwatch.feeds.stops.starts import declared, late_starts
from calwatch.findings.gaps import Gap


def gaps_in(config: Config, profiles: Mapping[Feed, FeedProfile], now: int) -> Iterator[Gap]:
    """Yield the gaps at the start of each feed, and then those that its producers' outages leave.

    `profiles` describe the whole of the files, and `now` is the time up to which those are taken to go.
    """
    yield from declared(config)
    for start in late_starts(config, profiles, dict.fromkeys(FEEDS, now)):
        if start.is_sure:
            yield start.gap

    end_of_this_hour = (now // HOUR + 1) * HOUR
    for feed in FEEDS:
        retired = set(map(match_key, config.feeds.of(feed).retired))
        for silence in of_producers(profiles[feed], LONG_AGO, now):
            if match_key(str(silence.source)) in retired:
                yield from after_retiring(feed, silence, profiles, now)
            elif silence.is_outage:
                yield Gap(feed, "silence", silence.after, silence.before or end_of_this_hour, silence.source)
