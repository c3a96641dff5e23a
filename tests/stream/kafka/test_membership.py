import asyncio

import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from calwatch.config import load_config
from calwatch.stream.connections import kafka_options
from calwatch.stream.kafka import membership  # noqa: F401


@pytest.mark.usefixtures("apache_kafka")
def test_a_worker_whose_fetch_has_once_failed_is_still_seen_to_be_idle(site):
    """Otherwise it would stay in the group with Redis down, and the others would take it to be at work."""
    site.configure()
    options = kafka_options(load_config(site.config_file, {}).kafka)

    async def idle_after_a_failure():
        async with AIOKafkaConsumer(**options, auto_offset_reset="none") as consumer:
            consumer.assign([partition := TopicPartition(site.topics["outcomes"], 0)])
            consumer.seek(partition, 1_000)
            with pytest.raises(OffsetOutOfRangeError):
                await consumer.getmany(timeout_ms=30_000)
            await asyncio.sleep(0.2)
            return consumer._subscription.fetcher_idle_time

    assert asyncio.run(idle_after_a_failure()) >= 0.2
