"""Faust's Kafka driver, changed to start from Redis's offsets and to deliver offset ranges, not records.

A range says exactly which offsets were read, so a gap is told apart from a transaction marker, and Faust's
cost for each message is paid once for thousands of records. This module rests on Faust's private methods,
which is why the Faust version is pinned.
"""

import asyncio
import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Protocol, cast

import aiokafka
from aiokafka import errors
from aiokafka.structs import OffsetAndMetadata, TopicPartition
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, ConsumerMessage, Message

from calwatch.config.service import KafkaSettings
from calwatch.errors import ServiceError
from calwatch.stream.connections import kafka_options
from calwatch.stream.kafka.offset_ranges import OffsetRange, Partition

FAUST_LOG = logging.getLogger("faust")
"""A subclass would log Faust's chatter under its own module, as if it were calwatch's."""

_RECORDS_PER_FETCH = 10_000
_CHECK_EVERY_SECONDS = 2.0
_START_AFRESH = (
    "Restore a newer copy of Redis, or start afresh from what Kafka holds with another kafka.group"
)


class Host(Protocol):
    """What the driver needs of the app."""

    kafka: KafkaSettings
    rewinds: set[Partition]
    """Partitions to read again from Redis's offsets."""

    def stored_offsets(self, partitions: list[Partition]) -> dict[Partition, int] | None:
        """None while Redis cannot be reached."""

    def fail(self, error: BaseException) -> None:
        """Stop the worker."""


