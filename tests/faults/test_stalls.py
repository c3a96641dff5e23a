import sys
import time
from pathlib import Path

import pytest
from kafka import KafkaProducer

from calwatch.cli.demo.embedded import HOST
from calwatch.events.inputs import FEEDS
from tests.faults.trial import Trial
from tests.servers.relay import Relay
from tests.ward import predicted

pytestmark = pytest.mark.usefixtures("apache_kafka")


def is_stalled(worker):
    return "\ncalwatch_stalled 1.0\n" in worker.get("/metrics").text


def partitions_of_members(site):
    members = site.admin.describe_groups([site.group])[site.group]["members"]
    assigned = (member["member_assignment"] for member in members)
    return sorted(
        sum(len(t["partitions"]) for t in each["assigned_partitions"]) if each else 0 for each in assigned
    )


@pytest.mark.parametrize("fault", ["down", "full"])
def test_a_long_outage_of_redis_pages_once_and_the_workers_read_again(make_site, make_redis, stall, fault):
    redis = make_redis("--appendonly", "yes")
    trial = Trial(make_site(store=redis), kafka={"max_stall": stall[0]})
    site = trial.site
    workers = [site.serve(), site.serve()]
    trial.send(0.3)
    trial.wait_until_read()
    known = site.alarms("service_stalled")
    redis.kill() if fault == "down" else site.redis.config_set("maxmemory", 1)
    trial.send(0.7)
    time.sleep(stall[1])
    (alarm,) = site.eventually(lambda: [each for each in site.alarms("service_stalled") if each not in known])
    assert ("Redis failed" if fault == "down" else "out of memory") in alarm["summary"]
    # Starting it again would mend nothing.
    assert [worker.get("/healthz").status for worker in workers] == [200, 200]
    site.eventually(lambda: site.steps(alarm["alarm_id"]) == [("raised", "calwatch")], "its first step")
    redis.start() if fault == "down" else site.redis.config_set("maxmemory", 0)
    trial.finish()
    site.eventually(lambda: not is_stalled(workers[0]))
    site.eventually(lambda: site.steps(alarm["alarm_id"])[1:] == [("closed", "calwatch")], "its closing")
    site.eventually(lambda: len(partitions_of_members(site)) == 2, "both workers to be in the group")


def test_a_spare_worker_stays_in_the_group_and_takes_over(make_site, stall):
    site = make_site(partitions=(1, 1, 1))
    one_topic = site.topics | dict.fromkeys(FEEDS, site.topics["outcomes"])
    trial = Trial(site, kafka={"max_stall": stall[0], "topics": one_topic})
    busy = site.serve()
    spare = site.serve()
    site.eventually(lambda: partitions_of_members(site) == [0, 1])
    time.sleep(stall[1])
    assert partitions_of_members(site) == [0, 1]
    assert [worker.get("/healthz").status for worker in (busy, spare)] == [200, 200]
    # Either may be the one with the partition, so each is left alone in turn.
    busy.kill()
    trial.send(0.5)
    trial.wait_for_progress()
    busy.start()
    spare.kill()
    trial.finish()


def test_a_worker_that_alone_is_cut_off_from_redis_hands_over_and_pages_nobody(
    make_site, make_redis, cleanup
):
    redis = make_redis()
    trial = Trial(make_site(store=redis), kafka={"max_stall": "18s"})
    site, network = trial.site, cleanup.enter_context(Relay(redis.port))
    site.serve(env={"CALWATCH_REDIS__URL": f"redis://{HOST}:{network.port}/0"})
    site.serve()
    site.eventually(lambda: len(partitions_of_members(site)) == 2)
    network.cut()
    cut_at = time.monotonic()
    trial.finish()
    time.sleep(max(0, cut_at + 23 - time.monotonic()))
    assert (partitions_of_members(site), site.alarms("service_stalled")) == ([10], [])
    network.target = redis.port
    site.eventually(lambda: len(partitions_of_members(site)) == 2)


def test_with_kafka_down_the_metrics_show_a_stall_and_its_alarm_follows(make_site, own_kafka):
    trial = Trial(make_site(kafka=own_kafka), kafka={"max_stall": "4s"})
    worker = trial.site.serve()
    trial.send(0.3)
    trial.site.eventually(lambda: trial.closed() and not is_stalled(worker))
    own_kafka.kill()
    trial.site.eventually(lambda: is_stalled(worker) and "Kafka failed" in worker.get("/readyz").text)
    assert "calwatch has stalled" in worker.get("/").text
    own_kafka.start()
    trial.finish()
    trial.site.eventually(lambda: trial.site.alarms("service_stalled") and not is_stalled(worker))


def test_a_deleted_input_topic_pages_by_its_name(site):
    worker = site.configure(kafka={"max_stall": "4s"}).serve()
    site.delete_topic("treatments")
    missing = f"Kafka has no topic {site.topics['treatments']}"
    site.eventually(lambda: any(missing in alarm["summary"] for alarm in site.alarms("service_stalled")))
    assert is_stalled(worker)
    site.create_topics({"treatments": 1})
    site.eventually(lambda: not is_stalled(worker))


def test_a_worker_that_hangs_pages_and_fails_its_liveness_probe(site):
    site.configure(kafka={"max_stall": "4s"})
    worker = site.serve(program=[sys.executable, Path(__file__).with_name("crash.py"), "hang"])
    assert worker.get("/healthz").status == 200
    site.send(*predicted(0), partition=1)
    unread = f"no worker reads {site.topics['predictions']}[1]"
    site.eventually(lambda: any(unread in alarm["summary"] for alarm in site.alarms("service_stalled")))
    site.eventually(lambda: worker.get("/healthz").status == 503)
    site.serve()
    site.eventually(lambda: site.status()["monitors"][0]["episodes"]["open"] == 1)


def test_idle_topics_and_an_open_transaction_are_no_stall(site):
    worker = site.configure(kafka={"max_stall": "8s"}).serve()
    producer = KafkaProducer(bootstrap_servers=site.kafka.address, transactional_id=site.group)
    producer.init_transactions()
    producer.begin_transaction()
    producer.send(site.topics["outcomes"], b"{}", partition=0).get(60)
    time.sleep(12)
    assert (worker.health()["feeds"][2]["lag"], is_stalled(worker)) == (1, False)
    assert (worker.get("/healthz").status, site.read("alarms")) == (200, [])
    producer.abort_transaction()
    producer.close()
