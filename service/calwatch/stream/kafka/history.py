"""Reads the input topics again from their start, outside the consumer group."""

from collections.abc import Iterator, Mapping
from typing import Any

from kafka import KafkaConsumer, TopicPartition

from calwatch.config import Config
from calwatch.errors import ServiceError
from calwatch.stream.connections import kafka_options
from calwatch.stream.kafka.decoding import Decoders, RangeDecoder
from calwatch.stream.kafka.offset_ranges import OffsetRange, Partition
from calwatch.stream.store.batches import Batch

_AT_ONCE, _PATIENCE_MS, _EMPTY_POLLS = 5_000, 1_000, 30


class TopicHistory:
    """Remembers how far it has read. `beginnings` are the partitions' first offsets."""

    def __init__(
        self, config: Config, decoders: Mapping[str, Decoders], beginnings: Mapping[Partition, int]
    ) -> None:
        options = kafka_options(config.kafka) | {"isolation_level": "read_committed", "fetch_max_wait_ms": 50}
        self._consumer = KafkaConsumer(**options, enable_auto_commit=False, auto_offset_reset="none")
        self._decoder, self._beginnings = RangeDecoder(config, decoders), beginnings
        self._next: dict[Partition, int] = {}

    def read(self, partition: Partition, end: int, *, is_closed: bool = True) -> Iterator[Batch]:
        """On to an offset. Unless `is_closed`, a transaction may be open before it, and it stops there."""
        start = self._next.get(partition, self._beginnings.get(partition, 0))
        place, empty = TopicPartition(*partition), 0
        if start < end:
            self._consumer.assign([place])
            self._consumer.seek(place, start)
        while start < end or partition not in self._next:
            records: list[Any] = (
                self._consumer.poll(_PATIENCE_MS, _AT_ONCE).get(place, []) if start < end else []
            )
            reached = min(self._consumer.position(place), end) if start < end else start
            if reached == start < end:
                if (empty := empty + 1) >= _EMPTY_POLLS:
                    raise ServiceError(
                        f"Kafka gives no record of {place.topic}[{place.partition}] at offset {start}"
                    )
                if is_closed or empty < 3:
                    continue
                end = start
            records = [record for record in records if record.offset < end]
            fetched = OffsetRange(*partition, start, reached, records, is_first=partition not in self._next)
            yield self._decoder.decode(fetched, start)[0]
            self._next[partition], start, empty = reached, reached, 0

    def close(self) -> None:
        self._consumer.close()
