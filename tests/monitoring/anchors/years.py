"""Years of patients whose outcomes come evenly, so that a test's figures owe nothing to luck."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit, ndtri

from calwatch.config import Config
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.verdicts.reporting import Surroundings, full_status
from calwatch.results import KeptResults
from tests.monitoring.wards import START, config, results_of, ward

RISKS = expit(-2 + ndtri((np.arange(10) + 0.5) / 10))


def learning(chart=None, **keys):
    """A monitor whose chart never leaves its baseline, so that only the warnings speak."""
    return config(chart={"baseline": 1_000_000} | (chart or {}), **keys)


def patients(days, level=1.0, slope=1.0, a_day=10):
    """From 1 January 2024. `level` may be a function of the day."""
    count = days * a_day
    day = np.arange(count) / a_day
    risk = np.resize(RISKS, count)
    truth = expit(-2 + slope * (logit(risk) + 2))
    truth *= risk.mean() / truth.mean() * (level(day) if callable(level) else level)
    due = (truth.reshape(-1, len(RISKS)).cumsum(axis=0) + np.linspace(0.05, 0.95, len(RISKS))).astype(int)
    outcome = np.diff(due, axis=0, prepend=0).ravel() > 0
    return replace(ward(count), time=START + (day * DAY).astype(np.int64), risk=risk, outcome=outcome)


class Followed:
    """One monitor over these episodes, whose status can be read as it was on any day."""

    def __init__(self, episodes, monitor=None, versions=None):
        self.monitor = monitor or learning()
        self.running = RunningMonitor(self.monitor)
        self.running.update(episodes[:100])
        self.rows = results_of(episodes, versions).rows

    def on(self, day=10_000, around=None):
        kept = KeptResults(self.rows[self.rows.opened < START + day * DAY])
        own_status = self.running.status(self.running.assess(kept))
        config = Config(monitors=[self.monitor])
        return full_status(own_status, around or Surroundings(), Rules.of(self.monitor), config)

    def kinds(self, day=10_000):
        return [notice.kind for notice in self.on(day).warnings]
