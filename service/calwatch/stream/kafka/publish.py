"""Sends events to their topics in time order, keeping the promise that feed clocks rest on."""

import heapq
import json
import random
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from datetime import tzinfo
from itertools import cycle
from operator import itemgetter
from typing import Any

import numpy as np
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
_encode = json.JSONEncoder(separators=(",", ":"), default=str).encode


def publish(
    config: Config,
    events: Mapping[Feed, EventColumns],
    as_of: int | None = None,
    on_sent: Callable[[int], None] = lambda count: None,
    links: Mapping[Feed, Sequence[Link]] | None = None,
) -> None:
    """Send every event, and then heartbeats for `as_of`, if it is given, for each producer and partition.

    Nothing is sent while an event `grace` or more before it is unconfirmed, since another partition
    could then move the clock past it.
    """
    grace = max(1, min(micros(monitor.grace) for monitor in config.monitors))
    topics = config.kafka.topics.feeds
    is_shared = len(set(topics.values())) < len(topics)

    def deliver(records: list[tuple[Feed, dict[str, Any]]]) -> None:
        # In turn, because the client's own choice can leave a partition silent for long.
        deliveries = [
            producer.send(topics[feed], _encode(record).encode(), None, [NATIVE_HEADER], next(turns[feed]))
            for feed, record in records
        ]
        producer.flush()
        for delivery in deliveries:
            delivery.get(0)

    try:
        with closing(new_producer(config.kafka, linger_ms=100)) as producer:
            partitions = {feed: sorted(producer.partitions_for(topics[feed])) for feed in FEEDS}
            turns = {feed: cycle(random.sample(own, len(own))) for feed, own in partitions.items()}
            stretch: list[tuple[Feed, dict[str, Any]]] = []
            began = 0
            for time, feed, record in _in_time_order(events, links or {}, config.zone):
                if stretch and (time - began >= grace or len(stretch) == _MOST_UNCONFIRMED):
                    deliver(stretch)
                    on_sent(len(stretch))
                    stretch = []
                began = began if stretch else time
                stretch.append((feed, {"feed": feed, **record} if is_shared else record))
            deliver(stretch)
            on_sent(len(stretch))
            if as_of is not None:
                heartbeat = {"heartbeat": format_time(as_of)}
                deliver([(feed, heartbeat | {"producer": name}) for feed, name in _producers(config, events)])
                deliver([(feed, heartbeat) for feed in FEEDS for _ in partitions[feed]])
    except KafkaError as error:
        raise ServiceError(
            f"Kafka failed before all events were sent ({type(error).__name__}). "
            "Run the same command again: an event sent twice counts once"
        ) from None


def _producers(config: Config, events: Mapping[Feed, EventColumns]) -> Iterator[tuple[Feed, str]]:
    for feed, own in events.items():
        retired = set(map(match_key, config.feeds.of(feed).retired))
        for name, _ in Counter(own.producer.tolist()).most_common(MOST_PRODUCERS):
            if name and match_key(name) not in retired:
                yield feed, name


def _in_time_order(
    events: Mapping[Feed, EventColumns], links: Mapping[Feed, Sequence[Link]], zone: tzinfo
) -> Iterator[tuple[int, Feed, dict[str, Any]]]:
    def one_feed(feed: Feed) -> Iterator[tuple[int, Feed, dict[str, Any]]]:
        in_order = events[feed][np.argsort(events[feed].time, kind="stable")]
        for time, record in zip(in_order.time.tolist(), in_order.records(feed), strict=True):
            yield time, feed, record

    def entry(feed: Feed, link: Link) -> tuple[int, Feed, dict[str, Any]]:
        time, record = link.since(zone), link.model_dump(exclude_none=True)
        return time, feed, record | ({"time": format_time(time)} if link.time else {})

    linked = sorted((entry(feed, link) for feed, own in links.items() for link in own), key=itemgetter(0))
    return heapq.merge(linked, *map(one_feed, events), key=itemgetter(0))
