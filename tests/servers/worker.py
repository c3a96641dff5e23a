"""One `calwatch serve` process."""

import json
from dataclasses import dataclass
from email.message import Message
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

from calwatch.cli.demo.embedded import Server
from tests.forked import Forked

_DIRECT = build_opener(ProxyHandler({}))


@dataclass
class Reply:
    status: int
    text: str
    headers: Message


def fetch(url, *, headers=None, method="GET"):
    try:
        reply = _DIRECT.open(Request(url, headers=headers or {}, method=method), timeout=60)
    except HTTPError as refusal:
        reply = refusal
    with reply:
        return Reply(reply.status, reply.read().decode(errors="replace"), reply.headers)


class Worker(Server):
    """Has `pid`, `log`, `running`, `signal`, `wait`, `stop`, `kill` and `start` as every `Server` does."""

    expected_to_end = False

    @property
    def url(self):
        return f"http://{self.address}"

    def get(self, path, *, headers=None, method="GET"):
        return fetch(self.url + path, headers=headers, method=method)

    def status(self):
        reply = self.get("/api/monitors")
        assert reply.status == 200, reply.text
        return json.loads(reply.text)

    def health(self):
        return json.loads(self.get("/api/health").text)

    def ready(self):
        try:
            return self.get("/readyz").status == 200
        except OSError:
            return False

    def launch(self):
        self.expected_to_end = False
        return super().launch()

    def signal(self, number):
        self.expected_to_end = True
        super().signal(number)

    def wait(self, timeout=120):
        self.expected_to_end = True
        return super().wait(timeout)


class ForkedWorker(Worker):
    """A worker that needs no new interpreter. Its `command` is only the arguments of `calwatch`."""

    def launch(self):
        self.expected_to_end = False
        log = self._log_file
        self._process = Forked(self.command, cwd=self.folder, env=self._environment, stdout=log, stderr=log)
        return self
