"""What each format's Redis held, and what that led to.

The files in `dumps/` are never made again. For a new format, add one with `python -m tests.upgrades.stored`.
"""

import base64
import gzip
import json
import tempfile
from datetime import datetime, timedelta
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import ANY

import pytest

from calwatch.events.inputs import FEEDS
from calwatch.simulation import hospital
from calwatch.storage import FORMAT
from calwatch.stream.admin import actions
from calwatch.stream.store.results import sealed, writing
from tests.faults.trial import LOGGED, SCORED_ONCE, tried, with_logged_inputs, with_trials
from tests.results.rows import as_lists
from tests.servers import LocalRedis
from tests.stream.stepper import Stepper

STORED = Path(__file__).with_name("dumps")
READ = {
    b"string": lambda redis, key: [redis.get(key)],
    b"list": lambda redis, key: redis.lrange(key, 0, -1),
    b"hash": lambda redis, key: [part for pair in sorted(redis.hgetall(key).items()) for part in pair],
    b"zset": lambda redis, key: [
        part
        for member, score in redis.zrange(key, 0, -1, withscores=True)
        for part in (b"%d" % score, member)
    ],
}
WRITE = {"string": "SET", "list": "RPUSH", "hash": "HSET", "zset": "ZADD"}


def is_of_a_later_kind(item):
    """A warning or a page that the first release could not give."""
    return isinstance(item, dict) and item.get("kind") in ("not_watched", "miscalibrated", "scores_shifted")


def holds(found, expected, tolerance=1e-3):
    """Whether `found` has all that `expected` has. Releases add fields, and processors round apart."""
    if isinstance(expected, dict):
        # An alarm that this release raises has this release's words. One that was stored keeps its own.
        reworded = {"summary"} if "verdict" not in expected and found.get("verdict") else set()
        if expected.get("kind") == "treatment_timing":
            # It no longer speaks of a false alarm, which a calendar chart does not raise for it.
            reworded = {"message"}
        keys = expected.keys() - reworded
        return all(key in found and holds(found[key], expected[key], tolerance) for key in keys)
    if isinstance(expected, list):
        # A verdict now names what was looked at, where it claimed that nothing else had moved.
        expected = [item for item in expected if item != "Nothing else was seen to move at that time."]
        found, expected = (
            [item for item in each if not is_of_a_later_kind(item)] for each in (found, expected)
        )
        return len(found) == len(expected) and all(
            holds(*pair, tolerance) for pair in zip(found, expected, strict=True)
        )
    if isinstance(expected, str) and expected.startswith("Before the change it was"):
        # The same figure is now followed by its dates.
        return found.startswith(expected.removesuffix("."))
    return found == (
        pytest.approx(expected, rel=tolerance, abs=0) if isinstance(expected, float) else expected
    )


def but_for_corrections(status):
    """What an earlier release's status, or its list of alarms, says that a later one must still say.

    Its levels, measures and comparison were of the chart's memory, and are now of all the results. Under
    continuous follow-up, an alarm's level rests on other windows, and a band goes by the highest score. An
    alarm's size and severity allow for its overstating, and its next step says how to close it.
    """
    if isinstance(status, list):
        return [_alarm_but_for_corrections(alarm) for alarm in status]
    monitors = []
    for monitor in status["monitors"]:
        corrected = [
            "levels",
            "measures",
            "comparison",
            "alarm_sizes",
            *(["bands", "treated"] if monitor.get("days_at_risk") else []),
        ]
        kept = {key: value for key, value in monitor.items() if key not in corrected}
        if monitor.get("verdict") and monitor["verdict"]["kind"] == "alarm":
            kept["verdict"] = {"kind": "alarm"}
        else:
            kept.pop("verdict", None)
        monitors.append(kept | {"alarms": but_for_corrections(monitor["alarms"])})
    return status | {"monitors": monitors}


def _alarm_but_for_corrections(alarm):
    corrected = ["summary", "next_step"] if "next_step" in alarm else []
    if alarm.get("days_at_risk"):
        corrected += ["summary", "verdict"]
    return alarm | dict.fromkeys(corrected, ANY)


def restore(store, version):
    """Put a format's dump in place of all that the group holds, and return what was saved with it."""
    saved = json.loads(gzip.decompress((STORED / f"format-{version}.json.gz").read_bytes()))
    if keys := store.redis.keys(f"{store.group}:*"):
        store.redis.delete(*keys)
    for name, (kind, parts) in saved["keys"].items():
        store.redis.execute_command(WRITE[kind], f"{store.group}:{name}", *map(base64.b64decode, parts))
    return saved


