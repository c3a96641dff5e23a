import asyncio
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from calwatch.config.service import KafkaSettings
from calwatch.errors import ServiceError
from calwatch.stream.kafka.topics import connect_admin, ensure_topics


@pytest.fixture
def bare_site(make_site):
    return make_site(partitions=None)


def partition_counts(site):
    topics = site.admin.describe_topics(list(site.topics.values()))
    return {topic["name"]: len(topic["partitions"]) for topic in topics if not topic["error_code"]}


def test_missing_topics_are_created_and_existing_ones_are_left_alone(bare_site):
    bare_site.create_topics({"outcomes": 5})
    outcomes = bare_site.topics["outcomes"]
    others = set(bare_site.topics.values()) - {outcomes}

    assert set(ensure_topics(bare_site.config.kafka)) == others
    assert partition_counts(bare_site) == {**dict.fromkeys(others, 3), outcomes: 5}
    assert ensure_topics(bare_site.config.kafka) == []


def test_only_looking_creates_nothing(bare_site):
    assert set(ensure_topics(bare_site.config.kafka, create=False)) == set(bare_site.topics.values())
    assert partition_counts(bare_site) == {}


def test_workers_that_start_together_all_get_their_topics(bare_site):
    with ThreadPoolExecutor(3) as workers:
        list(workers.map(ensure_topics, [bare_site.config.kafka] * 3))
    assert len(partition_counts(bare_site)) == 5


def test_a_topic_that_kafka_refuses_is_named_with_the_reason(apache_kafka, bare_site):
    bare_site.create_topics({f"{bare_site.group}_alarms": 1})
    with pytest.raises(ServiceError, match=rf"lacks the topics {bare_site.group}\.alarms, .*collides"):
        ensure_topics(bare_site.config.kafka)


def test_one_live_bootstrap_broker_is_enough_even_inside_an_event_loop(site, closed_address):
    async def topics():
        with connect_admin(KafkaSettings(brokers=[closed_address, site.kafka.address])) as admin:
            return admin.list_topics()

    assert site.topics["alarms"] in asyncio.run(topics())


def test_an_unreachable_broker_is_one_line(closed_address):
    with pytest.raises(ServiceError) as refusal:
        connect_admin(KafkaSettings(brokers=[closed_address]))
    assert str(refusal.value) == f"cannot use Kafka at {closed_address}: connection refused; is it running?"


def test_a_broker_that_never_answers_is_given_up_on(monkeypatch):
    monkeypatch.setattr("calwatch.stream.kafka.topics.CONNECT_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(ServiceError, match="no answer"):
        connect_admin(KafkaSettings(brokers=[f"127.0.0.1:{silent.getsockname()[1]}"]))
