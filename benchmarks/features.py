"""`replay` and `diagnose` of scores that have 50 features. It needs 4 GB of disk."""

import json
import tempfile
import time
from datetime import UTC
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks.commands import one_pass, python, replay
from benchmarks.workloads import hospital, ward
from calwatch.config import Config
from calwatch.events.times import given_time
from calwatch.extracts.recording import read_recording
from calwatch.extracts.reviewing import join_recording
from calwatch.monitoring.diagnosis.diagnosing import diagnose
from calwatch.progress import silently

FEATURES = 50
_FOLLOW_UPS = ("fixed", "continuous")
_DAYS_RESCORED = 90
# Of the ward's events, about 74% are scores. So there are 100,000 to diagnose.
_EVENTS = 1_000_000
_EVENTS_TO_DIAGNOSE = 135_000
_SINCE = ward.day(240)


def write_scored_once(folder, count):
    for feed, columns in ward.events(count).items():
        table = pa.table(columns)
        if feed == "predictions":
            table = hospital.with_features(table, FEATURES, np.random.default_rng(1))
        hospital.write_csv(folder / f"{feed}.csv", [table])


def monitor(follow_up):
    """It has the default chart, with a baseline that leaves most of 90 days to be charted."""
    return hospital.monitor(follow_up) | {"chart": {"baseline": "30d"}, "features": "all"}


def _replays(folder, words, runs):
    """The reader and `replay` are each given the best of so many `runs`."""
    reader = min(one_pass(folder) for _ in range(runs))
    yield f"`csv.reader` over {words}, with {FEATURES} features, seconds", reader, ""
    for kind in _FOLLOW_UPS:
        cost = min(replay(folder, monitor(kind)) for _ in range(runs))
        yield f"`replay` of it under `{kind}`, against the reader", cost.seconds / reader, "at most 1.5"
        yield "The same in CPU time, of both cores", cost.cpu / reader, ""
        yield "Its peak memory, GB", cost.gigabytes, "under 1"
    without = replay(folder, monitor("fixed") | {"features": []})
    yield "The same file under `fixed` with no `features`, against the reader", without.seconds / reader, ""


def _diagnose_alone(folder, settings):
    """Seconds for the function, given the results."""
    config = Config(monitors=[settings])
    files = {feed: [folder / f"{feed}.csv"] for feed in ward.FEEDS}
    joined = []
    join_recording(config, read_recording(config, files, None, False, print), silently, joined.append)
    since = given_time("since", _SINCE, UTC)
    start = time.perf_counter()
    found = diagnose(joined[0].results, config.monitors[0], UTC, 10, since=since, since_from="given")
    seconds = time.perf_counter() - start
    assert found.features == FEATURES
    return seconds


def _diagnoses(folder):
    reader = min(one_pass(folder) for _ in range(3))
    yield "`csv.reader` over 100,000 patients scored once, seconds", reader, ""
    for kind in _FOLLOW_UPS:
        settings = monitor(kind)
        (folder / "calwatch.yaml").write_text(json.dumps({"monitors": [settings]}))
        files = [f"--{feed}={folder / feed}.csv" for feed in ward.FEEDS]
        options = [f"--config={folder}/calwatch.yaml", f"--since={_SINCE[:10]}", "--json", *files]
        cost, _ = python("-m", "calwatch", "diagnose", settings["name"], *options)
        alone = min(_diagnose_alone(folder, settings) for _ in range(2))
        yield f"Diagnosing their results under `{kind}`, against the reader", alone / reader, "under 1.5"
        yield "`calwatch diagnose`, which also starts, reads and joins", cost.seconds / reader, "under 1.5"
        yield "The same in seconds", cost.seconds, ""


def run():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        hospital.write(folder, _DAYS_RESCORED, features=FEATURES)
        scores = _DAYS_RESCORED * hospital.BEDS * hospital.SCORES_A_DAY
        words = f"{_DAYS_RESCORED} days of a hospital that rescores, {scores:,} scores"
        yield from _replays(folder, words, runs=2)
        write_scored_once(folder, _EVENTS)
        yield from _replays(folder, f"{_EVENTS:,} events of patients scored once", runs=1)
        write_scored_once(folder, _EVENTS_TO_DIAGNOSE)
        yield from _diagnoses(folder)
