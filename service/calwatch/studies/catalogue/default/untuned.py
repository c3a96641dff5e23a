"""Wards and changes that played no part in choosing `method: combined`, beside the paper's and ADWIN.

Intensive care has skewed log odds, the outcome in about a quarter of the untreated, and the default sizes: a
baseline of 1,000, a horizon of 9,000 and batches of 45. The clinic has the outcome in about 1%, and a
baseline of 2,500. ADWIN has no alpha, so its delta was set for each on simulations with no change. "Found"
leaves out runs with a false alarm before the change, and with no change it is the false-alarm rate. Times
count untreated episodes.
"""

import math

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.simulation.ward import Curve, Ward, calibrated, odds_times, slope_of
from calwatch.studies.rivals import Setting, comparison

_CENTRE = -1.0
"""The mean predicted log odds in intensive care."""


def _skewed(rng: np.random.Generator, count: int) -> Floats:
    """Draw a case mix with a mean of 0 and a variance of 1, and a long tail of very ill patients."""
    return (rng.gamma(4, size=count) - 4) / 2


def _creeping(log_odds: Floats) -> Floats:
    """The odds rise steadily, to 1.8 times the predicted ones at the period's end."""
    return log_odds + np.linspace(0, math.log(1.8), len(log_odds))


def _passing(log_odds: Floats) -> Floats:
    """The odds are 1.4 times the predicted ones for 600 episodes, and then as predicted again."""
    return log_odds + math.log(1.4) * (np.arange(len(log_odds)) < 600)


def _mixed_up(log_odds: Floats) -> Floats:
    """Every fifth patient's score is about somebody else."""
    return np.where(np.arange(len(log_odds)) % 5 == 0, np.roll(log_odds, 1), log_odds)


def _low_risks(log_odds: Floats) -> Floats:
    """The odds are 1.6 times the predicted ones, but only for risks under about 12%."""
    return log_odds + math.log(1.6) * (log_odds < -2)


INTENSIVE_CARE: dict[str, tuple[int, Curve]] = {
    "Odds creep up to 1.8 times from 1,500": (1500, _creeping),
    "Odds times 1.4 from 3,000 to 3,600": (3000, _passing),
    "A fifth of scores mixed up at 3,500": (3500, _mixed_up),
    "Slope 1.4 at 4,500": (4500, slope_of(1.4, _CENTRE)),
    "Low risks' odds times 1.6 at 5,000": (5000, _low_risks),
    "Odds times 0.6 at 7,000": (7000, odds_times(0.6)),
    "No change": (9000, calibrated),
}
CLINIC = {"Clinic, odds doubled at 4,500": (4500, odds_times(2)), "Clinic, no change": (9000, calibrated)}
SETTINGS = (
    Setting(
        Ward(_CENTRE, 1.3, trust=0.8, eagerness=-0.5, case_mix=_skewed),
        baseline=1000,
        horizon=9000,
        batch=45,
        changes=INTENSIVE_CARE,
        repeats=1,
        adwin_delta=0.085,
    ),
    Setting(
        Ward(-4.8, 0.9, trust=1.2, eagerness=3.5),
        baseline=2500,
        horizon=9000,
        batch=45,
        changes=CLINIC,
        repeats=1,
        adwin_delta=0.3,
    ),
)

STUDY = comparison("How soon does a period chart find a change that it was not tuned on?", 300, SETTINGS)
