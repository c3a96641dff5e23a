"""Apache Kafka from Maven's jars: one KRaft node on loopback."""

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
from functools import cache
from pathlib import Path

from calwatch.cli.demo.embedded import HOST, Server, free_port

_POM = Path(__file__).with_name("pom.xml")
VERSION = re.search(r"<kafka\.version>(.+?)<", _POM.read_text())[1]

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "calwatch"
_JARS = CACHE / f"kafka-{VERSION}-{hashlib.sha256(_POM.read_bytes()).hexdigest()[:8]}"
QUICK_JVM = ["-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]
STARTED = "Kafka Server started"

SETTINGS = {
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": "false",
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
    "share.coordinator.state.topic.replication.factor": 1,
    "share.coordinator.state.topic.min.isr": 1,
    # Retention goes by a record's timestamp, so a real broker would soon delete a backfill that is stamped
    # with its event times. This one refuses such a record, so that the mistake cannot pass a quick test.
    "log.message.timestamp.before.max.ms": 86_400_000,
    "log.initial.task.delay.ms": 500,
    "log.retention.check.interval.ms": 1000,
    "log.cleaner.backoff.ms": 500,
    "log.cleaner.dedupe.buffer.size": 4 << 20,
    "log.index.size.max.bytes": 1 << 20,
    "log.segment.delete.delay.ms": 1000,
    "num.network.threads": 2,
    "num.io.threads": 4,
    "background.threads": 2,
}


def kafka_can_run():
    return bool(shutil.which("java") and (_JARS.is_dir() or shutil.which("mvn")))


def fetched(folder, goal, *options):
    """The folder, which Maven fills once for all checkouts."""
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.is_dir():
            partial = folder.with_name(f"{folder.name}.partial")
            shutil.rmtree(partial, ignore_errors=True)
            plugin = f"org.apache.maven.plugins:maven-dependency-plugin:3.6.1:{goal}"
            _run(["mvn", "-B", "-q", "-f", _POM, plugin, *options, f"-DoutputDirectory={partial}"])
            partial.rename(folder)
    return folder


@cache
def kafka_classpath():
    """The broker, its tools and its Java client."""
    return str(fetched(_JARS, "copy-dependencies", "-DincludeScope=runtime") / "*")


def java_command(main, *args, log_level="warn"):
    """The command that runs a class of Kafka's, or a .java file, with Kafka on the classpath."""
    logging = [
        f"-Dorg.slf4j.simpleLogger.defaultLogLevel={log_level}",
        "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
    ]
    return ["java", *QUICK_JVM, *logging, "-cp", kafka_classpath(), str(main), *map(str, args)]


def _urls(addresses):
    return ",".join(f"{name}://{address}" for name, address in addresses.items())


def _run(command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")


class ApacheKafka(Server):
    """A broker that keeps its port and its data over `stop` or `kill`, and `start`.

    `listeners` maps the names of further listeners to their security protocols; `addresses` then says
    where each is, and `advertised` can give out another address for it. `settings` are laid over the
    broker's, and `format_args` go to Kafka's storage tool. It is a cluster's controller too,
    unless it `joins` the broker that is.
    """

    apache = True

    def __init__(self, folder, *, settings=None, listeners=None, advertised=None, format_args=(), joins=None):
        folder = Path(folder).resolve()
        protocols = {"PLAINTEXT": "PLAINTEXT", **(listeners or {}), "CONTROLLER": "PLAINTEXT"}
        ports = {name: free_port() for name in protocols}
        self.addresses = {name: f"{HOST}:{port}" for name, port in ports.items()}
        own = {name: at for name, at in self.addresses.items() if not (joins and name == "CONTROLLER")}
        properties = {
            **SETTINGS,
            "log.dirs": folder / "data",
            "process.roles": "broker" if joins else "broker,controller",
            "listeners": _urls(own),
            "advertised.listeners": _urls(own | (advertised or {})),
            "listener.security.protocol.map": ",".join(map(":".join, protocols.items())),
            "controller.quorum.voters": f"1@{(joins or self).addresses['CONTROLLER']}",
            **(settings or {}),
        }
        folder.mkdir(parents=True, exist_ok=True)
        file = folder / "server.properties"
        file.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        storage = ["format", "--cluster-id", "calwatchTestClusterIdA", "--config", file, *format_args]
        _run(java_command("kafka.tools.StorageTool", *storage))
        super().__init__(
            f"Apache Kafka {VERSION}", java_command("kafka.Kafka", file), ports["PLAINTEXT"], folder
        )
        self._launches = 0

    def launch(self):
        self._launches = self.log.count(STARTED) if self.pid else 0
        return super().launch()

    def ready(self):
        # The port opens seconds before the broker answers on it.
        return self.log.count(STARTED) > self._launches
