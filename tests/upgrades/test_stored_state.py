"""State that a release wrote must open, whole, in every later one.

The files in `stored/` are never made again. For a new format, add one with
`python -m tests.upgrades.test_stored_state`.
"""

import base64
import gzip
import json
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from calwatch.events.inputs import FEEDS
from calwatch.simulation import hospital
from calwatch.stream.admin import actions
from calwatch.stream.store.state import FORMAT
from tests.servers import LocalRedis
from tests.stream.stepper import Stepper

STORED = Path(__file__).with_name("stored")
READ = {
    b"string": lambda redis, key: [redis.get(key)],
    b"list": lambda redis, key: redis.lrange(key, 0, -1),
    b"hash": lambda redis, key: [part for pair in redis.hgetall(key).items() for part in pair],
    b"zset": lambda redis, key: [
        part
        for member, score in redis.zrange(key, 0, -1, withscores=True)
        for part in (b"%d" % score, member)
    ],
}
WRITE = {"string": "SET", "list": "RPUSH", "hash": "HSET", "zset": "ZADD"}


def holds(found, expected):
    """Whether `found` has all that `expected` has. Releases add fields, and processors round apart."""
    if isinstance(expected, dict):
        return all(key in found and holds(found[key], value) for key, value in expected.items())
    if isinstance(expected, list):
        return len(found) == len(expected) and all(map(holds, found, expected))
    return found == (pytest.approx(expected, rel=1e-3) if isinstance(expected, float) else expected)


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_stored_state_opens_and_carries_on_as_it_would_have(store, version):
    saved = json.loads(gzip.decompress((STORED / f"format-{version}.json.gz").read_bytes()))
    for name, (kind, parts) in saved["keys"].items():
        store.redis.execute_command(WRITE[kind], f"{store.group}:{name}", *map(base64.b64decode, parts))
    # As after an upgrade, the configuration is checked against the stored one anew.
    store.redis.delete(f"{store.group}:settings")

    worker = Stepper(store, *saved["monitors"])
    assert holds(worker.status(), saved["status"])
    worker.ends.update({topic: {0: end} for topic, end in saved["ends"].items()})
    worker.send(*saved["later_events"])
    assert holds(worker.status(), saved["later_status"])
    assert not holds(worker.status(), saved["status"])
    assert holds(worker.outbox("alarms"), saved["later_alarms"])


def record(redis):
    """State with something in every kind of key, for each method, and what it leads to."""
    charts = [{"method": "combined"}, {"method": "score", "scale": "risk"}, {"method": "bayes"}]
    sizes = {"baseline": 150, "horizon": 500, "batch": 25, "sequences": 200}
    monitors = [
        {**hospital.monitors()[0], "name": chart["method"], "chart": {**sizes, **chart}}
        | ({} if chart["method"] == "combined" else {"subgroups": []})
        for chart in charts
    ]
    events = [
        (feed, {**record, "event_id": str(n)}) for n, (feed, record) in enumerate(hospital.events(1_200))
    ]
    worker = Stepper(SimpleNamespace(redis=redis, group="saved"), *monitors)
    worker.send(*events[:600])
    actions.restart(redis, worker.config, worker.config.monitors[1], "on call", "a note", None)
    worker.send(*events[600:3_000])
    worker.send(*events[3_000:3_100], ("outcomes", {"not": "an event"}))
    waiting = [worker.write(feed, [r for own, r in events[3_100:3_150] if own == feed]) for feed in FEEDS]
    worker.intake.store(waiting)

    saved = {"monitors": monitors, "status": worker.status(), "keys": {}}
    saved["ends"] = {topic: ends[0] for topic, ends in worker.ends.items()}
    for key in sorted(redis.keys()):
        parts = [base64.b64encode(part).decode() for part in READ[redis.type(key)](redis, key)]
        saved["keys"][key.decode().removeprefix("saved:")] = redis.type(key).decode(), parts
    later = [*events[3_150:], *((feed, {"heartbeat": hospital.END.isoformat()}) for feed in FEEDS)]
    worker.send(*later)
    return saved | {
        "later_events": later,
        "later_status": worker.status(),
        "later_alarms": worker.outbox("alarms"),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, LocalRedis(folder) as server:
        text = json.dumps(record(server.client()))
    with (STORED / f"format-{FORMAT}.json.gz").open("xb") as file:
        file.write(gzip.compress(text.encode(), mtime=0))
