"""What the soak does to a site."""

import shutil
import signal
import time

MAX_STALL = 8


class Faults:
    """Each public method is a fault, and leaves everything running. A long stall must end in its page."""

    def __init__(self, trial, chance, brokers):
        self._trial, self._site, self._chance, self._brokers = trial, trial.site, chance, brokers
        self._redis = trial.site.store
        self.bad_records, self.share = set(), 0

    def kill_a_worker(self):
        worker = self._any_worker()
        worker.kill()
        worker.launch()

    def stop_a_worker(self):
        worker = self._any_worker()
        self._site.eventually(worker.ready)
        assert worker.stop() == 0, worker.log
        worker.launch()

    def freeze_a_worker(self):
        worker = self._any_worker()
        worker.signal(signal.SIGSTOP)
        time.sleep(self._chance.uniform(1, 6))
        worker.signal(signal.SIGCONT)

    def restart_redis(self):
        self._with_no_worker_starting()
        self._site.redis.save()
        shutil.copy(self._redis.folder / "dump.rdb", self._redis.folder / "older.rdb")
        self._bounce(self._redis)

    def restore_an_older_redis(self):
        self._with_no_worker_starting()
        if (older := self._redis.folder / "older.rdb").exists():
            shutil.copy(older, self._redis.folder / "dump.rdb")
        self._bounce(self._redis)

    def empty_redis(self):
        """All that has been sent is then a backlog."""
        self._site.redis.flushall()

    def exhaust_redis(self, wait=None):
        self._with_no_worker_starting()
        limit = self._site.redis.config_get("maxmemory")["maxmemory"]
        self._site.redis.config_set("maxmemory", 1)
        wait() if wait else time.sleep(self._chance.uniform(0.5, 2))
        self._site.redis.config_set("maxmemory", limit)

    def fail_redis_over(self):
        self._with_no_worker_starting()
        self._redis.fail_over(kill=self._chance.random() < 0.7)

    def stall_with_redis_full(self):
        self.exhaust_redis(self._a_new_page())

    def stall_with_redis_down(self):
        page = self._a_new_page()
        self._site.redis.save()
        self._bounce(self._redis, page)

    def restart_kafka(self):
        self._with_no_worker_starting()
        self._bounce(self._site.kafka)

    def stall_with_kafka_down(self):
        page, worker = self._a_new_page(), self._any_worker()
        self._bounce(self._site.kafka, lambda: self._site.eventually(lambda: worker.health()["stalled"]))
        page()

    def lose_a_broker(self):
        self._wait_for_replicas()
        broker = self._brokers[node := self._chance.choice([2, 3])]
        broker.kill()
        self._wait_for_partitions(lambda partition: node not in partition["isr_nodes"])
        self._trial.send(self.share)
        broker.start()

    def elect_an_unclean_leader(self):
        """The treatments are on brokers 2 and 3 alone. Their producers then send everything again."""
        self._wait_for_replicas()
        self._brokers[3].stop()
        self._wait_for_partitions(lambda partition: 3 not in partition["isr_nodes"])
        self._trial.send(self.share)
        self._trial.wait_until_read()
        self._brokers[2].kill()
        self._brokers[3].start()
        self._wait_for_partitions(lambda partition: partition["leader_id"] in (1, 3))
        self._trial.resend("treatments")
        self._brokers[2].start()

    def remake_a_topic(self, wait=lambda: None):
        self._with_no_worker_starting()
        self._site.delete_topic(feed := self._chance.choice(["treatments", "outcomes"]))
        wait()
        self._site.create_topics({feed: self._chance.randint(1, 5)})
        self._trial.resend(feed)

    def stall_with_a_topic_deleted(self):
        self.remake_a_topic(self._a_new_page())

    def silence_a_producer(self):
        """One hospital's outcomes wait for weeks of event time, until a page has named it."""
        known, name = self._site.alarms("feed_stalled"), self._chance.choice(["north", "south", "east"])
        events = self._trial.take(self.share)
        is_missed = [feed == "outcomes" and record["producer"] == name for feed, record in events]
        self._trial.send_these([event for event, missed in zip(events, is_missed, strict=True) if not missed])
        self._site.eventually(
            lambda: any(name in a["producers"] for a in self._site.alarms("feed_stalled") if a not in known),
            f"a page that names {name}",
        )
        self._trial.send_these([event for event, missed in zip(events, is_missed, strict=True) if missed])

    def send_an_oversized_bad_record(self):
        sent = self._site.send_all("outcomes", [b"x", b"x" * 5_000, b"x"])
        self.bad_records |= {(record.partition, record.offset) for record in sent}

    def _any_worker(self):
        return self._chance.choice(self._site.workers)

    def _with_no_worker_starting(self):
        # A worker that finds a server down as it starts says so and exits, which is not what is tried here.
        for worker in self._site.workers:
            self._site.eventually(worker.ready)

    def _a_new_page(self):
        """Waits until the service is well, and returns a function that waits for its next page."""
        self._with_no_worker_starting()
        self._site.eventually(lambda: self._any_worker().health()["progress_age_seconds"] < 1)
        # Each worker must have seen that, or it would take this stall for the last.
        time.sleep(1)
        known = {alarm["alarm_id"] for alarm in self._site.alarms("service_stalled")}
        return lambda: self._site.eventually(
            lambda: {alarm["alarm_id"] for alarm in self._site.alarms("service_stalled")} - known,
            "a page for the stall",
        )

    def _bounce(self, server, wait=None):
        server.kill()
        wait() if wait else time.sleep(self._chance.uniform(0, 1))
        server.start()
        self._site.redis.connection_pool.disconnect()
        self._site.reconnect()

    def _wait_for_replicas(self):
        self._with_no_worker_starting()
        self._wait_for_partitions(lambda each: len(each["isr_nodes"]) == len(each["replica_nodes"]))

    def _wait_for_partitions(self, holds):
        self._site.eventually(lambda: all(map(holds, self._site.partitions())), "an election")
