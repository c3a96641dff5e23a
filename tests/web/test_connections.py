"""Clients that stall neither keep their connections for ever, nor keep others from being answered."""

import select
import socket
from contextlib import ExitStack, suppress
from threading import Event

import pytest

from calwatch.web import connections, server
from tests.servers.waiting import eventually


def connect(worker, sent):
    client = socket.create_connection(("127.0.0.1", worker.port), timeout=60)
    client.sendall(sent)
    return client


def is_dropped(client):
    """Read whatever has come, and tell whether the server has closed the connection."""
    with suppress(ConnectionError):
        return bool(select.select([client], [], [], 0)[0]) and not client.recv(65_536)
    return True


@pytest.mark.parametrize(
    "start",
    [
        b"GET /healthz HTTP/1.1\r\nHost: x\r\nNote: ",
        b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\nGET /healthz HTTP/1.1\r\nHost: x\r\nNote: ",
        b"GET /healthz HTTP/1.1\r\nHost: x\r\nContent-Length: 1000000\r\n\r\n",
    ],
    ids=["headers", "second request", "body"],
)
def test_a_request_that_trickles_in_is_dropped_at_its_deadline(serve, monkeypatch, start):
    monkeypatch.setattr(server, "REQUEST_SECONDS", 0.5)
    with connect(serve(), start) as client:

        def drips_in_vain():
            with suppress(ConnectionError):
                client.sendall(b"a")
            return is_dropped(client)

        eventually(drips_in_vain)


def test_a_client_that_waits_for_its_answer_outlasts_those_that_stall(serve, shelf, monkeypatch):
    monkeypatch.setattr(connections, "MOST_CONNECTIONS", 6)
    monkeypatch.setattr(server, "REQUEST_SECONDS", 3600)
    was_asked = Event()
    may_answer = Event()
    monkeypatch.setattr(shelf, "ready", lambda: was_asked.set() or may_answer.wait(60) is None)
    worker = serve()
    with ExitStack() as clients:
        waiting = clients.enter_context(connect(worker, b"GET /readyz HTTP/1.1\r\nHost: x\r\n\r\n"))
        assert was_asked.wait(60)
        stalled = []
        for _ in range(10):
            stalled.append(clients.enter_context(connect(worker, b"GET /")))
            assert worker.get("/healthz").status == 200
        eventually(lambda: is_dropped(stalled[0]))
        assert not is_dropped(stalled[-1])
        may_answer.set()
        assert waiting.recv(100).startswith(b"HTTP/1.1 200")
