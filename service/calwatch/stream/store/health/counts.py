"""The feeds' counts in Redis. They are a list, whose entries add up to the whole account.

A step only appends what it has counted, by `Step.count`, so its cost does not grow with the account. Now and
then the leader replaces the newest entries by their sum, and more seldom all of them.
"""

from dataclasses import replace

import numpy as np
from redis import Redis

from calwatch.events.inputs import Feed
from calwatch.events.times import DAY, LONG_AGO, NEVER
from calwatch.feeds.health.counts import FeedCounts
from calwatch.feeds.health.judging import MEMORY
from calwatch.feeds.health.tallies import WORDS, HourlyTally
from calwatch.stream.store.health.progress import VERSION_LENGTH
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.state import JoinState
from calwatch.stream.store.step import Step

KEPT = 400 * DAY
"""Counts are kept so far behind the slowest monitor, and so far ahead of the latest time that is believed."""
MOST_SERIES = 4_000
"""Beyond this many, the series with the fewest records lose their producer and their reason."""

# The entries of so many steps are merged into one, and so many of those into one for the whole account.
_STEPS_PER_MERGE = 64
_MOST_MERGED = 32
# Old counts are deleted once there are so many days too many.
_SURPLUS = 60 * DAY


def read_counts(redis: Redis, keys: Keys) -> FeedCounts:
    """Read the whole account as of one moment."""
    return FeedCounts.together(map(_unpacked, redis.lrange(keys.feed_counts, 0, -1)))


def replace_counts(step: Step, counts: FeedCounts) -> None:
    """Put these counts in place of all that are stored, and have them judged again."""
    _replace_from(step, 0, counts)
    step.state.health.is_outdated = True


class CountsCache:
    """Keeps the account in memory, and reads only the entries that have been appended since."""

    def __init__(self) -> None:
        self._counts = FeedCounts()
        self._entries = 0
        self._version = ""

    def stored(self, step: Step) -> FeedCounts:
        """Return the account without what the step itself has counted. It must not be changed in place."""
        health = step.state.health
        if health.version == self._version:
            return self._counts
        key = step.keys.feed_counts
        entries = step.redis.lrange(key, self._entries - 1, -1) if self._entries else []
        if entries and _version(entries[0]) == self._version:
            self._counts = FeedCounts.together([self._counts, *map(_unpacked, entries[1:])])
            self._entries += len(entries) - 1
        else:
            entries = step.redis.lrange(key, 0, -1)
            self._counts = FeedCounts.together(map(_unpacked, entries))
            self._entries = len(entries)
        self._version = _version(entries[-1]) if entries else ""
        return self._counts

    def current(self, step: Step) -> FeedCounts:
        """Return the account as it will be once the step is made. It must not be changed in place."""
        stored = self.stored(step)
        return FeedCounts.together([stored, *step.new_counts]) if step.new_counts else stored

    def compact(self, step: Step, slowest: int) -> None:
        """Merge entries if there are many, and delete old counts. `slowest` is the slowest feed's clock."""
        health = step.state.health
        if health.kept_from == LONG_AGO:
            health.kept_from = slowest
        oldest = _oldest_needed(step.state, slowest)
        if health.merged_entries >= _MOST_MERGED or oldest > health.kept_from + _SURPLUS:
            counts = _bounded(self.stored(step), oldest, step.state)
            _replace_from(step, 0, counts)
            health.kept_from = max(health.kept_from, oldest)
        elif health.entries >= health.merged_entries + _STEPS_PER_MERGE:
            counts = self.stored(step)
            newest = step.redis.lrange(step.keys.feed_counts, health.merged_entries, -1)
            _replace_from(step, health.merged_entries, FeedCounts.together(map(_unpacked, newest)))
        else:
            return
        self._keep(step, counts)

    def forget_late(self, step: Step, feed: Feed, since: int) -> None:
        """Delete a feed's counts of the late records that came from a time on."""
        stored = self.stored(step)
        if late := stored.of(feed, ["late"]):
            counts = stored.without(late.tallies, since)
            _replace_from(step, 0, counts)
            self._keep(step, counts)

    def _keep(self, step: Step, counts: FeedCounts) -> None:
        # If the step fails, Redis never has this version, and all is read again.
        self._counts = counts
        self._entries = step.state.health.entries
        self._version = step.state.health.version


def with_shuffled_bits(counts: FeedCounts) -> FeedCounts:
    """Shuffle each hour's bits in a way that is thrown away, so that no key can tie a bit to a patient.

    All the series of an hour are shuffled alike, so every estimate of patients stays as it was.
    """
    if not counts:
        return counts
    hours = np.unique(np.concatenate([tally.hours for tally in counts.tallies.values()]))
    places = np.tile(np.arange(64 * WORDS, dtype=np.uint16), (len(hours), 1))
    shuffles = np.random.default_rng().permuted(places, axis=1)

    def shuffled(tally: HourlyTally) -> HourlyTally:
        bits = np.unpackbits(np.ascontiguousarray(tally.bits).view(np.uint8), axis=1)
        bits = np.take_along_axis(bits, shuffles[hours.searchsorted(tally.hours)], axis=1)
        return replace(tally, bits=np.packbits(bits, axis=1).view("<u8"))

    return FeedCounts({series: shuffled(tally) for series, tally in counts.tallies.items()})


def _replace_from(step: Step, first: int, counts: FeedCounts) -> None:
    """Put one entry in place of those from the place `first` on."""
    health = step.state.health
    if first:
        step.writes.ltrim(step.keys.feed_counts, 0, first - 1)
    else:
        step.writes.delete(step.keys.feed_counts)
    health.entries = first
    step.writes.rpush(step.keys.feed_counts, health.next_entry(counts))
    health.merged_entries = health.entries


def _oldest_needed(state: JoinState, slowest: int) -> int:
    """Return the time from which counts are kept.

    A hole that lasts is judged by the counts before it. An alarm describes those around its change, and in a
    backfill or with a long window, its monitor may be years behind the clocks.
    """
    lasting = (hole.began - MEMORY - _SURPLUS for hole in state.health.holes if hole.recovered is None)
    monitors = (entry.closed_through - KEPT for entry in state.monitors.values() if entry.active)
    return max(LONG_AGO, min([slowest - KEPT, *lasting, *monitors]))


def _bounded(counts: FeedCounts, oldest: int, state: JoinState) -> FeedCounts:
    """Drop the hours that are too old or surely mistyped, and pool the smallest series if there are many."""
    latest = max(topic.latest for topic in state.topics.values())
    counts = counts.between(oldest, NEVER if latest == LONG_AGO else latest + KEPT)
    if len(counts.tallies) <= MOST_SERIES:
        return counts
    largest_first = sorted(counts.tallies.items(), key=lambda item: (-item[1].records.sum(), item[0]))
    pooled = (
        FeedCounts({series._replace(producer="", reason=""): tally})
        for series, tally in largest_first[MOST_SERIES:]
    )
    return FeedCounts.together([FeedCounts(dict(largest_first[:MOST_SERIES])), *pooled])


def _version(entry: bytes) -> str:
    return entry[:VERSION_LENGTH].decode()


def _unpacked(entry: bytes) -> FeedCounts:
    return FeedCounts.from_bytes(entry[VERSION_LENGTH:])