class RangeThread(driver.AIOKafkaConsumerThread):
    logger = FAUST_LOG

    def __post_init__(self) -> None:
        super().__post_init__()
        self._host = cast(Host, self.app)
        self._next: dict[TopicPartition, int] = {}
        self._from_first: set[TopicPartition] = set()
        self._read_before: set[TopicPartition] = set()
        self._checked_at = 0.0

    def _create_worker_consumer(self, transport: Any) -> aiokafka.AIOKafkaConsumer:
        settings = self._host.kafka
        session_ms = int(settings.session_timeout.total_seconds() * 1000)
        return aiokafka.AIOKafkaConsumer(
            **kafka_options(settings),
            client_id="calwatch",
            group_id=settings.group,
            isolation_level="read_committed",
            enable_auto_commit=False,
            # A silent jump to another offset would lose records.
            auto_offset_reset="none",
            fetch_max_wait_ms=200,
            metadata_max_age_ms=5_000,
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(1_000, session_ms // 3),
            request_timeout_ms=session_ms + 10_000,
        )

    async def seek_to_committed(self) -> Mapping[TP, int]:
        # Faust asks for this whenever it may have dropped messages, as it does in a rebalance.
        self._host.rewinds.update(self.assignment())
        return {}

    async def _fetch_records(
        self, consumer: aiokafka.AIOKafkaConsumer, active_partitions: Any, *args: Any, **kwargs: Any
    ) -> Any:
        try:
            return await self._fetch_ranges(consumer) if self.consumer.flow_active else {}
        except errors.OffsetOutOfRangeError as error:
            ((partition, offset),) = error.args[0].items()
            self._host.fail(
                ServiceError(
                    f"Redis has read {partition.topic}[{partition.partition}] up to offset {offset}, which "
                    f"Kafka no longer has: retention passed it, or the topic was made anew. {_START_AFRESH}"
                )
            )
        except errors.ConsumerStoppedError:
            raise
        except (errors.IllegalStateError, errors.NoOffsetForPartitionError):
            # The assignment changed under the fetch.
            self._next.clear()
        except errors.KafkaError as error:
            self._next.clear()
            if not error.retriable:
                self._host.fail(ServiceError(f"cannot read from Kafka: {type(error).__name__}"))
        except ServiceError as error:
            self._host.fail(error)
        await asyncio.sleep(0.2)
        return {}

    async def _fetch_ranges(self, consumer: aiokafka.AIOKafkaConsumer) -> dict[TP, list[OffsetRange]]:
        while self._host.rewinds:
            self._next.pop(TopicPartition(*self._host.rewinds.pop()), None)
        assignment = consumer._subscription.subscription.assignment
        if assignment is None or not await self._seek(
            consumer, [p for p in assignment.tps if p not in self._next]
        ):
            await asyncio.sleep(0.2)
            return {}
        records = await consumer.getmany(timeout_ms=250, max_records=_RECORDS_PER_FETCH)
        if not assignment.active:
            self._next.clear()
            return {}

        # Now and then an idle partition gets an empty range, so the agent notices if Redis is behind.
        check = time.monotonic() - self._checked_at > _CHECK_EVERY_SECONDS
        self._checked_at = time.monotonic() if check else self._checked_at
        ranges = {}
        for partition in assignment.tps:
            start, end = self._next[partition], assignment.state_value(partition).position
            is_first = partition in self._from_first
            if end > start or check or is_first:
                ranges[TP(*partition)] = [
                    OffsetRange(
                        partition.topic, partition.partition, start, end, records.get(partition, ()), is_first
                    )
                ]
            self._next[partition] = end
            self._from_first.discard(partition)
        return ranges

    async def _seek(self, consumer: aiokafka.AIOKafkaConsumer, partitions: list[TopicPartition]) -> bool:
        """Go to where Redis stands. Returns False if that cannot be known now."""
        if not partitions:
            return True
        stored = await asyncio.to_thread(
            self._host.stored_offsets, [(p.topic, p.partition) for p in partitions]
        )
        if stored is None:
            return False
        self._read_before |= {partition for partition in partitions if partition in stored}
        unread = [partition for partition in partitions if partition not in stored]
        first = await consumer.beginning_offsets(unread) if unread else {}
        for partition in unread:
            if first[partition] > 0 and (
                partition in self._read_before or await consumer.committed(partition)
            ):
                raise ServiceError(
                    f"Redis has lost its state, and retention no longer allows a rebuild from Kafka: "
                    f"{partition.topic}[{partition.partition}] starts at offset {first[partition]}. "
                    + _START_AFRESH
                )
        for partition in partitions:
            offset = first[partition] if partition in first else stored[partition]
            consumer.seek(partition, offset)
            self._next[partition] = offset
        self._from_first = (self._from_first - set(partitions)) | set(unread)
        return True

    async def _commit(self, offsets: Mapping[TP, int]) -> bool:
        # These offsets serve lag monitors, and show that Redis once had state. A missed commit is harmless.
        consumer = self._ensure_consumer()
        own = {TopicPartition(*tp): OffsetAndMetadata(offset, "") for tp, offset in offsets.items()}
        self._read_before |= own.keys()
        try:
            await asyncio.wait_for(consumer.commit(own), 2)
        except (errors.KafkaError, TimeoutError):
            return False
        return True

    async def on_thread_stop(self) -> None:
        # With the brokers gone, leaving the group would wait for them.
        with suppress(TimeoutError):
            await asyncio.wait_for(super().on_thread_stop(), 3)

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust's warnings about idle partitions assume one message for each record."""


class RangeConsumer(driver.Consumer):
    logger = FAUST_LOG

    def _new_consumer_thread(self) -> RangeThread:
        return RangeThread(self, loop=self.loop, beacon=self.beacon)

    def _to_message(self, tp: TP, record: Any) -> ConsumerMessage:
        # The offset is always 0, which turns off Faust's own search for gaps and repeats.
        generation = self.app.consumer_generation_id
        return ConsumerMessage(*tp, 0, 0.0, 0, None, None, record, None, 0, 0, tp, generation_id=generation)

    def ack(self, message: Message) -> bool:
        """Faust also acknowledges the messages that it drops, so only `stored` leads to a commit."""
        message.acked = True
        self._unacked_messages.discard(message)
        return True

    def stored(self, fetched: OffsetRange) -> None:
        self._acked[TP(fetched.topic, fetched.partition)] = [fetched.end]

    def _new_offset(self, tp: TP) -> int | None:
        return self._acked[tp].pop() if self._acked[tp] else None

    def on_buffer_full(self, tp: TP) -> None:
        """The fetcher waits for room as it is. Pausing partitions as well would only add idle seconds."""


class RangeTransport(driver.Transport):
    Consumer = RangeConsumer
