"""Recognisable ids and secrets go in by every door, and are looked for wherever anything comes out."""

import base64
import hmac
import json
import math
from types import SimpleNamespace

import psutil
import pytest

from tests.security import ward
from tests.servers import LocalRedis, Site

KEY, TOKEN, REDIS_PASSWORD = "pseudonym-secret-41d0", "token-secret-8c2e", "redis-secret-b7a9"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
PAGES = ("/", "/review", "/metrics", "/api/monitors", "/api/health")
PROBES = ("/healthz", "/readyz")
FAUST_ROUTES = ("/table", "/table/", "/router", "/router/", "/graph", "/graph/", "/stats", "/assignment/")

ID = ward.patient_id(99)
GOOD = ward.event(59, 2, model="sepsis", risk=0.2)
INVALID = [
    f"MSH|^~\\&|{ID}".encode(),
    f'{{"patient_id": "{ID}", "time": '.encode(),
    b"\xff\xfe" + ID.encode(),
    ID,
    [ID],
    {ID: ID},
    {"heartbeat": ID},
    GOOD | {"risk": 1.7},
    GOOD | {"risk": None, "label": ID},
    *(GOOD | {field: ID} for field in ("time", "risk", "recorded_at", "retracted", "covariates")),
    *(GOOD | {field: {ID: [ID]}} for field in ("patient_id", "encounter_id", "event_id", "model")),
    GOOD | {"patient_id": ID * 100},
]
IGNORED = [GOOD | {"model": ID, "event_id": None}]
LATE = ward.event(59, 2, code="antibiotics")


