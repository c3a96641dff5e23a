"""What calwatch uses of aiokafka beyond its documented interface."""

import asyncio
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.conn import create_conn
from aiokafka.errors import OffsetOutOfRangeError
from aiokafka.protocol.commit import OffsetCommitRequest
from aiokafka.protocol.metadata import MetadataRequest

_CENTURY_MS = 100 * 365 * 86_400_000


async def brokers_known_to(host: str, port: int, login: Mapping[str, Any]) -> list[tuple[str, int]]:
    """Connect to one broker, once, and return the host and port of each broker that it advertises.

    `login` holds aiokafka's keywords for TLS and SASL. A failure is raised as it is, whereas the public
    clients only log it, and then report that no broker could be reached.
    """
    connection = await create_conn(host, port, client_id="calwatch", **login)
    try:
        reply = await connection.send(MetadataRequest([]))
    finally:
        connection.close()
    return [(broker_host, broker_port) for _, broker_host, broker_port, *_ in reply.brokers]


def keep_committed_offsets_for_good() -> None:
    """Have every commit of this process ask Kafka to keep its offsets for a century.

    By default Kafka drops a group's offsets after a week without members. It keeps them for as long as a
    commit asks, but aiokafka has no setting for that.
    """
    OffsetCommitRequest.DEFAULT_RETENTION_TIME = _CENTURY_MS


def mend_idle_timer(consumer: AIOKafkaConsumer) -> None:
    """Have the consumer count as idle from the end of its last fetch, even if that fetch failed.

    aiokafka takes a fetch that has raised to go on for ever. The consumer would then never leave its group,
    however long it went without reading.
    """
    subscriptions = consumer._subscription

    @contextmanager
    def fetch_context() -> Iterator[None]:
        try:
            yield
        finally:
            subscriptions._last_fetch_ended = time.monotonic()

    subscriptions.fetch_context = fetch_context


def skip_record_copies(consumer: AIOKafkaConsumer, partition: TopicPartition) -> None:
    """Have the records that are already fetched for a partition handed over as aiokafka parsed them.

    aiokafka would copy each into a dataclass, which takes longer than parsing it. Either form has an
    `offset`, a `timestamp`, a `value` and `headers`.
    """
    fetched = consumer._fetcher._records.get(partition)
    # What waits for a partition may also be an error, or nothing.
    if waiting_records := getattr(fetched, "_partition_records", None):
        waiting_records._consumer_record = lambda _partition, record: record


def partition_out_of_range(error: OffsetOutOfRangeError) -> TopicPartition:
    """The partition in which a fetch asked for an offset that Kafka does not have."""
    (partition,) = error.args[0]
    return partition


class Assignment:
    """The partitions that a consumer was given in one rebalance, and how far it has read each.

    The public interface tells only which partitions a consumer has now. It cannot tell that the same ones
    were taken away and given back during a fetch, which loses the positions in them.
    """

    def __init__(self, assignment: Any) -> None:
        self._assignment = assignment

    @classmethod
    def of(cls, consumer: AIOKafkaConsumer) -> "Assignment | None":
        """The consumer's latest assignment, or None if it has had none."""
        subscription = consumer._subscription.subscription
        if subscription is None or subscription.assignment is None:
            return None
        return cls(subscription.assignment)

    @property
    def partitions(self) -> frozenset[TopicPartition]:
        partitions: frozenset[TopicPartition] = self._assignment.tps
        return partitions

    @property
    def is_current(self) -> bool:
        """False once another assignment has replaced this one."""
        return bool(self._assignment.active)

    def position(self, partition: TopicPartition) -> int:
        """The offset that the consumer will read next. It lies past any transaction marker that was read."""
        position: int = self._assignment.state_value(partition).position
        return position


class Membership:
    """A consumer's place in its group, which aiokafka and Faust together would lose for good.

    aiokafka leaves the group when nothing is fetched for `max_poll_interval_ms`, and joins again only after
    a fetch. Faust fetches nothing while the agent waits, or without a partition, or outside the group.

    Make one for a consumer, with `of`, and keep it: making it also mends how that consumer leaves its group.
    """

    def __init__(self, consumer: AIOKafkaConsumer) -> None:
        self._consumer = consumer
        self._coordinator = consumer._coordinator
        self._leave = self._coordinator._maybe_leave_group
        self._coordinator._maybe_leave_group = self._leave_safely

    @classmethod
    def of(cls, consumer: AIOKafkaConsumer) -> "Membership | None":
        """The consumer's membership, or None if the consumer has yet to reach the brokers."""
        return cls(consumer) if consumer._coordinator else None

    def keep(self) -> None:
        """Count as a fetch. A worker that stops calling this gives up its partitions until it goes on."""
        with self._consumer._subscription.fetch_context():
            pass

    @property
    def is_spare(self) -> bool:
        """Whether the consumer is in the group but has no partition, as when workers outnumber them."""
        assignment = Assignment.of(self._consumer)
        if assignment is None or not assignment.is_current or assignment.partitions:
            return False
        # The generation is -1 outside the group.
        return bool(self._coordinator.generation > 0)

    @property
    def is_broken(self) -> bool:
        """Whether the task that joins the group has ended, although the consumer is not being stopped.

        Only a fetch would report this, and outside the group there is none.
        """
        return bool(self._coordinator._coordination_task.done() and not self._coordinator._closing.done())

    async def _leave_safely(self) -> None:
        try:
            await self._leave()
        except asyncio.CancelledError:
            # Another worker's leaving has begun a rebalance. Passed on, this would end the task that joins.
            self._coordinator.reset_generation()
