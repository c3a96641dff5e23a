"""Chooses the servers of a run: the machine's own, else containers, else the embedded pair."""

import os
import shutil
from contextlib import contextmanager
from dataclasses import dataclass

import redis

from calwatch.cli.demo.embedded import embedded_broker, embedded_store_program
from tests.servers.apache_kafka import VERSION, ApacheKafka, kafka_can_run
from tests.servers.local_redis import LocalRedis

RUNNING_BROKER = "CALWATCH_TEST_BROKER"
KIND = "CALWATCH_TEST_SERVERS"
_KINDS = ("local", "containers", "embedded")


@dataclass(frozen=True)
class Broker:
    """A broker that tests share, and so must not stop."""

    name: str
    address: str
    apache: bool = True


@dataclass(frozen=True)
class Store:
    """A store that tests share, and so must not stop or empty."""

    name: str
    url: str

    def client(self):
        return redis.Redis.from_url(self.url, protocol=2)


def in_ci():
    return os.environ.get("CI", "").lower() in ("true", "1")


def broker_kind():
    return _kind(kafka_can_run(), "Java 17 and Maven, to run Apache Kafka")


def store_kind():
    return _kind(shutil.which("redis-server"), "redis-server")


def _kind(installed, needs):
    kind = os.environ.get(KIND)
    if kind and kind not in _KINDS:
        raise RuntimeError(f"{KIND} must be one of {', '.join(_KINDS)}")
    if in_ci() and (not installed or kind not in (None, "", "local")):
        raise RuntimeError(f"CI runs on local servers only, and needs {needs}")
    if kind or installed:
        return kind or "local"
    from tests.servers.containers import docker_answers

    return "containers" if docker_answers() else "embedded"


@contextmanager
def any_broker(folder):
    kind = broker_kind()
    if kind == "embedded":
        with embedded_broker(folder) as server:
            yield Broker("embedded Tansu", server.address, apache=False)
    elif address := os.environ.get(RUNNING_BROKER):
        yield Broker(f"the broker at {address}", address)
    elif kind == "containers":
        from tests.servers.containers import kafka_container

        with kafka_container() as address:
            yield Broker(f"Apache Kafka {VERSION} in Docker", address)
    else:
        with ApacheKafka(folder) as server:
            yield Broker(server.name, server.address)


@contextmanager
def any_store(folder):
    kind = store_kind()
    if kind == "containers":
        from tests.servers.containers import redis_container

        with redis_container() as address:
            yield Store("Redis 7 in Docker", f"redis://{address}/0")
    elif kind == "embedded":
        with LocalRedis(folder, program=embedded_store_program()) as server:
            yield Store("embedded Valkey", server.url)
    else:
        with LocalRedis(folder) as server, server.client() as client:
            yield Store(f"Redis {client.info('server')['redis_version']}", server.url)
