"""`calwatch replay` of CSV files, start-up included, against one pass of the standard reader."""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import deque
from pathlib import Path

from benchmarks import ward

SMALL_BOOTSTRAP = {"method": "score", "alpha": 0.0025, "sequences": 2_000, "batch": 300}


def write(folder, count):
    for feed, columns in ward.events(count).items():
        with (folder / f"{feed}.csv").open("w", newline="") as file:
            csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])


def one_pass(folder):
    start = time.perf_counter()
    for feed in ward.FEEDS:
        with (folder / f"{feed}.csv").open(newline="") as file:
            deque(csv.reader(file), 0)
    return time.perf_counter() - start


def replay(folder, chart):
    """Seconds, and peak memory in GB."""
    (folder / "calwatch.yaml").write_text(json.dumps({"monitors": [ward.monitor(chart=chart)]}))
    files = [f"--{feed}={folder / feed}.csv" for feed in ward.FEEDS]
    # A child's peak memory starts from its parent's, so a small process stands between.
    measure = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    measure += "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    command = [
        sys.executable,
        "-m",
        "calwatch",
        "replay",
        f"--config={folder}/calwatch.yaml",
        "--json",
        *files,
    ]
    start = time.perf_counter()
    output = subprocess.run([sys.executable, "-c", measure, *command], capture_output=True, check=True).stdout
    seconds = time.perf_counter() - start
    status, peak = output.splitlines()
    assert not json.loads(status)["monitors"][0]["alarms"], "a false alarm cut the charting short"
    return seconds, int(peak) / (1e9 if os.uname().sysname == "Darwin" else 1e6)


def run():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write(folder, 100_000)
        tenth, _ = replay(folder, ward.DEFAULT_CHART)
        write(folder, 1_000_000)
        reader = min(one_pass(folder) for _ in range(3))
        seconds, peak = replay(folder, ward.DEFAULT_CHART)
        small, _ = replay(folder, SMALL_BOOTSTRAP)
        uncharted, _ = replay(folder, {"baseline": 1_000_000})
    return [
        ("`csv` reader over a million events, seconds", reader, ""),
        ("`replay` of them with the default chart, against the reader", seconds / reader, "at most 15"),
        ("The same with `score`, 2,000 sequences and batch 300", small / reader, "at most 15"),
        ("The same with nothing charted: start-up, reading and the join", uncharted / reader, ""),
        ("Peak memory with the default chart, GB", peak, "under 1"),
        ("A million events against 100,000", seconds / tenth, "at most 12"),
    ]
