"""The one Faust agent, which stores what the input topics carry."""

import asyncio
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from math import inf
from typing import Any, cast

from faust import StreamT
from redis import RedisError

from calwatch.config.service import KafkaSettings
from calwatch.stream.borrowed.faust import SourcedApp, unacknowledged_events
from calwatch.stream.kafka.consumer import RangeReader
from calwatch.stream.kafka.intake import Intake
from calwatch.stream.kafka.offset_ranges import Bookmark, OffsetRange, Partition
from calwatch.stream.outages import REACH_REDIS, Outages

_RANGES_PER_TRANSACTION = 16
"""The most ranges that are stored together, and the most that wait for the agent."""
_GATHER_SECONDS = 0.02
"""How long the agent waits for more ranges before it stores those that it has."""
_RETRY_SECONDS = 0.1
"""The pause before the agent tries again to store ranges that Redis could not take."""


class IntakeAgent:
    """Takes offset ranges from a `RangeReader`, whose `Host` it is, and has `intake` store them.

    `on_stored` is called after each transaction, and `fail` with any error that must stop the worker. No
    Faust table or web route is used: state is in Redis, and HTTP is calwatch's own.
    """

    def __init__(
        self,
        kafka: KafkaSettings,
        client_id: str,
        intake: Intake,
        outages: Outages,
        on_stored: Callable[[], None],
        fail: Callable[[BaseException], None],
    ) -> None:
        self._kafka = kafka
        self._intake = intake
        self._outages = outages
        self._on_stored = on_stored
        self._fail = fail
        self._storing_since = inf
        """When the attempt to store that is under way began. It is infinite between attempts."""
        self.read_at = time.monotonic()
        """When this worker last read, or had good reason not to: no partition, or no room in the inbox."""
        self.partitions: set[Partition] = set()
        """The partitions that this worker had when it last read."""

        self._reader = RangeReader(kafka, client_id, self)
        self.app = SourcedApp(
            kafka.group,
            kafka.brokers,
            self._reader,
            broker_commit_interval=1.0,
            stream_buffer_maxsize=_RANGES_PER_TRANSACTION,
        )
        """The Faust app that runs the agent. Its owner starts and stops it."""
        inputs = self.app.topic(*kafka.topics.inputs, key_serializer="raw", value_serializer="raw")
        self.app.agent(inputs, name="intake")(self._store_ranges)

    async def _store_ranges(self, stream: StreamT[Any]) -> None:
        """Store each range that the stream brings, and only then let its offset be committed."""
        try:
            async for events in unacknowledged_events(
                stream, at_most=_RANGES_PER_TRANSACTION, within_seconds=_GATHER_SECONDS
            ):
                ranges = [cast(OffsetRange, event.value) for event in events]
                behind = await self._store(ranges)
                self._on_stored()
                self._reader.rewind(behind)
                for event, fetched in zip(events, ranges, strict=True):
                    partition = (fetched.topic, fetched.partition)
                    if partition not in behind:
                        self.app.allow_commit(partition, fetched.end)
                    await stream.ack(event)
        except Exception as error:
            self.fail(error)

    async def _store(self, ranges: list[OffsetRange]) -> set[Partition]:
        """Try until Redis takes the ranges. Returns the partitions in which Redis is behind them."""
        while True:
            behind = await asyncio.to_thread(self._try_to_store, ranges)
            if behind is not None:
                return behind
            await asyncio.sleep(_RETRY_SECONDS)

    def _try_to_store(self, ranges: list[OffsetRange]) -> set[Partition] | None:
        """Return what `Intake.store` does, or None if the inbox is full, Redis fails, or a race is lost."""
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
        """False while Redis cannot be reached, or one attempt to store has outlasted `kafka.max_stall`."""
        is_hung = time.monotonic() - self._storing_since > self._kafka.max_stall.total_seconds()
        return not is_hung and REACH_REDIS not in self._outages

    def bookmarks(self, partitions: list[Partition]) -> dict[Partition, Bookmark] | None:
        """Where Redis stands in each partition, or None while Redis cannot be reached."""
        # The worker reports an outage of Redis. This may not be asked again, so it could not report its end.
        with suppress(RedisError):
            return self._intake.bookmarks(partitions)
        return None

    def limits(self) -> dict[Partition, int] | None:
        """The offset up to which each partition may be read, or None while Redis cannot be reached."""
        with suppress(RedisError):
            return self._intake.limits()
        return None

    def on_reading(self, partitions: Collection[Partition]) -> None:
        """Note that the consumer is in the group, with these partitions, and is doing its part."""
        self.read_at = time.monotonic()
        self.partitions = set(partitions)

    def fail(self, error: BaseException) -> None:
        """Stop the worker."""
        self._fail(error)
