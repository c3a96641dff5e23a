"""Simulated untreated patients on whom the default chart is judged, and a monitor's verdict on them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from calwatch.charts.sample import Floats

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


def six_subgroups(rng: np.random.Generator, count: int) -> NDArray[np.bool_]:
    """Three sites with 10%, 30% and 60% of the patients, two sexes, and the oldest fifth."""
    site = rng.choice(3, count, p=[0.1, 0.3, 0.6])
    female = rng.random(count) < 0.5
    return np.column_stack([site == 0, site == 1, site == 2, female, ~female, rng.random(count) < 0.2])
