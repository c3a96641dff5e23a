import shutil
import time
from contextlib import closing

import pytest
from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition

from calwatch.stream.kafka.outbox import Outbox
from calwatch.stream.store.keys import Keys
from tests.faults.trial import Trial
from tests.servers import ApacheKafka
from tests.ward import outcome

pytestmark = pytest.mark.usefixtures("apache_kafka")


def test_a_worker_waits_out_a_restart_of_kafka(make_site, own_kafka):
    trial = Trial(make_site(kafka=own_kafka))
    worker = trial.site.serve()
    trial.send(0.5)
    own_kafka.kill()
    own_kafka.start()
    trial.finish()
    own_kafka.kill()
    assert worker.stop() == 0


def test_a_worker_that_must_find_its_place_waits_out_an_outage_of_kafka(make_site, own_kafka):
    site = make_site(kafka=own_kafka)
    worker = site.serve()
    own_kafka.kill()
    site.redis.delete(*site.keys())
    # Longer than the client waits for a partition's first offset.
    time.sleep(50)
    own_kafka.start()
    site.reconnect()
    site.send(*outcome(0))
    site.eventually(lambda: worker.health()["feeds"][2]["events"] == 1)


def test_a_worker_waits_out_a_restart_of_redis(make_site, make_redis):
    redis = make_redis("--appendonly", "yes")
    trial = Trial(make_site(store=redis))
    worker = trial.site.serve()
    trial.send(0.4)
    trial.wait_for_progress()
    redis.kill()
    trial.send(0.7)
    trial.site.eventually(lambda: "Redis failed" in worker.get("/readyz").text)
    assert (worker.get("/readyz").status, worker.get("/healthz").status) == (503, 200)
    redis.start()
    trial.finish()
    trial.site.eventually(worker.ready)


def test_a_redis_out_of_memory_holds_the_work_back_and_says_so(make_site, make_redis):
    trial = Trial(make_site(store=make_redis()))
    worker, redis = trial.site.serve(), trial.site.redis
    trial.send(0.2)
    trial.wait_for_progress()
    # The limit is reached partway through what follows, not between two transactions.
    redis.config_set("maxmemory", redis.info("memory")["used_memory"] + 200_000)
    trial.send(0.8)
    trial.site.eventually(lambda: "out of memory" in worker.log)
    redis.config_set("maxmemory", 0)
    trial.finish()


def test_a_redis_restored_from_an_older_snapshot_catches_up_with_no_new_record(make_site, make_redis):
    redis = make_redis()
    trial = Trial(make_site(store=redis))
    trial.site.serve()
    trial.send(0.4)
    trial.wait_for_progress()
    trial.site.redis.save()
    shutil.copy(redis.folder / "dump.rdb", redis.folder / "older")
    trial.finish()
    redis.kill()
    shutil.copy(redis.folder / "older", redis.folder / "dump.rdb")
    redis.start()
    trial.check()


def test_an_emptied_redis_is_rebuilt_from_kafka_while_retention_allows(make_site, make_redis):
    trial = Trial(make_site(store=make_redis()))
    site = trial.site
    worker = site.serve()
    trial.send(0.6)
    trial.wait_for_progress()
    site.redis.flushall()
    trial.finish()

    partition = TopicPartition(site.topics["predictions"], 0)
    site.eventually(lambda: site.admin.list_group_offsets(site.group)[site.group][partition].offset > 1)
    site.admin.delete_records({partition: 1})
    site.redis.flushall()
    for _ in ("running", "started again"):
        assert worker.wait() == 1
        assert "retention no longer allows a rebuild" in worker.log.splitlines()[-1]
        worker.launch()
    assert "retention no longer allows a rebuild" in site.run("check", "--connect", check=False).stderr


def test_a_lost_redis_is_noticed_after_kafka_would_have_dropped_the_groups_offsets(
    make_site, local_kafka, cleanup, tmp_path
):
    forgetful = {"offsets.retention.minutes": 1, "offsets.retention.check.interval.ms": 1_000}
    site = make_site(kafka=cleanup.enter_context(ApacheKafka(tmp_path / "kafka", settings=forgetful)))
    partition, ordinary = TopicPartition(site.topics["outcomes"], 0), f"{site.group}-ordinary"
    site.send_all("outcomes", [None, None], partition=0, key=b"gone")
    worker = site.serve()
    site.eventually(
        lambda: (at := site.admin.list_group_offsets(site.group)[site.group].get(partition)) and at.offset
    )
    worker.stop()
    with closing(
        KafkaConsumer(bootstrap_servers=site.kafka.address, group_id=ordinary, enable_auto_commit=False)
    ) as other:
        other.assign([partition])
        other.commit({partition: OffsetAndMetadata(1, "", -1)})
    site.eventually(
        lambda: not site.admin.list_group_offsets(ordinary)[ordinary], "ordinary offsets to expire"
    )
    site.admin.delete_records({partition: 1})
    site.redis.delete(*site.keys())
    assert worker.launch().wait() == 1
    assert "Redis has lost its state" in worker.log


def test_a_worker_stops_if_kafka_has_dropped_records_that_redis_never_got(site):
    trial = Trial(site)
    worker = site.serve()
    site.eventually(lambda: site.redis.exists(Keys(site.group).offset(site.topics["outcomes"], 0)))
    worker.stop()
    trial.send(0.2)
    site.admin.delete_records({TopicPartition(site.topics["outcomes"], 0): 1})
    assert worker.launch().wait() == 1
    assert f"{site.topics['outcomes']}[0] up to offset 0, which Kafka no longer has" in worker.log
    assert "which Kafka no longer has" in site.run("check", "--connect", check=False).stderr


def test_a_redis_that_may_evict_is_refused(make_site, make_redis):
    site = make_site(store=make_redis("--maxmemory", "1gb", "--maxmemory-policy", "allkeys-lru"))
    done = site.run("serve", check=False)
    assert done.returncode == 1
    assert "noeviction" in done.stderr


def test_an_alarm_leaves_the_outbox_even_while_redis_is_out_of_memory(make_site, make_redis):
    site = make_site(store=make_redis())
    site.redis.rpush(Keys(site.group).alarms, '{"monitor": "sepsis"}')
    site.redis.config_set("maxmemory", 1)
    outbox = Outbox(site.redis, site.config.kafka)
    assert [outbox.send_alarms(), outbox.send_alarms()] == [True, False]
    assert site.read("alarms") == [{"monitor": "sepsis"}]
