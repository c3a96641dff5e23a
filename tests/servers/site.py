"""One installation of calwatch on shared servers, driven as an operator and a producer would."""

import json
import os
import secrets
import subprocess
import sys
from contextlib import closing, suppress
from datetime import datetime
from functools import cached_property
from itertools import groupby
from pathlib import Path

import redis
import yaml
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError

from calwatch.cli.demo.embedded import free_port
from calwatch.config.load import load_config
from calwatch.events.inputs import FEEDS
from tests.forked import run_forked
from tests.servers.waiting import PATIENCE, eventually
from tests.servers.worker import ForkedWorker, Worker

CALWATCH = [sys.executable, "-m", "calwatch"]
MONITOR = {
    "name": "sepsis",
    "model": "sepsis",
    "treatment": {"codes": ["antibiotics"], "window": "6h"},
    "outcome": {"codes": ["sepsis"], "window": "2d"},
    "grace": "1h",
}


def clean_environment(extra=None):
    """This process's variables, less any that would configure calwatch or have it compiled at each start."""
    dropped = ("CALWATCH_", "PYTHONDONTWRITEBYTECODE")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(dropped)}
    return {**kept, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **(extra or {})}


def _merged(base, overrides):
    merged = dict(base)
    for key, value in overrides.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merged(base[key], value) if nested else value
    return {key: value for key, value in merged.items() if value is not None}


