"""The memory of `publish` and `plan`, which sort their files on disk, as the files grow."""

import json
import tempfile
from pathlib import Path

from benchmarks.commands import python
from benchmarks.workloads import hospital, ward

_DAYS = (30, 120)
# All that `calwatch publish` does but hand the records to Kafka, which has at most 5,000 at a time.
_PUBLISH = """
import collections, pathlib, sys
from calwatch.cli.commands.publish import _read_to_send
from calwatch.cli.options import read_config
folder = pathlib.Path(sys.argv[1])
files = {feed: [folder / f"{feed}.csv"] for feed in sys.argv[2:]}
collections.deque(_read_to_send(read_config(folder / "calwatch.yaml"), files, None, False).in_time_order(), 0)
"""


def peaks(folder, days):
    """The peak memory of the two commands, in GB."""
    hospital.write(folder, days)
    config = folder / "calwatch.yaml"
    config.write_text(json.dumps({"monitors": [hospital.monitor("fixed")]}))
    publish, _ = python("-c", _PUBLISH, str(folder), *ward.FEEDS)
    options = [f"--config={config}", f"--predictions={folder}/predictions.csv", "--runs=1"]
    plan, _ = python("-m", "calwatch", "plan", *options)
    return publish.gigabytes, plan.gigabytes


def run():
    with tempfile.TemporaryDirectory() as name:
        short, long = (peaks(Path(name), days) for days in _DAYS)
    for command, few, many in zip(("publish", "plan"), short, long, strict=True):
        yield f"Peak memory of `{command}` for {_DAYS[1]} days of a hospital's scores, GB", many, "under 1"
        yield f"That against {_DAYS[0]} days", many / few, "about 1"
