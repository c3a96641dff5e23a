"""What a chart made of simulated patients, and many such readings summed up."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from calwatch.charts import Monitor
from calwatch.charts.sample import Floats
from calwatch.config.chart import ChartSettings
from calwatch.simulation.estimates import Estimate, median, share
from calwatch.studies.tables import Row


class Reading(NamedTuple):
    """What one chart made of its first period.

    Times count episodes after the baseline, and are infinite if the period ended with no alarm.
    """

    alarm: float = math.inf
    """When the chart alarmed."""
    change: float = math.inf
    """When, by the alarm's estimate, the change came."""
    subgroup: int | None = None
    """The subgroup that the alarm named, if any."""


def seeded_monitor(rng: np.random.Generator, **chart: Any) -> Monitor:
    """Make a monitor with these keys of `chart`, and a seed for its bootstrap that is drawn from `rng`."""
    return Monitor(ChartSettings(**chart, seed=int(rng.integers(2**63))))


def first_period(
    monitor: Monitor, log_odds: Floats, outcome: Floats, subgroups: NDArray[np.bool_] | None = None
) -> Reading:
    """Give a monitor episodes until its alarm, the end of its first period, or the last episode.

    The arrays have all the episodes, of which the monitor may have had the first `monitor.n` already.
    """
    settings = monitor.settings
    while monitor.alarm is None and monitor.period == 1 and monitor.n < len(outcome):
        left = len(monitor.baseline) + settings.horizon - monitor.n
        stride = min(left, max(2 * settings.batch, settings.baseline - monitor.n))
        rows = slice(monitor.n, monitor.n + stride)
        members = None if subgroups is None else subgroups[rows]
        monitor.update(expit(log_odds[rows]), outcome[rows], subgroups=members)
    if monitor.alarm is None:
        return Reading()
    baseline = len(monitor.baseline)
    return Reading(monitor.alarm.n - baseline, monitor.alarm.change_n - 1 - baseline, monitor.alarm.subgroup)


def delays(readings: list[Reading], change: int) -> Floats:
    """Return the episodes from the `change` to the alarm, for the runs that had no false alarm before it."""
    alarms = np.array([reading.alarm for reading in readings])
    after: Floats = alarms[alarms > change] - change
    return after


def detection(readings: list[Reading], change: int) -> Row:
    """Return two cells of a table: the share of runs that found the `change`, and their median delay.

    Runs with a false alarm before the change are left out of both.
    """
    waits = delays(readings, change)
    is_found = np.isfinite(waits)
    return {"found": share(is_found), "median delay": median(waits[is_found])}


def alarmed(readings: list[Reading]) -> Estimate:
    """Estimate the share of runs that alarmed at any time."""
    return share([math.isfinite(reading.alarm) for reading in readings])