def contents(store):
    return {
        key: READ[store.redis.type(key)](store.redis, key) for key in store.redis.keys(f"{store.group}:*")
    }


def a_long_stay(events):
    """Hourly scores from the first of these events on, which are enough to be sealed."""
    feed, first = next(event for event in events if event[0] == "predictions")
    times = (datetime.fromisoformat(first["time"]) + timedelta(hours=hour) for hour in range(300))
    return [
        (feed, first | {"patient_id": "long stay", "time": f"{time:%Y-%m-%dT%H:%M:%SZ}", "risk": 1 / (n + 9)})
        for n, time in enumerate(times)
    ]


def trials_of(worker):
    """By monitor, the opening, the arm and the challengers' scores of each episode, if it has a hold-out."""
    found = {}
    for monitor in (monitor for monitor in worker.config.monitors if monitor.hold_out):
        columns = as_lists(worker.reader.results(monitor).rows)
        names = [
            "opened",
            "arm",
            "switched_arm",
            *(name for name in columns if name.startswith("challengers")),
        ]
        found[monitor.name] = sorted(map(list, zip(*map(columns.get, names), strict=True)), key=repr)
    return found


def record(redis):
    """State with something in every kind of key, for each method, and what it leads to."""
    charts = [
        {"method": "combined"},
        {"method": "score", "scale": "risk", "wander": 0.1},
        {"method": "bayes"},
    ]
    sizes = {"baseline": 150, "horizon": 500, "batch": 25, "sequences": 200}
    monitors = [
        {**hospital.monitors(SCORED_ONCE)[0], "name": chart["method"], "chart": {**sizes, **chart}}
        | ({} if chart["method"] == "combined" else {"subgroups": []})
        for chart in charts
    ]
    timed = {"baseline": "150d", "horizon": "550d", "batch": "10d", "sequences": 200}
    monitors.append({**hospital.monitors()[0], "name": "continuous", "chart": timed, "groups": ["unit"]})
    calendar = {"batch": "10d", "sequences": 50, "false_pages": 3}
    monitors.append({**tried(monitors[0]), "name": "calendar", "chart": calendar, "features": LOGGED})
    of_one_version = {**tried(monitors[3]), "version": "1.*"}
    monitors.append({**of_one_version, "name": "calendar-continuous", "chart": calendar, "features": "all"})
    events = list(hospital.events(1_200, pathways=hospital.PATHWAYS[:1]))
    events = sorted(events + a_long_stay(events[5_990:]), key=lambda event: event[1]["time"])
    events = with_logged_inputs(events)
    events = [
        (feed, record | {"model_version": "1.0"} if "risk" in record else record) for feed, record in events
    ]
    events = [(feed, {**record, "event_id": str(n)}) for n, (feed, record) in enumerate(events)]
    worker = Stepper(SimpleNamespace(redis=redis, group="saved"), *monitors)
    worker.send(*with_trials(events[:1_200]))
    actions.restart(redis, worker.config, worker.config.monitors[1], "on call", "a note", None)
    worker.send(*with_trials(events[1_200:6_000]))
    worker.send(*with_trials(events[6_000:6_100]), ("outcomes", {"not": "an event"}))
    unjoined = with_trials(events[6_100:6_150])
    waiting = [worker.write(feed, [r for own, r in unjoined if own == feed]) for feed in FEEDS]
    worker.intake.store(waiting)

    saved = {"monitors": monitors, "status": worker.status(), "keys": {}}
    saved["results"] = [as_lists(worker.reader.results(monitor).rows) for monitor in worker.config.monitors]
    saved["ends"] = {topic: ends[0] for topic, ends in worker.ends.items()}
    for key in sorted(redis.keys()):
        parts = [base64.b64encode(part).decode() for part in READ[redis.type(key)](redis, key)]
        saved["keys"][key.decode().removeprefix("saved:")] = redis.type(key).decode(), parts
    later = [
        *with_trials(events[6_150:]),
        *((feed, {"heartbeat": hospital.END.isoformat()}) for feed in FEEDS),
    ]
    worker.send(*later)
    return saved | {
        "later_events": later,
        "later_status": worker.status(),
        "later_alarms": worker.outbox("alarms"),
        "later_trials": trials_of(worker),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, LocalRedis(folder) as server:
        # With smaller blocks, some results are sealed.
        sealed.ROWS_PER_BLOCK = writing.ROWS_PER_BLOCK = 300
        text = json.dumps(record(server.client()))
    with (STORED / f"format-{FORMAT}.json.gz").open("xb") as file:
        file.write(gzip.compress(text.encode(), mtime=0))
