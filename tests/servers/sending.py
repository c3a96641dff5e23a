"""Sends a simulated hospital many times faster than `publish` does, and keeps the same promise of order."""

import asyncio
import json
import random
from collections import defaultdict
from datetime import datetime
from itertools import cycle

from aiokafka import AIOKafkaProducer

from calwatch.events.inputs import FEEDS
from calwatch.events.times import format_time


def send_events(config, events, as_of=None):
    """(feed, record) pairs, and then heartbeats for `as_of` from their producers and on every partition."""
    asyncio.run(_send(config, sorted(events, key=lambda event: event[1]["time"]), as_of))


async def _send(config, events, as_of):
    topics, grace = config.kafka.topics.feeds, min(monitor.grace for monitor in config.monitors)
    is_shared = len(set(topics.values())) < len(topics)
    brokers = list(config.kafka.brokers)
    async with AIOKafkaProducer(bootstrap_servers=brokers, acks="all", max_batch_size=500_000) as producer:
        partitions = {feed: sorted(await producer.partitions_for(topics[feed])) for feed in FEEDS}
        turns = {feed: cycle(random.sample(own, len(own))) for feed, own in partitions.items()}

        async def deliver(records):
            batches = defaultdict(producer.create_batch)
            for feed, record in records:
                value = json.dumps({"feed": feed, **record} if is_shared and "time" in record else record)
                assert batches[topics[feed], next(turns[feed])].append(
                    key=None, value=value.encode(), timestamp=None
                )
            sent = [
                await producer.send_batch(each, topic, partition=at) for (topic, at), each in batches.items()
            ]
            await asyncio.gather(*sent)

        stretch, until = [], None
        for event in events:
            time = datetime.fromisoformat(event[1]["time"])
            if stretch and (time >= until or len(stretch) == 2_000):
                await deliver(stretch)
                stretch = []
            until = until if stretch else time + grace
            stretch.append(event)
        await deliver(stretch)
        if as_of is not None:
            beat = {"heartbeat": format_time(as_of)}
            names = {(feed, record["producer"]) for feed, record in events if record.get("producer")}
            await deliver([(feed, beat | {"producer": name}) for feed, name in sorted(names)])
            await deliver([(feed, beat) for feed in FEEDS for _ in partitions[feed]])
