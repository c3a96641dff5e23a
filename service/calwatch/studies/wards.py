"""Simulated untreated patients on whom the default chart is judged, and a monitor's verdict on them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from calwatch.charts import Monitor
from calwatch.charts.sample import Floats
from calwatch.config.chart import ChartSettings
from calwatch.studies.tables import Estimate, Row, median, share

Curve = Callable[[Floats], Floats]
"""From the predicted log odds to the true ones."""


def calibrated(log_odds: Floats) -> Floats:
    return log_odds


def odds_times(ratio: float) -> Curve:
    return lambda log_odds: log_odds + math.log(ratio)


def slope_of(slope: float, about: float) -> Curve:
    return lambda log_odds: about + slope * (log_odds - about)


@dataclass(frozen=True)
class Ward:
    """Who is admitted and who is treated: the chance of treatment is expit(trust * logit f + eagerness)."""

    admit: Callable[[np.random.Generator, int], Floats]
    trust: float
    eagerness: float

    def untreated(self, rng: np.random.Generator, count: int) -> Floats:
        """The predicted log odds of the next `count` patients who go untreated."""
        kept: Floats = np.empty(0)
        while len(kept) < count:
            log_odds = self.admit(rng, 2 * count)
            treated = rng.random(2 * count) < expit(self.trust * log_odds + self.eagerness)
            kept = np.concatenate([kept, log_odds[~treated]])
        return kept[:count]


def normal_ward(mean: float, spread: float, trust: float, eagerness: float) -> Ward:
    return Ward(lambda rng, count: rng.normal(mean, spread, count), trust, eagerness)


def paper_ward(trust: float) -> Ward:
    return Ward(lambda rng, count: rng.uniform(-1, 1, (count, 4)) @ np.array([2.0, 1, 1, 1]), trust, 0)


GENERAL_WARD = normal_ward(-2.8, 1.1, trust=1, eagerness=1.5)


def draw_outcomes(rng: np.random.Generator, true_log_odds: Floats) -> Floats:
    return (rng.random(len(true_log_odds)) < expit(true_log_odds)).astype(np.float64)


def changed(log_odds: Floats, first: int, curve: Curve) -> Floats:
    """True log odds that are the predicted ones before index `first`, and follow `curve` from there."""
    return np.concatenate([log_odds[:first], curve(log_odds[first:])])


class Verdict(NamedTuple):
    """Times count episodes after the baseline, and are infinite if the first period ended quietly."""

    alarm: float = math.inf
    change: float = math.inf
    subgroup: int | None = None


def seeded_monitor(rng: np.random.Generator, **chart: Any) -> Monitor:
    return Monitor(ChartSettings(**chart, seed=int(rng.integers(2**63))))


def first_period(
    monitor: Monitor, log_odds: Floats, outcome: Floats, subgroups: NDArray[np.bool_] | None = None
) -> Verdict:
    """Carry on from episode `monitor.n` until the alarm, the first period's end, or the last episode."""
    settings = monitor.settings
    while monitor.alarm is None and monitor.period == 1 and monitor.n < len(outcome):
        left = len(monitor.baseline) + settings.horizon - monitor.n
        stride = min(left, max(2 * settings.batch, settings.baseline - monitor.n))
        rows = slice(monitor.n, monitor.n + stride)
        members = None if subgroups is None else subgroups[rows]
        monitor.update(expit(log_odds[rows]), outcome[rows], subgroups=members)
    if monitor.alarm is None:
        return Verdict()
    baseline = len(monitor.baseline)
    return Verdict(monitor.alarm.n - baseline, monitor.alarm.change_n - 1 - baseline, monitor.alarm.subgroup)


def six_subgroups(rng: np.random.Generator, count: int) -> NDArray[np.bool_]:
    """Three sites with 10%, 30% and 60% of the patients, two sexes, and the oldest fifth."""
    site = rng.choice(3, count, p=[0.1, 0.3, 0.6])
    female = rng.random(count) < 0.5
    return np.column_stack([site == 0, site == 1, site == 2, female, ~female, rng.random(count) < 0.2])


def delays(verdicts: list[Verdict], change: int) -> Floats:
    """Episodes from the change to the alarm, for the runs that had no false alarm before it."""
    alarms = np.array([verdict.alarm for verdict in verdicts])
    after: Floats = alarms[alarms > change] - change
    return after


def detection(verdicts: list[Verdict], change: int) -> Row:
    """The share of those runs that found the change, and their median delay."""
    waits = delays(verdicts, change)
    return {"found": share(np.isfinite(waits)), "median delay": median(waits[np.isfinite(waits)])}


def alarmed(verdicts: list[Verdict]) -> Estimate:
    return share([math.isfinite(verdict.alarm) for verdict in verdicts])
