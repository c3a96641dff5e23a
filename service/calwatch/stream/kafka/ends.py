"""Asks the brokers how far the input topics go, and whether they are still the logs that were read."""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from kafka import TopicPartition, errors
from kafka.admin import OffsetSpec

from calwatch.config.service import KafkaSettings
from calwatch.stream.borrowed.kafka_python import AdminClient
from calwatch.stream.connections import kafka_options
from calwatch.stream.kafka.offset_ranges import Partition
from calwatch.stream.outages import MissingTopicError

_PATIENCE_MS = 10_000
"""How long the brokers may take to answer."""
_NO_COORDINATOR_YET = (
    errors.CoordinatorNotAvailableError,
    errors.CoordinatorLoadInProgressError,
    errors.NotCoordinatorError,
)


@dataclass(frozen=True)
class TopicEnds:
    """How far one topic goes, and which log that is."""

    offsets: dict[int, int]
    """Each partition's end. It lies beyond any open transaction, so the clock waits for its outcome."""
    topic_id: str | None = None
    """It changes when the topic is made anew. It is None before Kafka 2.8."""
    epochs: dict[int, int] = field(default_factory=dict)
    """By partition, the epoch of the leader that gave the offset. It rises with each new leader."""


class Brokers:
    """Asks the brokers about the input topics and the consumer group.

    Any call raises a `KafkaError` if they do not answer, and the next connects afresh.
    """

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._admin: AdminClient | None = None

    def ends(self, topics: Sequence[str]) -> dict[str, TopicEnds]:
        """Return how far each topic goes.

        The partitions are looked up every time, so that one added a moment ago is not missed.
        """
        with self._connected() as admin:
            described = _described(admin, topics)
            partitions = [
                TopicPartition(name, partition["partition_index"])
                for name, topic in described.items()
                for partition in topic["partitions"]
            ]
            answers = admin.list_partition_offsets(dict.fromkeys(partitions, OffsetSpec.LATEST))

        ends = {}
        for name, topic in described.items():
            topic_id = str(topic["topic_id"]) if topic.get("topic_id") else None
            ends[name] = TopicEnds({}, topic_id)
        for (name, number), answer in sorted(answers.items()):
            ends[name].offsets[number] = answer.offset
            if answer.leader_epoch is not None:
                ends[name].epochs[number] = answer.leader_epoch
        return ends

    def readable(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        """Return where each partition ends for a consumer: at its first open transaction, if it has one."""
        return self._offsets(partitions, OffsetSpec.LATEST, "read_committed")

    def beginnings(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        """Return the first offset that Kafka still has in each partition."""
        return self._offsets(partitions, OffsetSpec.EARLIEST, "read_uncommitted")

    def end_of_epoch(self, topic: str, partition: int, epoch: int) -> int | None:
        """Return the offset up to which the present leader has the log of an earlier one, if it knows."""
        with self._connected() as admin:
            partitions = _described(admin, [topic])[topic]["partitions"]
            leaders = {described["partition_index"]: described["leader_id"] for described in partitions}
            if leaders[partition] < 0:
                raise errors.LeaderNotAvailableError
            return admin.end_of_epoch(topic, partition, epoch, leader=leaders[partition])

    def members(self) -> int:
        """How many workers are in the consumer group."""
        return len(self.group()["members"])

    def group(self) -> dict[str, Any]:
        """The consumer group, as kafka-python describes it."""
        name = self._settings.group
        return dict(self._ask_coordinator(lambda admin: admin.describe_groups([name])[name]))

    def has_commits(self, topic: str, partitions: Collection[int]) -> bool:
        """Whether the consumer group has ever committed an offset of these partitions."""
        name = self._settings.group
        wanted = [TopicPartition(topic, number) for number in partitions]
        commits = self._ask_coordinator(lambda admin: admin.list_group_offsets({name: wanted})[name])
        return any(commit.offset > 0 for commit in commits.values())

    def _ask_coordinator(self, ask: Callable[[AdminClient], Any]) -> Any:
        deadline = time.monotonic() + _PATIENCE_MS / 1000
        with self._connected() as admin:
            # A cluster that has never had a group sets up its coordinators when it is first asked.
            while time.monotonic() < deadline:
                with suppress(*_NO_COORDINATOR_YET):
                    return ask(admin)
                time.sleep(0.1)
            raise errors.CoordinatorNotAvailableError

    def close(self) -> None:
        if admin := self._admin:
            self._admin = None
            admin.close()

    def _offsets(
        self, partitions: Collection[Partition], spec: OffsetSpec, isolation_level: str
    ) -> dict[Partition, int]:
        wanted = {TopicPartition(*partition): spec for partition in partitions}
        with self._connected() as admin:
            answers = admin.list_partition_offsets(wanted, isolation_level)
        return {(topic, number): answer.offset for (topic, number), answer in answers.items()}

    @contextmanager
    def _connected(self) -> Iterator[AdminClient]:
        """Lend the client, which is made on first use and dropped after any failure."""
        self._admin = self._admin or AdminClient(
            **kafka_options(self._settings),
            client_id="calwatch",
            request_timeout_ms=_PATIENCE_MS,
            bootstrap_timeout_ms=_PATIENCE_MS,
            reconnect_backoff_max_ms=2_000,
        )
        try:
            yield self._admin
        except Exception:
            self.close()
            raise


def _described(admin: AdminClient, topics: Sequence[str]) -> dict[str, Any]:
    """kafka-python's description of each topic, by name. Raises a `KafkaError` if any cannot be described."""
    described = {topic["name"]: topic for topic in admin.describe_topics(topics)}
    for name, topic in described.items():
        problem = errors.for_code(topic["error_code"])
        if problem is errors.UnknownTopicOrPartitionError:
            raise MissingTopicError(name)
        if problem is not errors.NoError:
            raise problem()
    return described
