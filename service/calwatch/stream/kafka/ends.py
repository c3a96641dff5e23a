"""Asks the brokers how far the input topics go, and whether they are still the logs that were read."""

import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from kafka import KafkaAdminClient, TopicPartition, errors
from kafka.admin import OffsetSpec

from calwatch.config.service import KafkaSettings
from calwatch.stream.borrowed.kafka_python import AdminClient
from calwatch.stream.connections import kafka_options
from calwatch.stream.kafka.offset_ranges import Partition
from calwatch.stream.outages import MissingTopicError

_PATIENCE_MS = 10_000


@dataclass(frozen=True)
class TopicEnds:
    offsets: dict[int, int]
    """By partition. They lie beyond any open transaction, so the clock waits for its outcome."""
    topic_id: str | None = None
    """None before Kafka 2.8."""
    epochs: dict[int, int] = field(default_factory=dict)
    """Of the leaders that gave the offsets."""


class Brokers:
    """Any call raises a `KafkaError` if they do not answer, and the next connects afresh."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._admin: AdminClient | None = None

    def ends(self, topics: Sequence[str]) -> dict[str, TopicEnds]:
        """The partitions are looked up every time, so that one added a moment ago is not missed."""
        with self._connected() as admin:
            described = _described(admin, topics)
            partitions = [
                TopicPartition(name, each["partition_index"])
                for name, topic in described.items()
                for each in topic["partitions"]
            ]
            found = admin.list_partition_offsets(dict.fromkeys(partitions, OffsetSpec.LATEST))
        ends = {}
        for name, topic in described.items():
            own = {place.partition: end for place, end in sorted(found.items()) if place.topic == name}
            ends[name] = TopicEnds(
                {number: end.offset for number, end in own.items()},
                str(topic["topic_id"]) if topic.get("topic_id") else None,
                {number: end.leader_epoch for number, end in own.items() if end.leader_epoch is not None},
            )
        return ends

    def readable(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        """Where each ends for a consumer: at its first open transaction, if it has one."""
        return self._offsets(partitions, OffsetSpec.LATEST, "read_committed")

    def beginnings(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        return self._offsets(partitions, OffsetSpec.EARLIEST, "read_uncommitted")

    def end_of_epoch(self, topic: str, partition: int, epoch: int) -> int | None:
        """The offset up to which the present leader has the log of an earlier one, if it knows."""
        with self._connected() as admin:
            partitions = _described(admin, [topic])[topic]["partitions"]
            leader = next(each["leader_id"] for each in partitions if each["partition_index"] == partition)
            if leader < 0:
                raise errors.LeaderNotAvailableError
            return admin.end_of_epoch(topic, partition, epoch, leader=leader)

    def members(self) -> int:
        """How many workers are in the consumer group."""
        return len(self.group()["members"])

    def group(self) -> dict[str, Any]:
        """The consumer group, as kafka-python describes it."""
        deadline, name = time.monotonic() + _PATIENCE_MS / 1000, self._settings.group
        with self._connected() as admin:
            # A cluster that has never had a group sets up its coordinators when it is first asked.
            while time.monotonic() < deadline:
                with suppress(errors.CoordinatorNotAvailableError):
                    return dict(admin.describe_groups([name])[name])
                time.sleep(0.1)
            raise errors.CoordinatorNotAvailableError

    def close(self) -> None:
        if admin := self._admin:
            self._admin = None
            admin.close()

    def _offsets(
        self, partitions: Collection[Partition], spec: OffsetSpec, level: str
    ) -> dict[Partition, int]:
        with self._connected() as admin:
            found = admin.list_partition_offsets({TopicPartition(*each): spec for each in partitions}, level)
        return {(place.topic, place.partition): each.offset for place, each in found.items()}

    @contextmanager
    def _connected(self) -> Iterator[AdminClient]:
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


def _described(admin: KafkaAdminClient, topics: Sequence[str]) -> dict[str, Any]:
    described = {topic["name"]: topic for topic in admin.describe_topics(topics)}
    for name, topic in described.items():
        if (problem := errors.for_code(topic["error_code"])) is errors.UnknownTopicOrPartitionError:
            raise MissingTopicError(name)
        if topic["error_code"]:
            raise problem()
    return described
