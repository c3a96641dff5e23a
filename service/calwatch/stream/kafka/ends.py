"""Asks the brokers how far the input topics go."""

from collections.abc import Sequence

from kafka import KafkaAdminClient, TopicPartition, errors
from kafka.admin import OffsetSpec

from calwatch.config.service import KafkaSettings
from calwatch.stream.connections import kafka_options

Ends = dict[str, dict[int, int]]
"""End offsets, by topic and partition."""

_PATIENCE_MS = 10_000


class EndOffsets:
    """The partitions are looked up every time, so that one added a moment ago is not missed."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._admin: KafkaAdminClient | None = None

    def __call__(self, topics: Sequence[str]) -> Ends:
        admin, self._admin = self._admin or self._connect(), None
        try:
            partitions = []
            for topic in admin.describe_topics(topics):
                if topic["error_code"]:
                    raise errors.for_code(topic["error_code"])()
                partitions += [
                    TopicPartition(topic["name"], p["partition_index"]) for p in topic["partitions"]
                ]
            # These ends lie beyond any open transaction, so the clock waits for its outcome.
            found = admin.list_partition_offsets(dict.fromkeys(partitions, OffsetSpec.LATEST))
        except Exception:
            admin.close()
            raise
        self._admin = admin
        return {
            topic: {p.partition: found[p].offset for p in partitions if p.topic == topic} for topic in topics
        }

    def _connect(self) -> KafkaAdminClient:
        return KafkaAdminClient(
            **kafka_options(self._settings),
            client_id="calwatch",
            request_timeout_ms=_PATIENCE_MS,
            bootstrap_timeout_ms=_PATIENCE_MS,
            reconnect_backoff_max_ms=2_000,
        )
