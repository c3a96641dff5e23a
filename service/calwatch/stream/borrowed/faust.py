"""What calwatch uses of Faust, and of its service framework mode, beyond their documented interfaces.

Faust's Kafka driver fetches records, makes a message of each, and commits the offsets of the messages that
are acknowledged. The subclasses here hand the fetching and committing to a `MessageSource`, whose one message
may stand for thousands of records. Faust still runs the consumer's thread, the rebalances and the agent.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Protocol, cast

import faust
import mode
from aiokafka import AIOKafkaConsumer
from faust.app.base import BootStrategy
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, ConsumerMessage, EventT, Message, StreamT

_FAUST_LOG = logging.getLogger("faust")
"""A subclass would log Faust's chatter under its own module, as if it were calwatch's."""

_MIND_EVERY_SECONDS = 0.25
"""How often `MessageSource.mind_the_group` is called."""
_LEAVE_SECONDS = 3
"""How long a consumer that is stopping may take to leave its group. It would wait for absent brokers."""


class MessageSource(Protocol):
    """Reads Kafka in the place of Faust's driver. A partition is given as its topic and its number.

    All methods but `rewind` are called in the consumer's thread, which has its own event loop.
    """

    def new_consumer(self) -> AIOKafkaConsumer:
        """Make the consumer. Faust starts it, subscribes it to the agent's topics, and stops it."""

    async def fetch(self, consumer: AIOKafkaConsumer) -> Mapping[tuple[str, int], object]:
        """Return at most one value for each partition. Each reaches the agent as it is, in one message."""

    def rewind(self, partitions: Iterable[tuple[str, int]]) -> None:
        """Note that Faust may have dropped messages of these partitions, as it does in a rebalance."""

    async def commit(self, consumer: AIOKafkaConsumer, offsets: Mapping[tuple[str, int], int]) -> bool:
        """Commit offsets that were passed to `SourcedApp.allow_commit`, and return whether that worked."""

    def mind_the_group(self, consumer: AIOKafkaConsumer) -> None:
        """Do what cannot wait for a fetch. It is called several times a second, even while Faust is idle."""


class _SourcedThread(driver.AIOKafkaConsumerThread):
    """The thread that runs the aiokafka consumer. It passes each of Faust's requests to the source."""

    logger = _FAUST_LOG

    @property
    def _source(self) -> MessageSource:
        return cast(SourcedApp, self.app).source

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        return self._source.new_consumer()

    async def _fetch_records(
        self, consumer: AIOKafkaConsumer, active_partitions: Any, *args: Any, **kwargs: Any
    ) -> Any:
        # Faust stops the flow during a rebalance, and would drop whatever was fetched.
        if not self.consumer.flow_active:
            return {}
        values = await self._source.fetch(consumer)
        return {TP(*partition): [value] for partition, value in values.items()}

    async def seek_to_committed(self) -> Mapping[TP, int]:
        # Faust asks for this whenever it may have dropped messages. Any offset in the answer would have it
        # drop all messages below that offset, and each of these has the offset 0.
        self._source.rewind(self.assignment())
        return {}

    async def _commit(self, offsets: Mapping[TP, int]) -> bool:
        by_partition = {(tp.topic, tp.partition): offset for tp, offset in offsets.items()}
        return await self._source.commit(self._ensure_consumer(), by_partition)

    @mode.Service.task
    async def _mind_the_group(self) -> None:
        while not self.should_stop:
            await asyncio.sleep(_MIND_EVERY_SECONDS)
            if self._consumer:
                self._source.mind_the_group(self._consumer)

    async def on_thread_stop(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(super().on_thread_stop(), _LEAVE_SECONDS)

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Do nothing, since Faust's warnings about idle partitions assume one message for each record."""


class _SourcedConsumer(driver.Consumer):
    """Faust's side of the consumer. It makes messages of the source's values, and tracks no offsets."""

    logger = _FAUST_LOG

    def allow_commit(self, partition: TP, offset: int) -> None:
        # Faust's periodic commit looks at the partitions in `_acked`, and asks `_new_offset` about each.
        self._acked[partition] = [offset]

    def _new_offset(self, tp: TP) -> int | None:
        return self._acked[tp].pop() if self._acked[tp] else None

    def _new_consumer_thread(self) -> _SourcedThread:
        return _SourcedThread(self, loop=self.loop, beacon=self.beacon)

    def _to_message(self, tp: TP, record: Any) -> ConsumerMessage:
        return ConsumerMessage(
            topic=tp.topic,
            partition=tp.partition,
            # A constant offset turns off Faust's own search for gaps and repeats.
            offset=0,
            timestamp=0.0,
            timestamp_type=0,
            headers=None,
            key=None,
            value=record,
            checksum=None,
            serialized_key_size=0,
            serialized_value_size=0,
            tp=tp,
            generation_id=self.app.consumer_generation_id,
        )

    def ack(self, message: Message) -> bool:
        """Forget the message, but commit nothing for it: Faust also acknowledges those that it drops."""
        message.acked = True
        self._unacked_messages.discard(message)
        return True

    def on_buffer_full(self, tp: TP) -> None:
        """Do nothing. The fetcher waits for room as it is, and pausing partitions would add idle seconds."""


class _SourcedTransport(driver.Transport):
    Consumer = _SourcedConsumer


class _ConsumerOnly(BootStrategy):
    enable_kafka_producer = False
    enable_web = False
    enable_sensors = False


class SourcedApp(faust.App):
    """A Faust app that only consumes, and gets its messages from `source`.

    It starts no producer and no web server, makes no topic, and writes nothing to disk. `settings` are
    further settings of Faust's. Make it inside the running event loop.
    """

    BootStrategy = _ConsumerOnly
    logger = _FAUST_LOG

    def __init__(self, group: str, brokers: Iterable[str], source: MessageSource, **settings: Any) -> None:
        super().__init__(
            group,
            broker=[f"kafka://{broker}" for broker in brokers],
            agent_supervisor=mode.CrashingSupervisor,
            stream_wait_empty=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            web_enabled=False,
            **settings,
        )
        self.source = source
        self.transport = _SourcedTransport(self.conf.broker_consumer, self)

    @property
    def is_in_group(self) -> bool:
        """Whether the app has joined its consumer group, and no rebalance is under way."""
        return self.rebalancing_count > 0 and not self.rebalancing

    def allow_commit(self, partition: tuple[str, int], offset: int) -> None:
        """Have Faust's next periodic commit take this offset. Nothing else leads to a commit."""
        cast(_SourcedConsumer, self.consumer).allow_commit(TP(*partition), offset)

    async def run_until_stopped(self) -> BaseException | None:
        """Start the app and wait for its end. Returns what crashed it, or None if it was told to stop."""
        await self.start()
        # Faust marks a crash in any of its services on the app, which ends this sleep.
        while not self.should_stop:
            await self.sleep(1)
        return self.crash_reason

    async def on_first_start(self) -> None:
        """Do nothing. Faust would make a data directory, which only its tables need."""


def unacknowledged_events(
    stream: StreamT[Any], *, at_most: int, within_seconds: float
) -> AsyncIterator[Sequence[EventT[Any]]]:
    """Iterate over an agent's stream in lists of events, each of which the agent must pass to `stream.ack`.

    A list is handed over once it is full or the time is up. Faust's other ways of reading acknowledge a
    message even if the agent raises.
    """
    # `noack_take` is missing from the stream's declared type, and is annotated as giving values, not events.
    events: AsyncIterator[Sequence[EventT[Any]]] = (
        cast(Any, stream).noack().noack_take(at_most, within_seconds)
    )
    return events
