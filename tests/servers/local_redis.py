"""The machine's redis-server as a child process."""

from pathlib import Path

import redis

from calwatch.cli.demo.embedded import Server, free_port, store_command


class LocalRedis(Server):
    """A Redis that keeps its port and its folder over `stop` or `kill`, and `start`.

    It saves nothing unless `arguments` say so, as in `LocalRedis(folder, "--appendonly", "yes")`.
    """

    def __init__(self, folder, *arguments, program="redis-server"):
        port = free_port()
        command = [*store_command(program, port), *map(str, arguments)]
        super().__init__(Path(program).name, command, port, Path(folder))
        self.url = f"redis://{self.address}/0"

    def client(self):
        return redis.Redis.from_url(self.url, protocol=2)

    def ready(self):
        if not super().ready():
            return False
        try:
            with self.client() as client:
                return client.ping()
        except redis.AuthenticationError:
            return True
        except redis.ConnectionError:
            return False
