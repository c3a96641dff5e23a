"""Reads the input topics again from their start, outside the consumer group."""

from collections.abc import Iterator, Mapping

from kafka import KafkaConsumer, TopicPartition

from calwatch.config import Config
from calwatch.errors import ServiceError
from calwatch.feeds.wrong_clocks.refusing import KnownDating
from calwatch.stream.connections import kafka_options
from calwatch.stream.kafka.decoding import Decoders, RangeDecoder
from calwatch.stream.kafka.offset_ranges import ConsumerRecord, OffsetRange, Partition
from calwatch.stream.kafka.trail import PartitionTrail
from calwatch.stream.store.batches import Batch

_RECORDS_PER_POLL = 5_000
_POLL_MS = 1_000
_POLLS_BEFORE_FAILING = 30
"""After this many polls in a row that get no further, Kafka is taken to have failed."""
_POLLS_BEFORE_STOPPING = 3
"""After this many polls in a row that get no further, an open transaction is taken to be in the way."""


class TopicHistory:
    """Reads and decodes partitions, and remembers how far it has read each.

    `beginnings` are the partitions' first offsets, and `known` says how each topic is dated. It holds a
    connection, so it must be closed.
    """

    def __init__(
        self,
        config: Config,
        decoders: Mapping[str, Decoders],
        beginnings: Mapping[Partition, int],
        known: KnownDating = lambda topic: None,
    ) -> None:
        self._consumer = KafkaConsumer(
            **kafka_options(config.kafka),
            isolation_level="read_committed",
            fetch_max_wait_ms=50,
            enable_auto_commit=False,
            auto_offset_reset="none",
        )
        self._decoder = RangeDecoder(config, decoders)
        self._beginnings = beginnings
        self._known = known
        self._next_offsets: dict[Partition, int] = {}
        self._trails: dict[Partition, PartitionTrail] = {}

    def read(self, partition: Partition, end: int, *, is_closed: bool = True) -> Iterator[Batch]:
        """Yield a partition's batches, from where the last call stopped up to the offset `end`.

        The first call yields at least one batch, which says whether retention has cut the partition.
        `is_closed` promises that no transaction is open before `end`. If one is, the reading stops there.
        """
        start = self._next_offsets.get(partition, self._beginnings.get(partition, 0))
        if start >= end:
            if partition not in self._next_offsets:
                yield self._decode(partition, start, start, [])
            return

        topic_partition = TopicPartition(*partition)
        self._consumer.assign([topic_partition])
        self._consumer.seek(topic_partition, start)
        while start < end:
            records, reached = self._poll(topic_partition, start, end, is_closed=is_closed)
            yield self._decode(partition, start, reached, records)
            if reached == start:
                return
            start = reached

    def close(self) -> None:
        self._consumer.close()

    def _poll(
        self, partition: TopicPartition, start: int, end: int, *, is_closed: bool
    ) -> tuple[list[ConsumerRecord], int]:
        """Return the next records before `end`, and the offset reached: `start` at an open transaction."""
        for _ in range(_POLLS_BEFORE_FAILING if is_closed else _POLLS_BEFORE_STOPPING):
            records = self._consumer.poll(_POLL_MS, _RECORDS_PER_POLL).get(partition, [])
            reached = min(self._consumer.position(partition), end)
            if reached != start:
                return [record for record in records if record.offset < end], reached
        if is_closed:
            raise ServiceError(
                f"Kafka gives no record of {partition.topic}[{partition.partition}] at offset {start}"
            )
        return [], start

    def _decode(self, partition: Partition, start: int, end: int, records: list[ConsumerRecord]) -> Batch:
        """Decode the records from `start` up to `end`, and note that they have been read."""
        fetched = OffsetRange(*partition, start, end, records, is_first=partition not in self._next_offsets)
        trail = self._trails.setdefault(partition, PartitionTrail())
        batch, _ = self._decoder.decode(fetched, start, trail, self._known)
        self._next_offsets[partition] = end
        return batch
