"""Decides whether the service is making progress, and renews the record in Redis that says so."""

import time
from collections.abc import Mapping

from redis import Redis

from calwatch.config.service import KafkaSettings
from calwatch.stream.kafka.ends import Brokers
from calwatch.stream.kafka.offset_ranges import Partition
from calwatch.stream.store.alarms import close_alarm
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.liveness import Liveness
from calwatch.stream.store.step import Step
from calwatch.wording.alarms import ENDED

# The record is written so many times within `kafka.max_stall`, and at least once a second.
_WRITES_PER_STALL = 20
_LONGEST_REST_SECONDS = 1.0


class LivenessWriter:
    """The leader tells this what it has just done, and it renews `Liveness` if that was progress."""

    def __init__(self, redis: Redis, settings: KafkaSettings, brokers: Brokers) -> None:
        self._redis = redis
        self._key = Keys(settings.group).liveness
        self._brokers = brokers
        self._max_stall = settings.max_stall.total_seconds()
        self._waiting: Mapping[Partition, int] | None = None
        self._written_at = 0.0

    def after_closing(self) -> None:
        """A long run of closing episodes leaves no time to ask the brokers, and is progress by itself."""
        if self._is_due():
            self._write([])

    def after_asking(self, waiting: Mapping[Partition, int]) -> None:
        """`waiting` has the offset of each partition that has more records, and is allowed to read them."""
        if not self._is_due():
            return
        # A new leader cannot know how long a partition has stood, so it waits to see each move.
        before = waiting if self._waiting is None else self._waiting
        still = {
            partition: offset for partition, offset in before.items() if waiting.get(partition) == offset
        }
        # Records behind an open transaction cannot be read, and are no sign of a stall.
        readable = self._brokers.readable(still) if still else {}
        unread = sorted(partition for partition, offset in still.items() if offset < readable[partition])
        self._waiting = before if unread else waiting
        self._write(unread)

    def _is_due(self) -> bool:
        rest = min(_LONGEST_REST_SECONDS, self._max_stall / _WRITES_PER_STALL)
        return time.monotonic() - self._written_at > rest

    def _write(self, unread: list[Partition]) -> None:
        now = time.time()
        self._written_at = time.monotonic()
        liveness = Liveness.of(self._redis.get(self._key)) or Liveness(at=now, since=now)
        if not unread:
            # A stall that paged must be closed, even if the limit has been raised since.
            max_stall = min(self._max_stall, liveness.max_stall or self._max_stall)
            if now - liveness.at > max_stall:
                liveness.ended = Liveness(at=liveness.at, since=liveness.since)
                liveness.since = now
            liveness.at = now
            liveness.max_stall = self._max_stall
        liveness.asked_at = now
        liveness.unread = unread
        self._redis.set(self._key, liveness.model_dump_json())


def close_ended_stall(step: Step, settings: KafkaSettings) -> None:
    """Close the alarm of the last stall, once. Another worker may have raised it, and be gone by now."""
    liveness = Liveness.of(step.redis.get(step.keys.liveness))
    if liveness is None or liveness.ended is None or liveness.since == step.state.last_stall_ended:
        return
    step.state.last_stall_ended = liveness.since
    ended = liveness.ended.stall_alarm(settings)
    acknowledged = {alarm.alarm_id: alarm for alarm in step.state.raised("service_stalled")}
    for alarm in (acknowledged | {ended.alarm_id: ended}).values():
        close_alarm(step, alarm, note=ENDED["service_stalled"])
