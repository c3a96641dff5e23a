"""Sends events to their topics in time order, keeping the promise that feed clocks rest on."""

import json
import random
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from itertools import cycle
from typing import Protocol

from kafka import KafkaProducer
from kafka.errors import KafkaError

from calwatch.config import Config
from calwatch.errors import ServiceError
from calwatch.events.inputs import FEEDS, Feed
from calwatch.events.times import format_time, micros
from calwatch.stream.kafka.offset_ranges import NATIVE_HEADER
from calwatch.stream.kafka.outbox import new_producer

_MOST_UNCONFIRMED = 5_000
"""The most records that are sent before the broker has confirmed any of them."""

_Record = bytes
"""An event, a link or a heartbeat, in calwatch's own JSON."""
_TimedRecord = tuple[int, Feed, _Record]


class Outgoing(Protocol):
    """What is to be published."""

    def in_time_order(self) -> Iterator[_TimedRecord]:
        """Yield every event and link, after its time and its feed."""

    def producers(self) -> Iterator[tuple[Feed, str]]:
        """Yield the producers of those events in whose names heartbeats are to be sent."""


def publish(
    config: Config,
    outgoing: Outgoing,
    as_of: int | None = None,
    on_sent: Callable[[int], None] = lambda count: None,
) -> None:
    """Send every event and link, and then heartbeats for `as_of`, if given, for each producer and partition.

    Nothing is sent while an event `grace` or more before it is unconfirmed, since another partition
    could then move the clock past it. `on_sent` is told how many more have been confirmed.
    """
    grace = max(1, min(micros(monitor.grace) for monitor in config.monitors))
    topics = config.kafka.topics.feeds
    try:
        with closing(new_producer(config.kafka, linger_ms=100)) as producer:
            sender = _FeedSender(producer, topics)
            for stretch in _stretches(outgoing.in_time_order(), grace):
                sender.send(stretch)
                on_sent(len(stretch))
            if as_of is not None:
                sender.send([(feed, _heartbeat(as_of, producer=name)) for feed, name in outgoing.producers()])
                sender.send_to_every_partition(_heartbeat(as_of))
    except KafkaError as error:
        raise ServiceError(
            f"Kafka failed before all events were sent ({type(error).__name__}). "
            "Run the same command again: an event sent twice counts once"
        ) from None


class _FeedSender:
    """Sends a feed's records to its partitions in turn. The client's own choice can leave one long silent."""

    def __init__(self, producer: KafkaProducer, topics: Mapping[str, str]) -> None:
        self._producer = producer
        self._topics = topics
        self._partitions = {feed: sorted(producer.partitions_for(topics[feed])) for feed in FEEDS}
        self._turns = {
            feed: cycle(random.sample(numbers, len(numbers))) for feed, numbers in self._partitions.items()
        }

    def send(self, records: list[tuple[Feed, _Record]]) -> None:
        """Send records, and wait until all are confirmed. Raises a `KafkaError` if one is not."""
        deliveries = [
            self._producer.send(
                self._topics[feed],
                record,
                headers=[NATIVE_HEADER],
                partition=next(self._turns[feed]),
            )
            for feed, record in records
        ]
        self._producer.flush()
        for delivery in deliveries:
            delivery.get(0)

    def send_to_every_partition(self, record: _Record) -> None:
        """Send a record once for each partition of each feed, which by taking turns reaches them all."""
        self.send([(feed, record) for feed in FEEDS for _ in self._partitions[feed]])


def _stretches(in_time_order: Iterable[_TimedRecord], grace: int) -> Iterator[list[tuple[Feed, _Record]]]:
    """Cut records into lists that may be sent together, because each spans less than `grace`."""
    stretch: list[tuple[Feed, _Record]] = []
    began = 0
    for time, feed, record in in_time_order:
        if stretch and (time - began >= grace or len(stretch) == _MOST_UNCONFIRMED):
            yield stretch
            stretch = []
        if not stretch:
            began = time
        stretch.append((feed, record))
    yield stretch


def _heartbeat(time: int, **fields: str) -> _Record:
    return json.dumps({"heartbeat": format_time(time), **fields}, separators=(",", ":")).encode()
