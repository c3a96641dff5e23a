"""Times `calwatch replay` and its baselines as whole commands, start-up included."""

import csv
import json
import subprocess
import sys
import time
from collections import deque
from typing import NamedTuple

from benchmarks.workloads import ward

# A child's peak memory starts from its parent's, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6))
"""


class Cost(NamedTuple):
    seconds: float
    cpu: float
    gigabytes: float


def one_pass(folder):
    """Seconds for the standard reader to go through the three files."""
    start = time.perf_counter()
    for feed in ward.FEEDS:
        with (folder / f"{feed}.csv").open(newline="") as file:
            deque(csv.reader(file), 0)
    return time.perf_counter() - start


def python(*arguments, interpreter=sys.executable):
    """The cost, and what it printed."""
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", _MEASURE, interpreter, *arguments], capture_output=True)
    seconds = time.perf_counter() - start
    assert not done.returncode, done.stderr.decode()
    *printed, used = done.stdout.splitlines()
    return Cost(seconds, *map(float, used.split())), b"".join(printed)


def replay(folder, monitor):
    (folder / "calwatch.yaml").write_text(json.dumps({"monitors": [monitor]}))
    files = [f"--{feed}={folder / feed}.csv" for feed in ward.FEEDS]
    cost, status = python("-m", "calwatch", "replay", f"--config={folder}/calwatch.yaml", "--json", *files)
    assert not json.loads(status)["monitors"][0]["alarms"], "a false alarm cut the charting short"
    return cost
