"""Hospitals in which nothing moves but what a test says, and the charts that watch them."""

import numpy as np

from calwatch.simulation.ordinary import STILL, watching
from calwatch.simulation.watch import SimulatedWatch

CALENDAR = {"false_pages": 0.03, "sequences": 300}
PERIOD = {
    "fixed": {"baseline": 2_000, "horizon": 6_000, "batch": 200, "alpha": 0.01, "sequences": 3_000},
    "continuous": {"baseline": "35d", "horizon": "100d", "batch": "5d", "alpha": 0.01, "sequences": 2_000},
}


def watched(days, *changes, follow_up="fixed", chart=CALENDAR, a_day=60, seed=0, **keys):
    """Return a monitor that has not yet been given anything, and its patients."""
    rules = watching(follow_up, chart, **keys)
    patients = STILL.admit(np.random.default_rng(seed), a_day, days, rules).shifted(*changes)
    return SimulatedWatch(patients.facts(rules), rules, days), patients
