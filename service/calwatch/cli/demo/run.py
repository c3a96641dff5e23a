"""The demo from start to clean-up: servers, a worker, the hospital, and the alarm."""

import json
import os
import secrets
import shlex
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import click
import yaml
from kafka import KafkaConsumer, TopicPartition

from calwatch.cli.demo.embedded import HOST, Server, free_port
from calwatch.cli.demo.hospital import has_ended, stream_hospital
from calwatch.cli.demo.servers import STOPPED, broker_and_store, pause
from calwatch.cli.output import show
from calwatch.config import Config, load_config
from calwatch.errors import ServiceError
from calwatch.simulation import hospital
from calwatch.stream.admin.reader import Reader
from calwatch.stream.connections import connect_redis, kafka_options

_CALWATCH = [sys.executable, "-m", "calwatch"]
_PATIENCE_SECONDS = 300
"""How long the demo waits for the worker each time, and then for the alarm to be read."""


def run_demo(*, stay: bool) -> None:
    """Start the servers and a worker, send the hospital, show the alarm, and clean up.

    With `stay`, the service goes on after the alarm until a signal ends it.
    """
    is_result_shown = False
    try:
        with broker_and_store() as (broker, store):
            config_file = store.folder / "calwatch.yaml"
            with _worker(config_file, broker, store) as worker:
                config = load_config(config_file, {})
                servers = [broker, store, worker]
                click.echo(f"Streaming two years of a hospital. Watch at http://{worker.address}/", err=True)
                reader = Reader(connect_redis(config.redis), config)
                stream_hospital(config, before_the_alarm=lambda: _show_warning(reader, worker, servers))
                click.echo("Waiting for the worker to close the last episodes.", err=True)
                _wait_until(lambda: _is_finished(reader), "finish", worker, servers)
                _show_result(config, reader)
                is_result_shown = True
                _show_where_to_look(config_file, config, worker, stay=stay)
                while stay:
                    pause(servers)
    except KeyboardInterrupt:
        # Once the result is shown, Ctrl-C is the usual way to end.
        if not is_result_shown:
            raise
    click.echo(STOPPED, err=True)


def _worker(config_file: Path, broker: Server, store: Server) -> Server:
    """Write the demo's configuration, and return a worker for it that is not yet started."""
    port = free_port()
    settings = {
        "pseudonym_key": secrets.token_hex(32),
        "monitors": hospital.demo_monitors(),
        "kafka": {"brokers": [broker.address]},
        "redis": {"url": f"redis://{store.address}/0"},
        "http": {"port": port, "url": f"http://{HOST}:{port}"},
    }
    config_file.write_text(yaml.safe_dump(settings, sort_keys=False), encoding="utf-8")
    # The user's own CALWATCH_ variables could point the worker at a real installation.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("CALWATCH_")}
    serve = [*_CALWATCH, "serve", "--config", str(config_file)]
    return Server("calwatch serve", serve, port, config_file.parent, environment)


def _wait_until(is_done: Callable[[], object], task: str, worker: Server, servers: Sequence[Server]) -> None:
    """Wait for the worker to do something. `task` names it, for the error if that takes too long."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not is_done():
        if time.monotonic() > deadline:
            raise ServiceError(f"the worker did not {task}. Its log:\n{worker.end_of_log}")
        pause(servers)


def _show_warning(reader: Reader, worker: Server, servers: Sequence[Server]) -> None:
    """Wait for the warning that the model's inputs have shifted, and print it as a part of the story."""

    def messages() -> list[str]:
        (monitor,) = reader.status(charts=False, only=hospital.DECAYED).monitors
        return [notice.message for notice in monitor.warnings if notice.kind == "features_shifted"]

    _wait_until(messages, "warn of the blank input", worker, servers)
    for message in messages():
        click.echo(f"            calwatch warns, before any alarm: {message}", err=True)


def _show_result(config: Config, reader: Reader) -> None:
    """Print the alarms as Kafka has them, and then the monitors' status."""
    for alarm in _read_alarms(config):
        click.echo(f"\nRead from the Kafka topic {config.kafka.topics.alarms}:")
        click.echo(json.dumps(alarm, indent=2))
    click.echo()
    show(reader.status(charts=False), config, as_json=False, report=None)


def _is_finished(reader: Reader) -> bool:
    """Whether every event is read, every episode is closed, and every alarm is published."""
    if not has_ended(reader):
        return False
    if any(monitor.episodes["open"] for monitor in reader.status(charts=False).monitors):
        return False
    return not reader.health().unsent


def _read_alarms(config: Config) -> list[dict[str, Any]]:
    """Return what a pager would see: the alarm topic's records, less any repeats."""
    topic = config.kafka.topics.alarms
    alarms: dict[str, dict[str, Any]] = {}
    options = kafka_options(config.kafka)
    with closing(KafkaConsumer(**options, auto_offset_reset="earliest", fetch_max_wait_ms=50)) as consumer:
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
    if not alarms:
        raise ServiceError(f"the hospital has been read to its end, but {topic} holds no alarm")
    return list(alarms.values())


def _show_where_to_look(config_file: Path, config: Config, worker: Server, *, stay: bool) -> None:
    """Print the addresses of the running service or, if the demo is about to end, how to keep it up."""
    if not stay:
        click.echo("\nWithout --exit-when-done, the demo stays up so that you can look at its status page.")
        return
    click.echo(
        "\nWhere to look\n"
        f"  status page  http://{worker.address}/\n"
        f"  metrics      http://{worker.address}/metrics\n"
        f"  JSON         http://{worker.address}/api/monitors\n"
        f"  Kafka        {config.kafka.brokers[0]}, topic {config.kafka.topics.alarms}\n"
        f"  commands     {shlex.join([*_CALWATCH, 'status', '--config', str(config_file)])}\n"
        "\nPress Ctrl-C to stop."
    )
