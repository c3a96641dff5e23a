"""The demo's running service: its worker, its configuration, and the ways to wait for it and to ask it."""

import json
import os
import secrets
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import closing
from datetime import UTC, datetime
from typing import Any

import yaml
from kafka import KafkaConsumer, TopicPartition

from calwatch.cli.demo.embedded import HOST, Server, free_port
from calwatch.cli.demo.servers import pause
from calwatch.config import load_config
from calwatch.episodes.rules import Rules
from calwatch.errors import ServiceError
from calwatch.events.status import MonitorStatus
from calwatch.events.times import to_micros
from calwatch.simulation import story
from calwatch.simulation.hospital import DECAYED
from calwatch.stream.admin.reader import Reader
from calwatch.stream.connections import connect_redis, kafka_options

CALWATCH = [sys.executable, "-m", "calwatch"]
_PATIENCE_SECONDS = 300
"""How long the demo waits for the worker each time, and for the alarm to be read."""


class DemoService:
    """A worker on the demo's own broker and store. The caller starts and ends `worker`."""

    def __init__(self, broker: Server, store: Server) -> None:
        port = free_port()
        self._settings: dict[str, Any] = {
            "pseudonym_key": secrets.token_hex(32),
            "monitors": story.monitors(),
            "kafka": {"brokers": [broker.address]},
            "redis": {"url": f"redis://{store.address}/0"},
            "http": {"port": port, "url": f"http://{HOST}:{port}"},
        }
        self.config_file = store.folder / "calwatch.yaml"
        self._write_settings()
        # The user's own CALWATCH_ variables could point the worker at a real installation.
        others = {name: value for name, value in os.environ.items() if not name.startswith("CALWATCH_")}
        self._environment = {**others, "CALWATCH_CONFIG": str(self.config_file)}
        self.worker = Server("calwatch serve", [*CALWATCH, "serve"], port, store.folder, self._environment)
        self.servers = [broker, store, self.worker]

    def set_challengers(self, *challengers: dict[str, Any]) -> None:
        """Set the challengers of the model that decays. The worker need not know of a mere correction."""
        for monitor in self._settings["monitors"]:
            if monitor["name"] == DECAYED:
                monitor["challengers"] = list(challengers)
        self._write_settings()

    def command(self, *arguments: str) -> str:
        """Run a command of calwatch against the service, as a user would, and return what it prints."""
        done = subprocess.run(
            [*CALWATCH, *arguments],
            cwd=self.config_file.parent,
            env={**self._environment, "PYTHONUTF8": "1"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
        )
        if done.returncode:
            raise ServiceError(f"calwatch {arguments[0]} failed:\n{done.stderr.rstrip()}")
        return done.stdout

    def decayed(self) -> MonitorStatus:
        """Return the status of the monitor whose model decays."""
        (status,) = self.reader.status(charts=False, only=DECAYED).monitors
        return status

    def wait_until(self, is_done: Callable[[], object], task: str) -> None:
        """Wait for the worker to do something. `task` names it, for the error if that takes too long."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not is_done():
            if time.monotonic() > deadline:
                raise ServiceError(f"the worker did not {task}. Its log:\n{self.worker.end_of_log}")
            pause(self.servers)

    def wait_for_episodes(self, now: datetime) -> None:
        """Wait until every episode that can close by this time has, and every alarm is published."""

        def has_caught_up() -> bool:
            for monitor in self.config.monitors:
                due = Rules.of(monitor).follow_up.closed_by(to_micros(now, UTC))
                if self.reader.results(monitor).through < due:
                    return False
            return not self.reader.health().unsent

        self.wait_until(has_caught_up, f"close the episodes up to {now:%Y-%m-%d}")

    def alarms(self) -> list[dict[str, Any]]:
        """Return what a pager would see: the alarm topic's records, less any repeats."""
        topic = self.config.kafka.topics.alarms
        alarms: dict[str, dict[str, Any]] = {}
        options = kafka_options(self.config.kafka)
        with closing(
            KafkaConsumer(**options, auto_offset_reset="earliest", fetch_max_wait_ms=50)
        ) as consumer:
            partitions = [TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)]
            consumer.assign(partitions)
            ends = consumer.end_offsets(partitions)
            deadline = time.monotonic() + _PATIENCE_SECONDS
            while time.monotonic() < deadline:
                if all(consumer.position(partition) >= end for partition, end in ends.items()):
                    break
                for records in consumer.poll(200).values():
                    for record in records:
                        alarm = json.loads(record.value)
                        alarms[alarm["alarm_id"]] = alarm
        return list(alarms.values())

    def _write_settings(self) -> None:
        self.config_file.write_text(yaml.safe_dump(self._settings, sort_keys=False), encoding="utf-8")
        self.config = load_config(self.config_file, {})
        self.reader = Reader(connect_redis(self.config.redis), self.config)