class Site:
    """Has its own topics, consumer group, Redis keys and configuration file, and removes them on `close`.

    `partitions` are those of the prediction, treatment and outcome topics; with None, no topic is created.
    Where a method takes a topic, a key of `topics`, such as "alarms", will do. If it `forks`, a command
    gets no new interpreter unless it is given a `program`, or variables that are not calwatch's own.
    """

    def __init__(self, folder, kafka, store, *, partitions=(3, 2, 5), topic_configs=None, forks=False):
        self.folder, self.kafka, self.store = Path(folder).resolve(), kafka, store
        self.folder.mkdir(parents=True, exist_ok=True)
        self.group = f"site-{secrets.token_hex(4)}"
        self.topics = {role: f"{self.group}.{role}" for role in (*FEEDS, "alarms", "dead_letters")}
        self.config_file = self.folder / "calwatch.yaml"
        self.workers = []
        self.forks = forks
        self.configure()
        if partitions:
            self.create_topics(dict(zip(self.topics, (*partitions, 1, 1), strict=True)), topic_configs)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def configure(self, monitors=None, **overrides):
        """Write the configuration anew. Overrides are merged into blocks, and None removes a key."""
        defaults = {
            "pseudonym_key": "a key for tests, long enough for real use",
            "monitors": monitors or [MONITOR],
            "kafka": {"brokers": [self.kafka.address], "group": self.group, "topics": self.topics},
            "redis": {"url": self.store.url},
            "http": {"port": free_port()},
        }
        self.config_file.write_text(yaml.safe_dump(_merged(defaults, overrides), sort_keys=False))
        return self

    @property
    def config(self):
        return load_config(self.config_file, {})

    def run(self, command, *args, env=None, check=True, timeout=PATIENCE, program=None):
        """Run a command with this site's `--config`. Unless `check` is false, it must succeed."""
        arguments = [command, "--config", self.config_file, *map(str, args)]
        if self._can_fork(program, env):
            done = run_forked(arguments, env=clean_environment(env), timeout=timeout)
        else:
            done = subprocess.run(
                [*(program or CALWATCH), *arguments],
                env=clean_environment(env),
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                timeout=timeout,
            )
        assert not (check and done.returncode), f"{command} exited {done.returncode}:\n{done.stderr}"
        return done

    def serve(self, *args, env=None, wait=True, program=None):
        """Start a worker on a port of its own, and wait for its /readyz."""
        port = free_port()
        forks = self._can_fork(program, env)
        arguments = ["serve", "--config", self.config_file, *args]
        worker = (ForkedWorker if forks else Worker)(
            f"worker {len(self.workers) + 1}",
            arguments if forks else [*(program or CALWATCH), *arguments],
            port,
            self.folder,
            clean_environment({"CALWATCH_HTTP__PORT": str(port), **(env or {})}),
        )
        self.workers.append(worker)
        return worker.start() if wait else worker.launch()

    def _can_fork(self, program, env):
        # Python and the libraries read their variables as they load, which a fork has behind it.
        return self.forks and not program and all(name.startswith("CALWATCH_") for name in env or ())

    def status(self):
        """/api/monitors of the newest worker that runs."""
        running = [worker for worker in self.workers if worker.running]
        assert running, "no worker is running"
        return running[-1].status()

    def eventually(self, check, what=None, *, timeout=PATIENCE):
        """`eventually`, but it gives up as soon as a worker ends that nobody signalled or waited for."""
        return eventually(check, what, timeout=timeout, guard=self._guard)

    def _guard(self):
        for worker in self.workers:
            if not worker.expected_to_end:
                worker.check()

    def logs(self):
        return "".join(f"--- {worker.name}\n{worker.log}" for worker in self.workers)

    @cached_property
    def admin(self):
        return KafkaAdminClient(bootstrap_servers=self.kafka.address)

    @cached_property
    def producer(self):
        return KafkaProducer(bootstrap_servers=self.kafka.address)

    @cached_property
    def redis(self):
        return self.store.client()

    def keys(self):
        return sorted(self.redis.scan_iter(f"*{self.group}*", count=1000))

    def create_topics(self, partitions, configs=None):
        """`configs` are Kafka's topic settings, by topic."""
        layouts = {
            self.topics.get(topic, topic): {
                "num_partitions": count,
                "replication_factor": 1,
                "configs": {key: str(value) for key, value in (configs or {}).get(topic, {}).items()},
            }
            for topic, count in partitions.items()
        }
        self.admin.create_topics(layouts)
        self.admin.wait_for_topics(layouts, timeout_ms=PATIENCE * 1000)

    def remake_topic(self, role, partitions):
        """Delete a topic, and create an empty one of the same name."""
        self.delete_topic(role)
        self.create_topics({role: partitions})

    def delete_topic(self, role):
        self.admin.delete_topics([self.topics[role]])
        eventually(lambda: self.topics[role] not in self.admin.list_topics())
        self.reconnect()

    def reconnect(self):
        """Drop the clients, which may be tied to a broker or a topic that has gone."""
        if producer := vars(self).pop("producer", None):
            producer.close(timeout=0)
        if admin := vars(self).pop("admin", None):
            admin.close()

    def partitions(self, *roles):
        """Those of some topics or of all, as Kafka describes them."""
        try:
            topics = self.admin.describe_topics([self.topics[role] for role in roles or self.topics])
        except KafkaError as error:
            self.reconnect()
            raise AssertionError(error) from None
        return [partition for topic in topics for partition in topic["partitions"]]

    def alarms(self, kind):
        """The distinct alarms of a kind on the alarm topic."""
        return list({each["alarm_id"]: each for each in self.read("alarms") if each["kind"] == kind}.values())

    def steps(self, alarm_id):
        """Who took which step of an alarm, by the topic of steps, in order of time and without repeats."""
        own = [each for each in self.read(self.config.kafka.topics.steps) if each["alarm_id"] == alarm_id]
        own.sort(key=lambda each: datetime.fromisoformat(each["at"]))
        return [step for step, _ in groupby((each["step"], each["by"]) for each in own)]

    def send(self, topic, value, partition=None, *, key=None, headers=None):
        """Deliver one record: bytes as they are, None as a tombstone, anything else as JSON."""
        return self.send_all(topic, [value], partition, key=key, headers=headers)[0]

    def send_all(self, topic, values, partition=None, *, key=None, headers=None):
        """Deliver records, and return the partition and offset of each."""
        name = self.topics.get(topic, topic)
        encoded = (v if v is None or isinstance(v, bytes) else json.dumps(v).encode() for v in values)
        sent = [self.producer.send(name, value, key, headers, partition) for value in encoded]
        return [future.get(PATIENCE) for future in sent]

    def records(self, topic, at_least=0):
        """Every record on the topic, as a plain kafka-python consumer gets it, once there are that many."""
        name, records = self.topics.get(topic, topic), []
        options = {"auto_offset_reset": "earliest", "enable_auto_commit": False, "fetch_max_wait_ms": 50}
        with closing(KafkaConsumer(bootstrap_servers=self.kafka.address, **options)) as consumer:
            partitions = [TopicPartition(name, number) for number in consumer.partitions_for_topic(name)]
            assert partitions, f"there is no topic {name}"
            consumer.assign(partitions)
            ends = consumer.end_offsets(partitions)

            def drained():
                while batches := consumer.poll(100):
                    records.extend(record for batch in batches.values() for record in batch)
                if len(records) < at_least:
                    raise AssertionError([record.value for record in records])
                return all(consumer.position(partition) >= end for partition, end in ends.items())

            eventually(
                drained, f"{at_least} or more records on {name}", guard=self._guard if at_least else None
            )
        return records

    def read(self, topic, at_least=0):
        """The JSON values of `records`."""
        return [json.loads(record.value) for record in self.records(topic, at_least)]

    def close(self):
        for worker in self.workers:
            worker.kill()
        # A test may have left a server of its own stopped.
        if getattr(self.kafka, "running", True):
            with suppress(KafkaError):
                if topics := [name for name in self.admin.list_topics() if self.group in name]:
                    self.admin.delete_topics(topics)
        self.reconnect()
        with suppress(redis.RedisError), self.redis:
            if keys := self.keys():
                self.redis.unlink(*keys)
