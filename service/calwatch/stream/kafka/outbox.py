"""Publishes what waits in the outboxes. A record leaves only when the broker has confirmed it."""

import base64
import json
import time
from functools import cached_property
from typing import NamedTuple

from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError, MessageSizeTooLargeError, RecordListTooLargeError
from redis import Redis

from calwatch.config.service import KafkaSettings
from calwatch.events.health import DeadLetter
from calwatch.stream.connections import kafka_options
from calwatch.stream.store.keys import Keys

_AT_ONCE = 500
_DELIVERY_SECONDS = 20
_LONGEST_PAYLOAD = 500_000
_SHORT_REASON = 200
_TOO_LARGE = (MessageSizeTooLargeError, RecordListTooLargeError)


class _Parcel(NamedTuple):
    entry: bytes
    """As it is in the outbox."""
    key: str
    forms: list[bytes]
    """The record's value, and then ever shorter ones for a topic that refuses it as too large."""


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


def deliver(producer: KafkaProducer, topic: str, records: list[tuple[str, bytes]]) -> list[KafkaError | None]:
    """Send keys and values, and say of each why it failed, if it did."""
    deliveries = [producer.send(topic, value, key.encode()) for key, value in records]
    results: list[KafkaError | None] = []
    for delivery in deliveries:
        try:
            delivery.get(_DELIVERY_SECONDS * 2)
        except KafkaError as error:
            results.append(error)
        else:
            results.append(None)
    return results


class Outbox:
    """Delivery is at least once: a crash between sending and removing sends the same record again."""

    def __init__(self, redis: Redis, settings: KafkaSettings) -> None:
        self._redis, self._settings, self._keys = redis, settings, Keys(settings.group)

    def send_alarms(self) -> bool:
        """Returns whether there were any, as does `send_dead_letters`."""
        waiting = self._redis.lrange(self._keys.alarms, 0, _AT_ONCE - 1)
        parcels = [
            _Parcel(
                entry, (alarm := json.loads(entry))["monitor"] or alarm["feed"] or self._keys.group, [entry]
            )
            for entry in waiting
        ]
        return self._send(self._keys.alarms, self._settings.topics.alarms, parcels)

    def send_dead_letters(self) -> bool:
        parcels, deadline = [], time.monotonic() + _DELIVERY_SECONDS
        for entry in self._redis.lrange(self._keys.dead_letters, 0, _AT_ONCE - 1):
            if time.monotonic() > deadline:
                break
            letter = DeadLetter.model_validate_json(entry)
            forms = [letter, letter.model_copy(update={"reason": letter.reason[:_SHORT_REASON]})]
            if self._settings.dead_letter_payload:
                forms.insert(0, self._with_payload(letter))
            values = dict.fromkeys(form.model_dump_json(exclude_none=True).encode() for form in forms)
            parcels.append(_Parcel(entry, letter.topic, list(values)))
        return self._send(self._keys.dead_letters, self._settings.topics.dead_letters, parcels)

    def _send(self, outbox: str, topic: str, parcels: list[_Parcel]) -> bool:
        """What the broker confirms leaves the outbox, whatever becomes of the rest."""
        failures: list[KafkaError] = []
        had_any = bool(parcels)
        groups = [parcels] * had_any
        while groups:
            parcels = groups.pop(0)
            results = deliver(self._producer, topic, [(p.key, p.forms[0]) for p in parcels])
            self._remove(outbox, [p.entry for p, error in zip(parcels, results, strict=True) if not error])
            for parcel, error in zip(parcels, results, strict=True):
                if isinstance(error, _TOO_LARGE) and parcels[1:]:
                    # It may only have shared its request with one that is.
                    groups.append([parcel])
                elif isinstance(error, _TOO_LARGE) and parcel.forms[1:]:
                    groups.append([parcel._replace(forms=parcel.forms[1:])])
                elif error:
                    failures.append(error)
            if any(results):
                # An idempotent producer may never recover from a failed send.
                vars(self).pop("_producer").close(timeout=0)
        if failures:
            raise failures[0]
        return had_any

    def _remove(self, outbox: str, entries: list[bytes]) -> None:
        # By value, not by position: Redis may have been restored, or another worker may have sent them too.
        # And not as a transaction, which a Redis that is out of memory would refuse.
        with self._redis.pipeline(transaction=False) as removal:
            for entry in entries:
                removal.lrem(outbox, 1, entry)
            removal.execute()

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