def found(text, haystack):
    """Whether the text is there in any of the forms that a program might write it."""
    forms = [text.encode(encoding) for encoding in ("utf-8", "utf-16-le", "utf-32-le")]
    forms += [text.encode().hex().encode()]
    # Base64 spells a text in three ways, by where it starts. Letters shared with its neighbours are cut.
    for shift in range(3):
        bits = 8 * (shift + len(text))
        forms.append(base64.b64encode(b" " * shift + text.encode())[math.ceil(8 * shift / 6) : bits // 6])
    return any(form.lower() in haystack.lower() for form in forms)


def whole_records(site, topic):
    return repr([(record.key, record.headers, record.value) for record in site.records(topic)]).encode()


@pytest.fixture(scope="module")
def run(kafka, local_redis, tmp_path_factory):
    """A worker that has been through it all, and what it gave out, by place."""
    folder = tmp_path_factory.mktemp("privacy")
    # The append-only file keeps every write, so it also shows what was stored only for a moment.
    arguments = ("--appendonly", "yes", "--appendfsync", "always", "--requirepass", REDIS_PASSWORD)
    with LocalRedis(folder / "redis", *arguments) as store, Site(folder, kafka, store) as site:
        (folder / "key").write_text(f"{KEY}\n")
        (folder / "token").write_text(f"{TOKEN}\n")
        site.configure(
            ward.MONITORS, pseudonym_key=None, pseudonym_key_file="key", redis={"retention": "90d"}
        )
        store.url = f"redis://:{REDIS_PASSWORD}@{store.address}/0"
        env = {"CALWATCH_REDIS__URL": store.url, "CALWATCH_HTTP__TOKEN_FILE": str(folder / "token")}
        worker = site.serve(env=env)

        stray = ward.event(0, -1000, model="sepsis", risk=0.2, covariates={"mrn": ID, ID: 1}, note=ID)
        site.send("predictions", stray | {"used_for_training": True, "model_version": ID})
        printed = [site.run("publish", *ward.file_options(folder), "--as-of", ward.END, env=env)]
        ward.await_alarm(site, lambda: json.loads(worker.get("/api/monitors", headers=BEARER).text))
        site.send_all("predictions", INVALID + IGNORED, key=ID.encode(), headers=[(ID, ID.encode())])
        site.send("treatments", LATE)
        letters = site.read("dead_letters", at_least=len(INVALID) + 1)

        report = folder / "report.html"
        printed += [
            site.run("check", "--connect", env=env),
            site.run("status", "--details", "--report", report, env=env),
        ]
        printed += [site.run("review", "--json", env=env), site.run("export", folder / "rows.csv", env=env)]
        paths = (*PAGES, *PROBES, f"/{ID}", f"/api/monitors?patient={ID}")
        replies = [worker.get(path, headers=headers) for path in paths for headers in (BEARER, {})]
        places = {
            "Redis": b"".join(file.read_bytes() for file in store.folder.rglob("*.aof")),
            "logs": worker.log.encode(),
            "HTTP": "".join(f"{reply.headers}{reply.text}" for reply in replies).encode(),
            "commands": "".join(done.stdout + done.stderr for done in printed).encode(),
            "report": report.read_bytes(),
            "export": (folder / "rows.csv").read_bytes(),
            "alarms": whole_records(site, "alarms"),
            "dead letters": whole_records(site, "dead_letters"),
        }
        yield SimpleNamespace(site=site, worker=worker, letters=letters, places=places)


@pytest.mark.parametrize("text", [ward.MARK, KEY, TOKEN, REDIS_PASSWORD])
def test_no_id_and_no_secret_comes_out_anywhere(run, text):
    assert all(run.places.values())
    assert [place for place, content in run.places.items() if found(text, content)] == []


def test_the_search_would_find_them(run):
    assert found(ward.MARK, whole_records(run.site, "predictions"))
    assert all(found(ward.MARK, base64.b64encode(b"x" * shift + ID.encode())) for shift in range(3))
    # What Redis holds is not compressed or wrapped: the pseudonym shows where the id would have.
    pseudonym = hmac.digest(KEY.encode(), ward.patient_id(1).encode(), "sha256")[:8]
    assert pseudonym[::-1] in run.places["Redis"]


def test_dead_letters_point_to_their_records_and_carry_no_payload(run):
    on_topic = {
        (record.topic, record.partition, record.offset): record.value
        for feed in ("predictions", "treatments")
        for record in run.site.records(feed)
    }
    pointed_to = {on_topic[letter["topic"], letter["partition"], letter["offset"]] for letter in run.letters}
    sent = {value if isinstance(value, bytes) else json.dumps(value).encode() for value in (*INVALID, LATE)}
    assert pointed_to == sent
    assert all(set(letter) == {"kind", "topic", "partition", "offset", "reason"} for letter in run.letters)


def test_with_a_token_only_the_probes_are_open(run):
    wrong = {"Authorization": f"Bearer {TOKEN[:-1]}"}
    for path in PAGES:
        assert [run.worker.get(path, headers=each).status for each in ({}, wrong, BEARER)] == [401, 401, 200]
    assert [run.worker.get(path).status for path in PROBES] == [200, 200]


def test_http_is_read_only_and_has_no_debugging_routes(run):
    for method in ("POST", "PUT", "PATCH", "DELETE"):
        assert {run.worker.get(path, headers=BEARER, method=method).status for path in PAGES + PROBES} == {
            405
        }
    assert {run.worker.get(path, headers=BEARER).status for path in FAUST_ROUTES} == {404}


def test_a_worker_listens_on_one_port_and_only_on_loopback(run):
    sockets = psutil.Process(run.worker.pid).net_connections()
    assert [each.laddr for each in sockets if each.status == "LISTEN"] == [("127.0.0.1", run.worker.port)]


def test_the_payload_is_opt_in_and_even_then_stays_out_of_redis(make_site, make_redis):
    store = make_redis("--appendonly", "yes", "--appendfsync", "always")
    site = make_site(store=store).configure(kafka={"dead_letter_payload": True})
    worker = site.serve()
    site.send("outcomes", INVALID[1])

    (letter,) = site.read("dead_letters", at_least=1)
    assert base64.b64decode(letter["payload_base64"]) == INVALID[1]
    written = b"".join(file.read_bytes() for file in store.folder.rglob("*.aof"))
    assert b"rejected" in written
    assert not found(ward.MARK, written + worker.log.encode())


@pytest.mark.parametrize("env", [{}, {"CALWATCH_PSEUDONYM_KEY": ""}])
def test_serve_does_not_start_without_a_pseudonym_key(site, env):
    done = site.configure(pseudonym_key=None).run("serve", env=env, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "pseudonym_key" in done.stderr
    assert site.keys() == []
