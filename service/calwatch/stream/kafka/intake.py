"""Stores ranges of offsets: their facts, their dead letters and their offsets in one transaction."""

import json
from collections.abc import Sequence

from redis import Redis

from calwatch.config import Config
from calwatch.feeds.wrong_clocks.dating import Dating
from calwatch.stream.kafka.decoding import RangeDecoder
from calwatch.stream.kafka.offset_ranges import Bookmark, OffsetRange, Partition
from calwatch.stream.kafka.trail import PartitionTrail
from calwatch.stream.store.configuration import check_in_force, settings_digest
from calwatch.stream.store.keys import UNSEEN, Keys
from calwatch.stream.store.step import read_state

_MOST_WAITING_BATCHES = 64
"""With this many batches in the inbox, a worker stores no more until the join has taken some."""


class Intake:
    """Puts what a worker has read into Redis, whose offsets decide what is new, whichever worker read it."""

    def __init__(self, redis: Redis, config: Config, decoder: RangeDecoder) -> None:
        self._redis = redis
        self._config = config
        self._decoder = decoder
        self._keys = Keys(config.kafka.group)
        self._digest = settings_digest(config)

    def bookmarks(self, partitions: Sequence[Partition]) -> dict[Partition, Bookmark]:
        """Where Redis stands in each of these partitions."""
        return self._read_bookmarks(self._redis, partitions)

    def limits(self) -> dict[Partition, int]:
        """The offset up to which each partition may be read for now. See `join/pacing.py`."""
        by_topic = json.loads(self._redis.get(self._keys.limits) or "{}")
        return {
            (topic, int(number)): limit
            for topic, by_partition in by_topic.items()
            for number, limit in by_partition.items()
        }

    def has_room(self) -> bool:
        """False while the join is far behind: Kafka is the cheaper place for a backlog."""
        return int(self._redis.llen(self._keys.inbox)) < _MOST_WAITING_BATCHES

    def store(self, ranges: Sequence[OffsetRange]) -> set[Partition]:
        """Store what is new. Returns the partitions where Redis is behind their ranges, to be read again.

        Raises `WatchError`, with nothing stored, if another worker moved one of the offsets meanwhile.
        """
        partitions = sorted({(fetched.topic, fetched.partition) for fetched in ranges})
        with self._redis.pipeline() as transaction:
            # 1. Read where Redis stands, and hold on to that.
            transaction.watch(self._keys.settings, *self._bookmark_keys(partitions))
            check_in_force(self._redis, transaction, self._config, self._digest)
            bookmarks = self._read_bookmarks(transaction, partitions)
            trails = self._read_trails(transaction, partitions)

            # 2. Decode what follows on from there without a gap.
            behind = set()
            batches = []
            dead_letters = []
            new_values: dict[str, int | str] = {}
            for fetched in ranges:
                partition = (fetched.topic, fetched.partition)
                bookmark = bookmarks[partition]
                if not _follows_on(fetched, bookmark):
                    behind.add(partition)
                elif bookmark.offset is None or bookmark.offset < fetched.end:
                    start = fetched.start if bookmark.offset is None else bookmark.offset
                    batch, refused = self._decoder.decode(
                        fetched, start, trails[partition], self._stored_dating
                    )
                    batches.append(batch.to_bytes())
                    dead_letters += [letter.model_dump_json() for letter in refused]
                    new_values[self._keys.offset(*partition)] = fetched.end
                    new_values[self._keys.trail(*partition)] = trails[partition].model_dump_json()
                    bookmarks[partition] = Bookmark(fetched.end, bookmark.generation)

            # 3. Write it all, or nothing.
            if batches:
                transaction.multi()
                transaction.rpush(self._keys.inbox, *batches)
                transaction.mset(new_values)
                if dead_letters:
                    transaction.rpush(self._keys.dead_letters, *dead_letters)
                transaction.execute()
        return behind

    def _stored_dating(self, topic: str) -> Dating | None:
        """How the records of a topic that the join has taken in were dated. This needs no watch."""
        state = read_state(self._redis, self._keys)
        return state.topics[topic].dating if state else None

    def _bookmark_keys(self, partitions: Sequence[Partition]) -> list[str]:
        """For each partition in turn, the key of its offset and then that of its topic's generation."""
        keys = []
        for topic, number in partitions:
            keys += [self._keys.offset(topic, number), self._keys.generation(topic)]
        return keys

    def _read_bookmarks(self, redis: Redis, partitions: Sequence[Partition]) -> dict[Partition, Bookmark]:
        values = redis.mget(self._bookmark_keys(partitions))
        return {
            partition: Bookmark.of(offset, generation)
            for partition, offset, generation in zip(partitions, values[::2], values[1::2], strict=True)
        }

    def _read_trails(self, redis: Redis, partitions: Sequence[Partition]) -> dict[Partition, PartitionTrail]:
        """A trail is only ever written with its offset, so it needs no watch of its own."""
        values = redis.mget([self._keys.trail(*partition) for partition in partitions])
        return {
            partition: PartitionTrail.model_validate_json(value or "{}")
            for partition, value in zip(partitions, values, strict=True)
        }


def _follows_on(fetched: OffsetRange, bookmark: Bookmark) -> bool:
    """Whether a range can be stored: it is of the log that Redis has read, and leaves no offset out."""
    if bookmark.generation == UNSEEN or fetched.generation != bookmark.generation:
        return False
    if bookmark.offset is None:
        return fetched.is_first
    return fetched.start <= bookmark.offset
