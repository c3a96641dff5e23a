"""The gaps in feeds that are all at hand, as files are: those that the service would have found."""

from collections.abc import Iterator, Mapping

from calwatch.config import Config
from calwatch.events.inputs import FEEDS, Feed, match_key
from calwatch.events.times import HOUR, LONG_AGO
from calwatch.feeds.gaps import Gap, after_retiring
from calwatch.feeds.profiles import FeedProfile
from calwatch.feeds.silences import of_producers
from calwatch.feeds.starts import declared, late_starts


def gaps_in(config: Config, profiles: Mapping[Feed, FeedProfile], now: int) -> Iterator[Gap]:
    yield from declared(config)
    yield from (
        start.gap for start in late_starts(config, profiles, dict.fromkeys(FEEDS, now)) if start.is_sure
    )
    for feed in FEEDS:
        retired = set(map(match_key, config.feeds.of(feed).retired))
        for silence in of_producers(profiles[feed], LONG_AGO, now):
            if match_key(str(silence.source)) in retired:
                yield from after_retiring(feed, silence, profiles, now)
            elif silence.is_outage:
                before = silence.before or (now // HOUR + 1) * HOUR
                yield Gap(feed, "silence", silence.after, before, silence.source)
