"""Sends events to their topics in time order, keeping the promise that feed clocks rest on."""

import heapq
import json
import random
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from datetime import tzinfo
from itertools import cycle
from operator import itemgetter
from typing import Any

import numpy as np
from kafka import KafkaProducer
from kafka.errors import KafkaError

from calwatch.config import Config
from calwatch.errors import ServiceError
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import FEEDS, Feed, Link, match_key
from calwatch.events.times import format_time, micros
from calwatch.feeds.profiles import MOST_PRODUCERS
from calwatch.stream.kafka.offset_ranges import NATIVE_HEADER
from calwatch.stream.kafka.outbox import new_producer

_MOST_UNCONFIRMED = 5_000
"""The most records that are sent before the broker has confirmed any of them."""
_encode = json.JSONEncoder(separators=(",", ":"), default=str).encode

_Record = dict[str, Any]
"""An event, a link or a heartbeat, in calwatch's own JSON."""
_TimedRecord = tuple[int, Feed, _Record]


def publish(
    config: Config,
    events: Mapping[Feed, EventColumns],
    as_of: int | None = None,
    on_sent: Callable[[int], None] = lambda count: None,
    links: Mapping[Feed, Sequence[Link]] | None = None,
) -> None:
    """Send every event and link, and then heartbeats for `as_of`, if given, for each producer and partition.

    Nothing is sent while an event `grace` or more before it is unconfirmed, since another partition
    could then move the clock past it. `on_sent` is told how many more have been confirmed.
    """
    grace = max(1, min(micros(monitor.grace) for monitor in config.monitors))
    topics = config.kafka.topics.feeds
    is_topic_shared = len(set(topics.values())) < len(topics)
    try:
        with closing(new_producer(config.kafka, linger_ms=100)) as producer:
            sender = _FeedSender(producer, topics)
            for stretch in _stretches(_in_time_order(events, links or {}, config.zone), grace):
                if is_topic_shared:
                    stretch = [(feed, {"feed": feed, **record}) for feed, record in stretch]
                sender.send(stretch)
                on_sent(len(stretch))
            if as_of is not None:
                heartbeat = {"heartbeat": format_time(as_of)}
                producers = _producers(config, events)
                sender.send([(feed, heartbeat | {"producer": name}) for feed, name in producers])
                sender.send_to_every_partition(heartbeat)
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
                _encode(record).encode(),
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


def _producers(config: Config, events: Mapping[Feed, EventColumns]) -> Iterator[tuple[Feed, str]]:
    """Yield the busiest named producers of each feed's events, apart from those that are retired."""
    for feed, columns in events.items():
        retired = set(map(match_key, config.feeds.of(feed).retired))
        for name, _ in Counter(columns.producer.tolist()).most_common(MOST_PRODUCERS):
            if name and match_key(name) not in retired:
                yield feed, name


def _in_time_order(
    events: Mapping[Feed, EventColumns], links: Mapping[Feed, Sequence[Link]], zone: tzinfo
) -> Iterator[_TimedRecord]:
    """Merge the links and the events of all feeds by time. A link comes before the events of its time."""
    link_records = [
        _link_record(feed, link, zone) for feed, feed_links in links.items() for link in feed_links
    ]
    link_records.sort(key=itemgetter(0))
    event_records = [_event_records(feed, columns) for feed, columns in events.items()]
    return heapq.merge(link_records, *event_records, key=itemgetter(0))


def _event_records(feed: Feed, events: EventColumns) -> Iterator[_TimedRecord]:
    in_order = events[np.argsort(events.time, kind="stable")]
    for time, record in zip(in_order.time.tolist(), in_order.records(feed), strict=True):
        yield time, feed, record


def _link_record(feed: Feed, link: Link, zone: tzinfo) -> _TimedRecord:
    time = link.since(zone)
    record = link.model_dump(exclude_none=True)
    if link.time:
        record["time"] = format_time(time)
    return time, feed, record
