import logging
import socket
import threading
from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor

import pytest

from calwatch.errors import InputError, ServiceError
from calwatch.events.health import Health
from calwatch.events.status import Status

DATA = ["/", "/metrics", "/api/monitors", "/api/health"]
TOKEN = "s3cret:with a colon"
PATIENT = "MRN-4711"


def basic(login):
    return f"Basic {b64encode(login.encode()).decode()}"


def test_the_api_gives_status_and_health_as_they_are(serve, shelf):
    server = serve()
    assert Status.model_validate_json(server.get("/api/monitors").text) == shelf.monitors
    assert Health.model_validate_json(server.get("/api/health").text) == shelf.pipeline


def test_nothing_can_be_written_and_there_are_no_other_routes(serve):
    server = serve()
    writes = {server.get(path, method=verb).status for path in DATA for verb in ("POST", "PUT", "DELETE")}
    assert writes == {405}
    assert {server.get(path).status for path in ("/table/", "/router/", "/graph/", "/stats")} == {404}


def test_every_reply_has_the_protective_headers(serve):
    for reply in (serve().get("/"), serve().get("/missing"), serve(token=TOKEN).get("/")):
        policy = reply.headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy
        assert "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy
        assert reply.headers["X-Content-Type-Options"] == "nosniff"
        assert reply.headers["Cache-Control"] == "no-store"


@pytest.mark.parametrize("header", [f"Bearer {TOKEN}", f"bearer {TOKEN}", basic(f"anyone:{TOKEN}")])
def test_the_token_opens_every_route(serve, header):
    server = serve(token=TOKEN)
    assert {server.get(path, headers={"Authorization": header}).status for path in DATA} == {200}


@pytest.mark.parametrize(
    "header",
    [None, "", "Bearer", "Bearer s3cret", f"Bearer {TOKEN}x", "Bearer é", TOKEN, "Basic !", basic(TOKEN)],
)
def test_without_the_token_only_the_probes_answer(serve, header):
    server, headers = serve(token=TOKEN), {} if header is None else {"Authorization": header}
    assert {server.get(path, headers=headers).status for path in DATA} == {401}
    assert {server.get(path, headers=headers).status for path in ("/healthz", "/readyz")} == {200}


def test_an_empty_token_is_refused_rather_than_taken_for_none(serve):
    with pytest.raises(InputError, match=r"http\.token is empty"):
        serve(token="")


def test_a_port_that_is_taken_gets_one_clear_line(serve):
    port = serve().port
    with pytest.raises(ServiceError, match=rf"^cannot listen on 127\.0\.0\.1:{port}: Address already in use"):
        serve(port=port)


def test_with_the_store_down_a_worker_is_alive_but_gives_no_figures(serve, shelf):
    server = serve()
    shelf.lose_the_store()
    shelf.unready = "Redis does not answer"
    replies = [server.get(path) for path in ("/", "/metrics", "/api/monitors")]
    assert {(reply.status, reply.text) for reply in replies} == {(503, "cannot reach Redis\n")}
    assert (server.get("/readyz").status, server.get("/readyz").text) == (503, "Redis does not answer\n")
    assert server.get("/healthz").status == 200


def test_an_unexpected_error_is_logged_and_not_shown(serve, shelf, caplog):
    shelf.failure = KeyError(PATIENT)
    reply = serve().get("/metrics")
    assert reply.status == 500
    assert PATIENT not in reply.text
    assert [record.route for record in caplog.records] == ["/metrics"]


def test_what_a_client_sends_is_never_logged(serve, caplog):
    caplog.set_level(logging.DEBUG)
    server = serve()
    assert PATIENT not in server.get(f"/patients/{PATIENT}?id={PATIENT}").text
    with socket.create_connection(("127.0.0.1", server.port)) as client:
        client.sendall(f"GET /patients/{PATIENT} and a space HTTP/1.1\r\n\r\n".encode())
        assert b" 400 " in client.recv(100)
    assert PATIENT not in caplog.text


def test_slow_readers_do_not_hold_up_the_probes(serve, shelf):
    server, asked, answer = serve(), threading.Semaphore(0), threading.Event()

    def slowly():
        asked.release()
        answer.wait(120)
        return shelf.pipeline

    shelf.health = slowly
    with ThreadPoolExecutor(4) as readers:
        waiting = [readers.submit(server.get, "/api/health") for _ in range(4)]
        try:
            assert asked.acquire(timeout=120) and asked.acquire(timeout=120)
            assert (server.get("/healthz").status, server.get("/readyz").status) == (200, 200)
            assert not any(reply.done() for reply in waiting)
        finally:
            answer.set()
