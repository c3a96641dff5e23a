import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from calwatch.cli.demo.embedded import HOST
from calwatch.stream.kafka.topics import ensure_topics
from tests.faults.trial import Trial
from tests.servers import eventually
from tests.servers.relay import Relay
from tests.servers.replicated import SentinelRedis, three_brokers
from tests.ward import outcome

pytestmark = pytest.mark.usefixtures("apache_kafka")


@contextmanager
def trickling(trial, shares):
    def trickle():
        for share in shares:
            trial.send(share / 100)
            time.sleep(0.05)

    with ThreadPoolExecutor(1) as sender:
        sending = sender.submit(trickle)
        yield
        sending.result()


def test_connections_that_stay_on_a_demoted_primary_lose_nothing(make_site, make_redis, cleanup):
    old, new = (make_redis("--repl-diskless-sync-delay", 0) for _ in range(2))
    new.client().replicaof(HOST, old.port)
    eventually(lambda: new.client().info("replication")["master_link_status"] == "up")
    endpoint, slow = cleanup.enter_context(Relay(old.port)), cleanup.enter_context(Relay(new.port, delay=0.3))
    trial = Trial(make_site(store=new), redis={"url": f"redis://{HOST}:{endpoint.port}/0"})
    worker = trial.site.serve()
    with trickling(trial, range(1, 100)):
        trial.wait_for_progress()
        new.client().replicaof("NO", "ONE")
        old.client().replicaof(HOST, slow.port)
        endpoint.target = new.port
    trial.finish()
    assert "Redis is a replica" in worker.log
    assert sum(feed["events"] for feed in worker.health()["feeds"]) == len(trial.events)


@pytest.mark.parametrize("withheld", [(), ("--rename-command", "INFO", "")], ids=["INFO", "no INFO"])
def test_a_replica_is_refused(make_site, make_redis, withheld):
    replica = make_redis("--replicaof", HOST, make_redis().port, *withheld)
    done = make_site(store=replica).run("check", "--connect", check=False)
    assert (done.returncode, done.stderr) == (
        1,
        "error: Redis is a replica; point redis.url at the primary, or set redis.sentinel\n",
    )


def test_workers_follow_sentinel_through_a_crash_and_a_planned_failover(
    make_site, local_redis, cleanup, tmp_path
):
    store = cleanup.enter_context(SentinelRedis(tmp_path / "sentinel"))
    trial = Trial(make_site(store=store), redis=store.settings)
    trial.site.run("check", "--connect")
    trial.site.serve()
    for shares, kill in ((range(1, 50), True), (range(50, 100), False)):
        before = trial.closed()
        with trickling(trial, shares):
            trial.wait_for_progress(before)
            store.fail_over(kill=kill)
        trial.site.eventually(trial.site.status)
    trial.finish()

    wrong = trial.site.run(
        "check", "--connect", env={"CALWATCH_REDIS__SENTINEL__PASSWORD": "hunter2"}, check=False
    )
    assert "no sentinel names a working primary" in wrong.stderr
    assert "hunter2" not in wrong.stderr


@pytest.fixture
def brokers(local_kafka, tmp_path):
    with three_brokers(tmp_path / "cluster") as started:
        yield started


def test_the_topics_that_calwatch_creates_outlast_any_one_of_three_brokers(make_site, brokers):
    trial = Trial(make_site(kafka=brokers[1], partitions=None))
    site = trial.site
    site.serve()
    assert {len(partition["replica_nodes"]) for partition in site.partitions()} == {3}
    trial.send(0.3)
    for node, share in ((2, 0.6), (3, 0.9)):
        site.eventually(lambda: all(len(partition["isr_nodes"]) == 3 for partition in site.partitions()))
        assert node in {partition["leader_id"] for partition in site.partitions()}
        before = trial.wait_for_progress()
        brokers[node].kill()
        site.reconnect()
        site.eventually(lambda node=node: all(node not in p["isr_nodes"] for p in site.partitions()))
        trial.send(share)
        trial.wait_for_progress(before + len(trial.events) // 30)
        brokers[node].start()
    trial.finish()
    assert {alarm["kind"] for alarm in site.read("alarms")} == {"calibration"}

    lone = make_site(kafka=brokers[1], partitions=None).configure(kafka={"replication_factor": 1})
    ensure_topics(lone.config.kafka)
    assert {len(partition["replica_nodes"]) for partition in lone.partitions()} == {1}
    assert "With one replica, these stop calwatch" in lone.run("check", "--connect").stdout


def test_records_written_over_those_that_an_unclean_election_lost_are_read(make_site, brokers):
    site = make_site(kafka=brokers[1], partitions=None)
    layout = {"assignments": {0: [2, 3]}, "configs": {"unclean.leader.election.enable": "true"}}
    site.admin.create_topics({site.topics["outcomes"]: layout})
    worker = site.serve()

    def send(hours):
        site.send_all("outcomes", [outcome(hour, f"{hour}")[1] for hour in hours])

    def has_read(count):
        return site.eventually(lambda: worker.health()["feeds"][2]["events"] == count, f"{count} events")

    def wait_for(**state):
        site.reconnect()
        site.eventually(lambda: site.partitions("outcomes")[0].items() >= state.items())

    send(range(10))
    brokers[3].stop()
    wait_for(isr_nodes=[2])
    send(range(10, 20))
    has_read(20)
    site.eventually(lambda: worker.health()["feeds"][2]["clock"] == "2024-03-01T19:00:00Z")
    worker.stop()
    brokers[2].kill()
    brokers[3].start()
    wait_for(leader_id=3)
    # The log is longer than it was, so no offset is out of range.
    send(range(30, 45))
    worker.start()
    has_read(35)
    (alarm,) = site.eventually(lambda: site.alarms("records_lost"))
    assert (alarm["feed"], alarm["time"]) == ("outcomes", "2024-03-01T19:00:00Z")
    assert [gap["cause"] for gap in site.status()["monitors"][0]["gaps"]] == ["truncated"]
