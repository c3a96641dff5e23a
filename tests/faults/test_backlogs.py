import json
from functools import cache

import pytest
from kafka import KafkaProducer

from calwatch.events.inputs import FEEDS
from calwatch.simulation import hospital
from tests.faults.trial import Scenario, Trial, rescoring_scenario

pytestmark = pytest.mark.usefixtures("apache_kafka")

MAXMEMORY = 12 * 2**20


@cache
def too_much():
    """Held all at once, its events do not fit in `MAXMEMORY`."""
    (continuous, fixed, _), events = vars(rescoring_scenario(15_000)).values()
    # Short periods, since a monitor's own state must fit too.
    continuous = continuous | {
        "chart": continuous["chart"] | {"baseline": "40d", "horizon": "80d", "batch": "20d"}
    }
    return Scenario([continuous, fixed | {"chart": fixed["chart"] | {"batch": 150}}], events)


@pytest.fixture
def trial(make_site, make_redis):
    return Trial(make_site(store=make_redis("--maxmemory", MAXMEMORY)), too_much())


def send_one_feed(trial, feed):
    trial.send_these([event for event in trial.events if event[0] == feed])


def test_a_backlog_far_larger_than_redis_is_read_in_step(trial):
    # One feed after another, so that the order of writing is no guide.
    for feed in FEEDS:
        send_one_feed(trial, feed)
    trial.take(1)
    trial.end()
    trial.site.serve()
    trial.check()
    assert "out of memory" not in trial.site.logs()


def test_other_feeds_wait_in_kafka_for_a_silent_one_rather_than_fill_redis(trial):
    worker = trial.site.serve()
    for feed in FEEDS[:2]:
        send_one_feed(trial, feed)
    trial.site.eventually(lambda: trial.site.redis.info("memory")["used_memory"] > 0.55 * MAXMEMORY)
    send_one_feed(trial, "outcomes")
    trial.take(1)
    trial.finish()
    assert "out of memory" not in worker.log


@pytest.mark.parametrize("clock", ["event", "heartbeat"])
def test_a_backlog_sorted_by_patient_closes_nothing_early(make_site, make_redis, clock):
    trial = Trial(make_site(store=make_redis("--maxmemory", "20mb")), kafka={"clock": clock})
    producer = KafkaProducer(bootstrap_servers=trial.site.kafka.address, linger_ms=50)
    for feed, record in sorted(trial.take(1), key=lambda event: event[1]["patient_id"][::-1]):
        producer.send(trial.site.topics[feed], json.dumps(record).encode())
    producer.close()
    for feed in FEEDS:
        trial.site.send(feed, {"heartbeat": hospital.END.isoformat()})
    trial.site.serve()
    trial.check()
