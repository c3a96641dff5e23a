"""Decides whether the service is getting on, and writes the pulse that says so."""

import time
from collections.abc import Mapping

from redis import Redis

from calwatch.config.service import KafkaSettings
from calwatch.stream.kafka.ends import Brokers
from calwatch.stream.kafka.offset_ranges import Partition
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.pulse import Pulse

_BEATS_PER_STALL, _LONGEST_REST = 20, 1.0


class PulseWriter:
    def __init__(self, redis: Redis, settings: KafkaSettings, brokers: Brokers) -> None:
        self._redis, self._key, self._brokers = redis, Keys(settings.group).pulse, brokers
        self._max_stall = settings.max_stall.total_seconds()
        self._owed: Mapping[Partition, int] | None = None
        self._written_at = 0.0

    def after_closing(self) -> None:
        """A long run of closing leaves no time to ask the brokers, and is work."""
        if self._is_due():
            self._write([])

    def after_asking(self, owed: Mapping[Partition, int]) -> None:
        """`owed` has the offset of each partition that has more records, and leave to read them."""
        if not self._is_due():
            return
        # A new leader cannot know how long a partition has stood, so it waits to see each move.
        before = owed if self._owed is None else self._owed
        still = {partition: offset for partition, offset in before.items() if owed.get(partition) == offset}
        readable = self._brokers.readable(still) if still else {}
        unread = sorted(partition for partition, offset in still.items() if offset < readable[partition])
        self._owed = before if unread else owed
        self._write(unread)

    def _is_due(self) -> bool:
        return time.monotonic() - self._written_at > min(_LONGEST_REST, self._max_stall / _BEATS_PER_STALL)

    def _write(self, unread: list[Partition]) -> None:
        now, self._written_at = time.time(), time.monotonic()
        pulse = Pulse.of(self._redis.get(self._key)) or Pulse(at=now, since=now)
        if not unread:
            pulse.at, pulse.since = now, now if now - pulse.at > self._max_stall else pulse.since
        pulse.asked_at, pulse.unread = now, unread
        self._redis.set(self._key, pulse.model_dump_json())
