"""Random faults against three workers, Apache Kafka and Redis: `python -m tests.soak [FAULTS [SEED]]`.

A hospital's events are sent throughout. In the end the status and the alarms must be those of `replay`.
"""

import random
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.faults.trial import Trial, rescoring_scenario
from tests.servers import ApacheKafka, LocalRedis, Site

FAULTS_PER_TRIAL = 25


class Faults:
    """Each public method is a fault, and leaves everything running."""

    def __init__(self, site, chance):
        self._site, self._chance, self._redis = site, chance, site.store

    def _any_worker(self):
        return self._chance.choice(self._site.workers)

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

    def _with_no_worker_starting(self):
        # A worker that finds a server down as it starts says so and exits, which is not what is tried here.
        for worker in self._site.workers:
            self._site.eventually(worker.ready)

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
        self._site.redis.flushall()

    def exhaust_redis(self):
        self._with_no_worker_starting()
        self._site.redis.config_set("maxmemory", 1)
        time.sleep(self._chance.uniform(0.5, 2))
        self._site.redis.config_set("maxmemory", 0)

    def restart_kafka(self):
        self._with_no_worker_starting()
        self._bounce(self._site.kafka)

    def _bounce(self, server):
        server.kill()
        time.sleep(self._chance.uniform(0, 1))
        server.start()
        self._site.redis.connection_pool.disconnect()


WEIGHTS = {
    "kill_a_worker": 8,
    "stop_a_worker": 2,
    "freeze_a_worker": 3,
    "restart_redis": 3,
    "restore_an_older_redis": 3,
    "empty_redis": 1,
    "exhaust_redis": 2,
    "restart_kafka": 1,
}


def one_trial(folder, kafka, chance, count):
    with (
        LocalRedis(folder / "redis") as redis,
        Site(folder, kafka, redis) as site,
        ThreadPoolExecutor(1) as sender,
    ):
        trial, faults = Trial(site, rescoring_scenario(10_000)), Faults(site, chance)
        for _ in range(3):
            site.serve()
        names = chance.choices(list(WEIGHTS), list(WEIGHTS.values()), k=count)
        for step, name in enumerate(names, 1):
            sending = sender.submit(trial.send, step / (count + 1))
            if name == "restart_kafka":
                # The sender is not under test, and would give up.
                sending.result()
            time.sleep(chance.uniform(0, 1))
            print(name, file=sys.stderr, flush=True)
            # A restore or a rebuild would wipe out the harm that an earlier fault did.
            trial.check_so_far()
            getattr(faults, name)()
            sending.result()
        for worker in site.workers:
            site.eventually(worker.ready, f"{worker.name} to be at work")
        trial.finish()
    return Counter(names)


def main(faults=100, seed=0):
    chance, done = random.Random(seed), Counter()
    with tempfile.TemporaryDirectory() as name, ApacheKafka(Path(name) / "kafka") as kafka:
        while (left := faults - done.total()) > 0:
            done += one_trial(Path(name) / str(left), kafka, chance, min(left, FAULTS_PER_TRIAL))
            print(f"{done.total()} faults, and no difference from replay", file=sys.stderr)
    print(f"{kafka.name}, seed {seed}: no difference from replay after {faults} faults: {dict(done)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
