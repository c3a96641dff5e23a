"""Stores ranges of offsets: their facts, their dead letters and their offsets in one transaction."""

import json
from collections.abc import Sequence

from redis import Redis

from calwatch.config import Config
from calwatch.stream.kafka.decoding import RangeDecoder
from calwatch.stream.kafka.offset_ranges import Bookmark, OffsetRange, Partition
from calwatch.stream.store.configuration import check_in_force, settings_digest
from calwatch.stream.store.keys import UNSEEN, Keys

_MOST_WAITING_BATCHES = 64


class Intake:
    """Every worker has one. Redis's offsets decide what is new, whichever worker read it."""

    def __init__(self, redis: Redis, config: Config, decoder: RangeDecoder) -> None:
        self._redis, self._config, self._decoder = redis, config, decoder
        self._keys = Keys(config.kafka.group)
        self._digest = settings_digest(config)

    def bookmarks(self, partitions: Sequence[Partition]) -> dict[Partition, Bookmark]:
        return self._bookmarks(self._redis, partitions)

    def limits(self) -> dict[Partition, int]:
        """The offset up to which each partition may be read for now. See `join/pacing.py`."""
        by_topic = json.loads(self._redis.get(self._keys.limits) or "{}")
        return {
            (topic, int(number)): limit for topic, own in by_topic.items() for number, limit in own.items()
        }

    def has_room(self) -> bool:
        """False while the join is far behind: Kafka is the cheaper place for a backlog."""
        return int(self._redis.llen(self._keys.inbox)) < _MOST_WAITING_BATCHES

    def store(self, ranges: Sequence[OffsetRange]) -> set[Partition]:
        """Store what is new. Returns the partitions where Redis is behind their ranges, to be read again.

        Raises `WatchError`, with nothing stored, if another worker moved one of the offsets meanwhile.
        """
        partitions = sorted({(fetched.topic, fetched.partition) for fetched in ranges})
        behind, moved, batches, letters = set(), {}, [], []
        with self._redis.pipeline() as transaction:
            # 1. Read where Redis stands, and hold on to that.
            transaction.watch(self._keys.settings, *self._keys_of(partitions))
            check_in_force(self._redis, transaction, self._config, self._digest)
            stored = self._bookmarks(transaction, partitions)
            offsets = {partition: at for partition, (at, _) in stored.items() if at is not None}

            # 2. Decode what follows on from there without a gap.
            for fetched in ranges:
                partition = (fetched.topic, fetched.partition)
                start = offsets.get(partition, fetched.start if fetched.is_first else -1)
                is_current = fetched.generation == stored[partition].generation != UNSEEN
                if start < fetched.start or not is_current:
                    behind.add(partition)
                elif start < fetched.end or partition not in offsets:
                    batch, refused = self._decoder.decode(fetched, start)
                    batches.append(batch.to_bytes())
                    letters += [letter.model_dump_json() for letter in refused]
                    offsets[partition] = moved[self._keys.offset(*partition)] = fetched.end

            # 3. Write it all, or nothing.
            if batches:
                transaction.multi()
                transaction.rpush(self._keys.inbox, *batches)
                transaction.mset(moved)
                if letters:
                    transaction.rpush(self._keys.dead_letters, *letters)
                transaction.execute()
        return behind

    def _keys_of(self, partitions: Sequence[Partition]) -> list[str]:
        keys = self._keys
        return [key for each in partitions for key in (keys.offset(*each), keys.generation(each[0]))]

    def _bookmarks(self, redis: Redis, partitions: Sequence[Partition]) -> dict[Partition, Bookmark]:
        stored = redis.mget(self._keys_of(partitions))
        return {
            partition: Bookmark(offset and int(offset), (generation or b"").decode())
            for partition, offset, generation in zip(partitions, stored[::2], stored[1::2], strict=True)
        }
