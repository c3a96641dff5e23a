"""Publishes what waits in the outboxes. A record leaves only when the broker has confirmed it."""

import base64
import json
import time
from functools import cached_property

from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from redis import Redis

from calwatch.config.service import KafkaSettings
from calwatch.events.health import DeadLetter
from calwatch.stream.connections import kafka_options
from calwatch.stream.store.keys import Keys

_AT_ONCE = 500
_DELIVERY_SECONDS = 20
_LONGEST_PAYLOAD = 500_000


def new_producer(settings: KafkaSettings, linger_ms: int = 0) -> KafkaProducer:
    """A producer that waits for all replicas, and gives up soon enough for its caller to say so."""
    return KafkaProducer(
        **kafka_options(settings),
        client_id="calwatch",
        acks="all",
        batch_size=2**18,
        linger_ms=linger_ms,
        allow_auto_create_topics=False,
        metrics_enabled=False,
        max_block_ms=_DELIVERY_SECONDS * 1000,
        request_timeout_ms=_DELIVERY_SECONDS * 500,
        delivery_timeout_ms=_DELIVERY_SECONDS * 1000,
        reconnect_backoff_max_ms=2_000,
    )


class Outbox:
    """Delivery is at least once: a crash between sending and removing sends the same record again."""

    def __init__(self, redis: Redis, settings: KafkaSettings) -> None:
        self._redis, self._settings, self._keys = redis, settings, Keys(settings.group)

    def send_alarms(self) -> bool:
        """Returns whether there were any, as does `send_dead_letters`."""
        waiting = self._redis.lrange(self._keys.alarms, 0, _AT_ONCE - 1)
        records = [((alarm := json.loads(value))["monitor"] or alarm["feed"], value) for value in waiting]
        return self._send(self._keys.alarms, waiting, self._settings.topics.alarms, records)

    def send_dead_letters(self) -> bool:
        waiting = self._redis.lrange(self._keys.dead_letters, 0, _AT_ONCE - 1)
        letters = [DeadLetter.model_validate_json(value) for value in waiting]
        if self._settings.dead_letter_payload:
            letters = [self._with_payload(letter) for letter in letters]
        records = [(letter.topic, letter.model_dump_json(exclude_none=True).encode()) for letter in letters]
        return self._send(self._keys.dead_letters, waiting, self._settings.topics.dead_letters, records)

    def _send(self, outbox: str, waiting: list[bytes], topic: str, records: list[tuple[str, bytes]]) -> bool:
        if not waiting:
            return False
        try:
            for delivery in [self._producer.send(topic, value, key.encode()) for key, value in records]:
                delivery.get(_DELIVERY_SECONDS * 2)
        except Exception:
            # An idempotent producer may never recover from a failed send.
            if producer := vars(self).pop("_producer", None):
                producer.close(timeout=0)
            raise
        # By value, not by position: Redis may have been restored, or another worker may have sent them too.
        # And not as a transaction, which a Redis that is out of memory would refuse.
        with self._redis.pipeline(transaction=False) as removal:
            for value in waiting:
                removal.lrem(outbox, 1, value)
            removal.execute()
        return True

    def _with_payload(self, letter: DeadLetter) -> DeadLetter:
        """Fetch the record again, so that its patient id never passes through Redis."""
        partition = TopicPartition(letter.topic, letter.partition)
        self._reader.assign([partition])
        self._reader.seek(partition, letter.offset)
        deadline = time.monotonic() + _DELIVERY_SECONDS
        while time.monotonic() < deadline:
            for record in self._reader.poll(500, max_records=1).get(partition, ()):
                if record.offset != letter.offset:
                    return letter
                payload = base64.b64encode(record.value[:_LONGEST_PAYLOAD]).decode()
                return letter.model_copy(update={"payload_base64": payload})
        return letter

    @cached_property
    def _producer(self) -> KafkaProducer:
        return new_producer(self._settings)

    @cached_property
    def _reader(self) -> KafkaConsumer:
        options = kafka_options(self._settings)
        return KafkaConsumer(
            **options, auto_offset_reset="earliest", max_partition_fetch_bytes=2**16, fetch_max_wait_ms=50
        )
