"""The routes that show a whole fleet: 200 monitors, each with a year of history."""

import gc
import json
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from benchmarks.review import cpu_seconds
from calwatch.simulation.feeds.hospital import SendingHospital
from calwatch.stream.admin.reader import Reader
from calwatch.web.metrics import render_metrics
from calwatch.web.report import render_overview
from tests.servers import LocalRedis
from tests.stream.stepper import Stepper

MONITORS = 200
DAYS = 365
HOSPITAL = SendingHospital(patients=20)


def fleet(redis, history):
    """Run one monitor for a year, and copy what Redis holds of it under every other name."""
    monitors = [HOSPITAL.monitor() | {"name": f"m{number}"} for number in range(MONITORS)]
    worker = Stepper(SimpleNamespace(redis=redis, group="fleet"), monitors[0])
    for day in range(0, DAYS, 73):
        worker.send(*history.arriving(day, day + 73))
    worker.reconfigure(*monitors)
    state = json.loads(redis.get(worker.keys.state))
    originals = [key.decode() for key in redis.scan_iter("fleet:*:m0") if b":definition:" not in key]
    for name in (monitor["name"] for monitor in monitors[1:]):
        state["monitors"][name] = state["monitors"]["m0"]
        for key in originals:
            redis.copy(key, key.removesuffix("m0") + name, replace=True)
    redis.set(worker.keys.state, json.dumps(state))
    return worker


def run():
    history = HOSPITAL.draw(np.random.default_rng(0), DAYS + 2)
    with tempfile.TemporaryDirectory() as folder, LocalRedis(Path(folder)) as store:
        worker = fleet(store.client(), history)
        config = worker.config
        reader = Reader(worker.redis, config)
        routes = {
            "/api/monitors": reader.status_json,
            "/metrics": lambda: render_metrics(reader.status(charts=False), reader.health(), config),
            "/": lambda: render_overview(reader.status(charts=False), config, reader.health()),
        }
        # Garbage is collected at a worker's pace.
        thresholds = gc.get_threshold()
        gc.set_threshold(100_000, 20, 100)
        try:
            worker.send(*history.arriving(DAYS, DAYS + 0.5))
            whole = cpu_seconds(lambda: reader.status(charts=True).model_dump_json())
            yield f"Making every status and series of {MONITORS} monitors, CPU seconds", whole, ""
            yield (
                "The first `/api/monitors` of a day, against that",
                cpu_seconds(reader.status_json) / whole,
                "",
            )
            worker.send(*history.arriving(DAYS + 0.5, DAYS + 0.75))
            for route, answer in routes.items():
                yield (
                    f"`{route}` after more events, against that",
                    cpu_seconds(answer) / whole,
                    "at most 0.25",
                )
        finally:
            gc.set_threshold(*thresholds)
