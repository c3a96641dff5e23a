"""Monitors taken through every stage of their lives, by whichever release is on the path.

`python lives.py FILE` writes, for each life, the saved bytes before every stage and what the stage gave.
"""

import json
import pickle
import sys
from contextlib import suppress
from dataclasses import asdict, fields
from pathlib import Path

import numpy as np

from calwatch import ChartSettings, Monitor
from calwatch.config import Config, MonitorConfig
from calwatch.errors import InputError

try:
    from calwatch.episodes.episode import Episodes
    from calwatch.monitoring import RunningMonitor
except ImportError:  # 593ab5c
    from calwatch.episodes.fates import Episodes
    from calwatch.monitoring import Watch as RunningMonitor

try:
    from calwatch.episodes.rules import Rules
    from calwatch.monitoring.verdicts.reporting import Surroundings, full_status

    def status_of(monitor, config):
        worded = full_status(monitor.status(), Surroundings(), Rules.of(config), Config(monitors=[config]))
        return worded.model_copy(update={"verdict": None})
except ImportError:  # Up to 73df21b, a monitor worded its own warnings, and left the verdict to others.

    def status_of(monitor, config):
        return monitor.status()


HOUR = 3_600_000_000
SIZES = {"curve": "line", "baseline": 80, "horizon": 130, "batch": 20, "sequences": 200}
STRATIFIED = {"covariates": ["age", "unit"], "subgroups": [{"name": "icu", "where": {"unit": "icu"}}]}
LIVES = {
    "combined": ({}, STRATIFIED),
    "a baseline that runs on": ({"baseline": 7}, {}),
    "known": ({"known": {}, "baseline": 0}, {"covariates": ["age"]}),
    "spline, one-sided": ({"curve": "spline", "direction": "under_prediction"}, STRATIFIED),
    "score": ({"method": "score", "scale": "risk", "norm": "l2", "estimator": "mle"}, {}),
    "bayes": ({"method": "bayes"}, {}),
    "fails as it settles": ({"known": {"covariates": [1e6]}}, {"covariates": ["age"]}),
    "fails as it starts": ({"norm": "l2", "horizon": 9000, "batch": 1, "sequences": 50_000}, {}),
}
ENDS = [0, 5, 30, 60, 100, 111, 170, 260, 300, 380, 440, 520, 700, 720, 800, 900]
RESTARTS = {720: 650, 800: None}
"""After so many episodes, a restart from the time of this one."""


def ward():
    """The odds rise after 400 episodes. There is a new unit, text among the ages, and labels among risks."""
    rng, count = np.random.default_rng(0), ENDS[-1]
    row, log_odds = np.arange(count), rng.normal(-1, 1, count)
    outcome = rng.random(count) < 1 / (1 + np.exp(-log_odds - 2.5 * (row >= 400)))
    units = np.where((row > 250) & (row % 3 == 0), "new", rng.choice(["icu", "ward"], count)).tolist()
    ages = [age if age < 90 else ">89" for age in rng.integers(20, 95, count).tolist()]
    covariates = [json.dumps({"age": age, "unit": unit}) for age, unit in zip(ages, units, strict=True)]
    is_label, fate = row % 97 == 50, np.where(rng.random(count) < 0.15, 3, 6).astype(np.uint8)
    risk = np.where(is_label, 1, 1 / (1 + np.exp(-log_odds)))
    columns = [row * HOUR, fate, risk, is_label, outcome, np.array(covariates, object)]
    unknown = [np.zeros(count, np.uint64), np.zeros(count, np.uint8), np.empty((count, 0), np.float32)]
    return Episodes(*[*columns, *unknown][: len(fields(Episodes))])


def in_the_service(name, first=0, saved=None):
    """Yields the bytes before each stage from `first` on, and the stage's result."""
    chart, keys = LIVES[name]
    rules = {"treatment": {"codes": ["a"], "window": "1h"}, "outcome": {"codes": ["b"], "window": "1d"}}
    config = MonitorConfig(name="m", model="m", grace="1h", chart=SIZES | chart, **rules, **keys)
    monitor, episodes = RunningMonitor.from_bytes(saved, config) if saved else RunningMonitor(config), ward()
    for start, end in zip(ENDS[first:-1], ENDS[first + 1 :], strict=True):
        before, statuses, steps = monitor.to_bytes(), [status_of(monitor, config)], []
        if start in RESTARTS:
            with suppress(InputError):
                steps.append(monitor.restart(RESTARTS[start] and RESTARTS[start] * HOUR))
        steps.append(monitor.update(episodes[start:end]))
        outputs = [
            *statuses,
            status_of(monitor, config),
            *(each for s in steps for each in (*s.points, *s.alarms)),
        ]
        yield before, [output.model_dump(mode="json") for output in outputs]


def in_python(name, first=0, saved=None):
    """The same for the public `Monitor`."""
    monitor = Monitor.from_bytes(saved) if saved else Monitor(ChartSettings(**SIZES | LIVES[name][0]))
    episodes = ward()
    for start, end in zip(ENDS[first:-1], ENDS[first + 1 :], strict=True):
        before, rows = monitor.to_bytes(), episodes[start:end]
        if start in RESTARTS:
            monitor.restart()
        points = [asdict(point) for point in monitor.update(rows.risk, rows.outcome)]
        stands = [monitor.state, monitor.n, monitor.period, monitor.waiting, list(monitor.baseline)]
        yield before, [points, stands, monitor.alarm and asdict(monitor.alarm)]


CASES = [(in_the_service, name) for name in LIVES] + [(in_python, n) for n in LIVES if "fails" not in n]

if __name__ == "__main__":
    lives = {(live.__name__, name): list(live(name)) for live, name in CASES}
    Path(sys.argv[1]).write_bytes(pickle.dumps(lives))
