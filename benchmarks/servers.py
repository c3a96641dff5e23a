"""Apache Kafka and Redis for the benchmarks, and a quick way to fill topics."""

import asyncio
import json
import tempfile
import time
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from aiokafka import AIOKafkaProducer

from benchmarks import ward
from calwatch.stream.admin.reader import Reader
from tests.servers import LocalRedis, Site, any_broker


@contextmanager
def sites():
    """Yields a function that makes a site with the given monitors, on a Redis that it has to itself."""
    numbers = count()
    with tempfile.TemporaryDirectory() as name, any_broker(Path(name) / "kafka") as kafka:
        assert kafka.apache, "the benchmarks need Apache Kafka: install Java 17 and Maven"

        @contextmanager
        def make(monitors):
            folder = Path(name) / str(next(numbers))
            with LocalRedis(folder, "--appendonly", "yes") as redis, Site(folder, kafka, redis) as site:
                yield site.configure(monitors, kafka={"session_timeout": "5m"})

        yield make


def fill(site, events, until=None):
    """Deal the events out over the partitions, and follow them with heartbeats for the day `until`."""

    async def send():
        async with AIOKafkaProducer(bootstrap_servers=site.kafka.address, max_batch_size=2**16) as producer:
            for feed, columns in events.items():
                topic = site.topics[feed]
                rows = [
                    json.dumps(dict(zip(columns, row, strict=True)))
                    for row in zip(*columns.values(), strict=True)
                ]
                partitions = sorted(await producer.partitions_for(topic))
                for partition in partitions:
                    own = rows[partition :: len(partitions)]
                    for start in range(0, len(own), 400):
                        batch = producer.create_batch()
                        for row in own[start : start + 400]:
                            assert batch.append(key=None, value=row.encode(), timestamp=None)
                        await (await producer.send_batch(batch, topic, partition=partition))

    asyncio.run(send())
    for feed in ward.FEEDS if until else ():
        site.send(feed, {"heartbeat": ward.day(until)})


def wait_for_episodes(site, closed, still_open=0):
    """Wait until that many episodes are closed and open, asking Redis so as not to disturb the workers."""
    reader = Reader(site.redis, site.config)
    ledger, deadline = f"{site.group}:ledger", time.monotonic() + 900
    while time.monotonic() < deadline:
        state = json.loads(site.redis.get(ledger))
        is_due = closed == 0 or all(topic["clock"]["heartbeat"] > 0 for topic in state["topics"].values())
        if is_due and sum(monitor["open"] for monitor in state["monitors"].values()) == still_open:
            monitors = reader.status(charts=False).monitors
            if sum(sum(monitor.episodes.values()) for monitor in monitors) == closed + still_open:
                return monitors
        for worker in site.workers:
            worker.check()
        time.sleep(0.02)
    raise TimeoutError(site.logs())
