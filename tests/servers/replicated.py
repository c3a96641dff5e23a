"""Servers that survive the loss of one: three Kafka brokers, and two Redis under three sentinels."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import redis

from calwatch.cli.demo.embedded import HOST, Server, free_port
from tests.servers.apache_kafka import ApacheKafka
from tests.servers.local_redis import LocalRedis
from tests.servers.waiting import eventually

_QUICK_ELECTIONS = {
    "offsets.topic.replication.factor": 3,
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 4_000,
    "replica.lag.time.max.ms": 4_000,
    "unclean.leader.election.interval.ms": 1_000,
}


@contextmanager
def three_brokers(folder):
    """By their ids. The first is also the controller, so the other two may both be down."""
    brokers = {1: ApacheKafka(folder / "1", settings=_QUICK_ELECTIONS)}
    for node in (2, 3):
        settings = _QUICK_ELECTIONS | {"node.id": node}
        brokers[node] = ApacheKafka(folder / str(node), settings=settings, joins=brokers[1])
    with ExitStack() as stack, ThreadPoolExecutor(3) as starters:
        for broker in brokers.values():
            stack.callback(broker.kill)
        list(starters.map(ApacheKafka.start, brokers.values()))
        yield brokers


class SentinelRedis(ExitStack):
    """A store for a `Site`, whose `settings` go under `redis`."""

    name, url = "Redis under Sentinel", "redis://unused.invalid/0"

    def __init__(self, folder, password="for the sentinels"):
        super().__init__()
        self._folder, self._password = Path(folder), password

    def __enter__(self):
        with ExitStack() as stack:
            quick = ("--repl-diskless-sync-delay", 0)
            self.nodes = [stack.enter_context(LocalRedis(self._folder / name, *quick)) for name in "ab"]
            self.nodes[1].client().replicaof(HOST, self.nodes[0].port)
            self._wait_for_replica(self.nodes[1])
            sentinels = [stack.enter_context(self._sentinel(number)) for number in range(3)]
            self._askers = [
                redis.Redis(HOST, each.port, password=self._password, protocol=2) for each in sentinels
            ]
            hosts = [each.address for each in sentinels]
            self.settings = {"sentinel": {"hosts": hosts, "name": "store", "password": self._password}}
            self._wait_until_safe()
            self.push(stack.pop_all())
        return self

    @property
    def primary(self):
        _, port = self._askers[0].execute_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "store")
        return next(node for node in self.nodes if node.port == int(port))

    def client(self):
        addresses = [(HOST, each.get_connection_kwargs()["port"]) for each in self._askers]
        sentinels = redis.Sentinel(addresses, sentinel_kwargs={"password": self._password, "protocol": 2})
        return sentinels.master_for("store", protocol=2)

    def fail_over(self, *, kill):
        """Kill the primary, or ask the sentinels to demote it. It then comes back as a replica."""
        old = self.primary
        if kill:
            old.kill()
        else:
            self._askers[0].execute_command("SENTINEL", "FAILOVER", "store")
        eventually(lambda: self.primary is not old, "the sentinels to promote the replica")
        if kill:
            old.start()
        self._wait_for_replica(old)
        self._wait_until_safe()

    def _sentinel(self, number):
        folder, port = self._folder / f"sentinel-{number}", free_port()
        folder.mkdir(parents=True)
        (file := folder / "sentinel.conf").write_text(
            f'bind {HOST}\nport {port}\nrequirepass "{self._password}"\n'
            f"sentinel monitor store {HOST} {self.nodes[0].port} 2\n"
            "sentinel down-after-milliseconds store 1500\nsentinel failover-timeout store 4000\n"
        )
        return Server("sentinel", ["redis-server", file, "--sentinel"], port, folder)

    def _wait_for_replica(self, node):
        eventually(lambda: node.client().info("replication").get("master_link_status") == "up", "a replica")

    def _wait_until_safe(self):
        def can_fail_over(asker):
            primary, replicas = asker.sentinel_master("store"), asker.sentinel_slaves("store")
            is_linked = any(
                each["master-link-status"] == "ok" and each["flags"] == "slave" for each in replicas
            )
            return primary["num-other-sentinels"] == 2 and primary["flags"] == "master" and is_linked

        eventually(lambda: all(map(can_fail_over, self._askers)), "the sentinels to know each other")
