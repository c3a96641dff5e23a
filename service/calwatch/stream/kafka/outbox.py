"""Publishes what waits in the outboxes. A record leaves only when the broker has confirmed it."""

import base64
import json
import logging
import time
from collections import deque
from contextlib import closing
from functools import cached_property
from typing import NamedTuple

from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError, MessageSizeTooLargeError, RecordListTooLargeError
from pydantic import BaseModel
from redis import Redis

from calwatch.config.service import KafkaSettings
from calwatch.events.alarm_steps import AlarmStep
from calwatch.events.health import DeadLetter
from calwatch.stream.connections import kafka_options
from calwatch.stream.outages import cause_of
from calwatch.stream.store.keys import Keys

log = logging.getLogger(__name__)

_AT_ONCE = 500
"""The most records that are sent in one turn."""
_DELIVERY_SECONDS = 20
"""How long the broker has to confirm a record."""
_LONGEST_PAYLOAD = 500_000
"""The most bytes of its record that a dead letter quotes."""
_SHORT_REASON = 200
"""The characters of its reason that a dead letter keeps, if it is too large even without a payload."""
_STEPS_REST_SECONDS = 5
"""How long the topic of steps is left alone after it has refused a record."""
_TOO_LARGE = (MessageSizeTooLargeError, RecordListTooLargeError)


class _Parcel(NamedTuple):
    """One entry of an outbox, on its way to Kafka."""

    entry: bytes
    """The entry as it is in the outbox, by which it is removed."""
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
        # Half the time, which leaves room to try again.
        request_timeout_ms=_DELIVERY_SECONDS * 1000 // 2,
        delivery_timeout_ms=_DELIVERY_SECONDS * 1000,
        reconnect_backoff_max_ms=2_000,
    )


def deliver(producer: KafkaProducer, topic: str, records: list[tuple[str, bytes]]) -> list[KafkaError | None]:
    """Send pairs of a key and a value, and wait for the broker. Returns each one's error, or None."""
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


def deliver_one(settings: KafkaSettings, topic: str, key: str, record: BaseModel) -> None:
    """Send one record as JSON, on a connection of its own. Raises `KafkaError` unless the broker has it."""
    with closing(new_producer(settings)) as producer:
        (error,) = deliver(producer, topic, [(key, record.model_dump_json().encode())])
        if error:
            raise error


class Outbox:
    """Sends the records that wait in Redis. Each thread needs one of its own.

    Delivery is at least once: a crash between sending and removing sends the same record again. Each `send_`
    method returns whether it had anything to send, and raises if the broker did not confirm all of it.
    """

    def __init__(self, redis: Redis, settings: KafkaSettings) -> None:
        self._redis = redis
        self._settings = settings
        self._keys = Keys(settings.group)

    def send_alarms(self) -> bool:
        """Send alarms, each keyed by what it is about, so that those of one monitor or feed stay in order."""
        parcels = []
        for entry in self._redis.lrange(self._keys.alarms, 0, _AT_ONCE - 1):
            alarm = json.loads(entry)
            key = alarm["monitor"] or alarm["feed"] or self._keys.group
            parcels.append(_Parcel(entry, key, [entry]))
        return self._send(self._keys.alarms, self._settings.topics.alarms, parcels)

    def send_alarm_steps(self) -> bool:
        """Send the steps of alarms, keyed by the alarm's id, so that those of one alarm stay in order."""
        waiting = self._redis.lrange(self._keys.alarm_steps, 0, _AT_ONCE - 1)
        parcels = [_Parcel(entry, json.loads(entry)["alarm_id"], [entry]) for entry in waiting]
        return self._send(self._keys.alarm_steps, self._settings.topics.steps, parcels)

    def send_dead_letters(self) -> bool:
        """Send dead letters, keyed by their record's topic, each in the longest form that Kafka takes."""
        parcels = []
        # Fetching the payloads can be slow, and what has been fetched should not wait for the rest.
        deadline = time.monotonic() + _DELIVERY_SECONDS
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
        """Send parcels, and remove from the outbox those that are confirmed, whatever becomes of the rest."""
        if not parcels:
            return False
        failures: list[KafkaError] = []
        requests = [parcels]
        while requests:
            request = requests.pop(0)
            errors = deliver(self._producer, topic, [(parcel.key, parcel.forms[0]) for parcel in request])
            results = list(zip(request, errors, strict=True))
            self._remove(outbox, [parcel.entry for parcel, error in results if not error])
            for parcel, error in results:
                if isinstance(error, _TOO_LARGE) and len(request) > 1:
                    # It may only have shared its request with one that is too large.
                    requests.append([parcel])
                elif isinstance(error, _TOO_LARGE) and len(parcel.forms) > 1:
                    requests.append([parcel._replace(forms=parcel.forms[1:])])
                elif error:
                    failures.append(error)
            if any(errors):
                # An idempotent producer may never recover from a failed send, so the next use makes another.
                vars(self).pop("_producer").close(timeout=0)
        if failures:
            raise failures[0]
        return True

    def _remove(self, outbox: str, entries: list[bytes]) -> None:
        # By value, not by position: Redis may have been restored, or another worker may have sent them too.
        # And not as a transaction, which a Redis that is out of memory would refuse.
        with self._redis.pipeline(transaction=False) as removal:
            for entry in entries:
                removal.lrem(outbox, 1, entry)
            removal.execute()

    def _with_payload(self, letter: DeadLetter) -> DeadLetter:
        """Return the letter with its record's value, or as it is if Kafka no longer has that record.

        The record is fetched again, so that its patient id never passes through Redis.
        """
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
        """A consumer outside the group, which fetches single records for `_with_payload`."""
        options = kafka_options(self._settings)
        return KafkaConsumer(
            **options, auto_offset_reset="earliest", max_partition_fetch_bytes=2**16, fetch_max_wait_ms=50
        )


class StepOutbox:
    """Sends the steps of alarms to their topic, which a site may not have made or allowed.

    A service that was set up for release 0.2.0 has no such topic, and must keep working. So a failure here is
    logged once and tried again, and never makes the worker unready.
    """

    def __init__(self, redis: Redis, settings: KafkaSettings) -> None:
        self._settings = settings
        self._stored = Outbox(redis, settings)
        self._in_memory: deque[AlarmStep] = deque(maxlen=_AT_ONCE)
        self._failed_at: float | None = None

    def add(self, step: AlarmStep) -> None:
        """Queue a step that cannot wait in Redis, because Redis may be what has failed. It is thread-safe."""
        self._in_memory.append(step)

    def send(self, *, is_leader: bool) -> bool:
        """Send this worker's own steps and, if it leads, those in Redis. Returns whether there were any."""
        if self._failed_at is not None and time.monotonic() - self._failed_at < _STEPS_REST_SECONDS:
            return False
        topic = self._settings.topics.steps
        try:
            has_sent = self._send_from_memory() or (is_leader and self._stored.send_alarm_steps())
        except KafkaError as error:
            if self._failed_at is None:
                log.warning(
                    "alarms' steps wait for their topic", extra={"topic": topic, "cause": cause_of(error)}
                )
            self._failed_at = time.monotonic()
            return False
        if has_sent and self._failed_at is not None:
            log.info("alarms' steps are published again", extra={"topic": topic})
            self._failed_at = None
        return has_sent

    def _send_from_memory(self) -> bool:
        """Send the oldest step that waits in memory, and return whether there was one."""
        if not self._in_memory:
            return False
        step = self._in_memory[0]
        deliver_one(self._settings, self._settings.topics.steps, step.alarm_id, step)
        self._in_memory.popleft()
        return True
