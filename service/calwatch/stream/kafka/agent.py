"""The Faust app and its one agent, which stores what the input topics carry."""

import asyncio
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from math import inf
from typing import Any, cast

import faust
import mode
from faust.app.base import BootStrategy
from faust.types import EventT, StreamT, TransportT
from redis import RedisError

from calwatch.config.service import KafkaSettings
from calwatch.stream.kafka.consumer import FAUST_LOG, RangeConsumer, RangeTransport
from calwatch.stream.kafka.intake import Intake
from calwatch.stream.kafka.offset_ranges import Bookmark, OffsetRange, Partition
from calwatch.stream.outages import REACH_REDIS, Outages

_RANGES_PER_TRANSACTION = 16
_GATHER_SECONDS = 0.02
_RETRY_SECONDS = 0.1


class _ConsumerOnly(BootStrategy):
    enable_kafka_producer = False
    enable_web = False
    enable_sensors = False


class IntakeApp(faust.App):
    """Uses no Faust table, topic or web route: state is in Redis, and HTTP is calwatch's own."""

    BootStrategy = _ConsumerOnly
    logger = FAUST_LOG

    def __init__(
        self,
        kafka: KafkaSettings,
        intake: Intake,
        outages: Outages,
        on_stored: Callable[[], None],
        fail: Callable[[BaseException], None],
    ) -> None:
        super().__init__(
            kafka.group,
            broker=[f"kafka://{broker}" for broker in kafka.brokers],
            agent_supervisor=mode.CrashingSupervisor,
            broker_commit_interval=1.0,
            stream_buffer_maxsize=_RANGES_PER_TRANSACTION,
            stream_wait_empty=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            web_enabled=False,
        )
        self.kafka, self.fail, self._storing_since = kafka, fail, inf
        self.read_at = time.monotonic()
        """When it last did its part."""
        self.partitions: set[Partition] = set()
        self.rewinds: set[Partition] = set()
        self._intake, self._outages, self._on_stored = intake, outages, on_stored
        inputs = self.topic(*kafka.topics.inputs, key_serializer="raw", value_serializer="raw")
        self.agent(inputs, name="intake")(self._store_ranges)

    async def _store_ranges(self, stream: StreamT[Any]) -> None:
        # Faust's other ways of reading acknowledge a message even if the agent raises.
        try:
            async for taken in cast(Any, stream).noack().noack_take(_RANGES_PER_TRANSACTION, _GATHER_SECONDS):
                events: list[EventT[Any]] = taken
                ranges = [cast(OffsetRange, event.value) for event in events]
                while (behind := await asyncio.to_thread(self._try_to_store, ranges)) is None:
                    await asyncio.sleep(_RETRY_SECONDS)
                self._on_stored()
                self.rewinds |= behind
                for event, fetched in zip(events, ranges, strict=True):
                    if (fetched.topic, fetched.partition) not in behind:
                        cast(RangeConsumer, self.consumer).stored(fetched)
                    await stream.ack(event)
        except Exception as error:
            self.fail(error)

    def _try_to_store(self, ranges: list[OffsetRange]) -> set[Partition] | None:
        self._storing_since = time.monotonic()
        try:
            with self._outages.tolerate("store events"):
                if self._intake.has_room():
                    return self._intake.store(ranges)
                self.read_at = time.monotonic()
            return None
        finally:
            self._storing_since = inf

    def can_store(self) -> bool:
        is_hung = time.monotonic() - self._storing_since > self.kafka.max_stall.total_seconds()
        return not is_hung and REACH_REDIS not in self._outages

    def bookmarks(self, partitions: list[Partition]) -> dict[Partition, Bookmark] | None:
        # The worker reports an outage of Redis. This may not be asked again, so it could not report its end.
        with suppress(RedisError):
            return self._intake.bookmarks(partitions)
        return None

    def limits(self) -> dict[Partition, int] | None:
        with suppress(RedisError):
            return self._intake.limits()
        return None

    def on_reading(self, partitions: Collection[Partition]) -> None:
        self.read_at, self.partitions = time.monotonic(), set(partitions)

    def _new_transport(self) -> TransportT:
        return RangeTransport(self.conf.broker_consumer, self)

    async def on_first_start(self) -> None:
        """Faust would make a data directory, which nothing here needs."""
