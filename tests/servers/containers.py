"""Kafka and Redis in Docker, for machines that have an engine but no Java or no Redis."""

from contextlib import closing, contextmanager

import docker
from testcontainers.core.config import testcontainers_config
from testcontainers.core.container import DockerContainer
from testcontainers.core.docker_client import DockerClient

from calwatch.cli.demo.embedded import HOST, free_port
from tests.servers.apache_kafka import SETTINGS, STARTED, VERSION
from tests.servers.waiting import eventually


def docker_answers():
    try:
        with closing(DockerClient(timeout=5).client) as engine:
            return engine.ping()
    except (docker.errors.DockerException, OSError):
        return False


def kafka_container():
    """Runs Apache Kafka, and yields its address."""
    port = free_port()
    settings = SETTINGS | {
        "listeners": f"PLAINTEXT://:{port},CONTROLLER://localhost:9093",
        "advertised.listeners": f"PLAINTEXT://{HOST}:{port}",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "controller.quorum.voters": "1@localhost:9093",
    }
    variables = {f"KAFKA_{key.upper().replace('.', '_')}": str(value) for key, value in settings.items()}
    return _running(DockerContainer(f"apache/kafka:{VERSION}", env=variables), port, STARTED)


def redis_container():
    """Runs Redis, and yields its address."""
    port = free_port()
    container = DockerContainer("redis:7", command=f"redis-server --port {port}")
    return _running(container, port, "Ready to accept connections")


@contextmanager
def _running(container, port, ready_line):
    # Ryuk, the reaper of testcontainers, would publish its port on every interface.
    testcontainers_config.ryuk_disabled = True
    container.ports[f"{port}/tcp"] = (HOST, port)
    with container:
        eventually(
            lambda: ready_line.encode() in b"".join(container.get_logs()), f"{container.image} to start"
        )
        yield f"{HOST}:{port}"
