"""The simulated ward: who is admitted, whom clinicians treat, and what happens to them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import expit, ndtri

from calwatch.charts.sample import Floats

Mask = NDArray[np.bool_]
Curve = Callable[[Floats], Floats]
"""From the predicted log odds to the true ones."""


class Admissions(NamedTuple):
    log_odds: Floats
    """As the model predicts them."""
    treated: Mask
    outcome: Mask


@dataclass(frozen=True)
class Ward:
    """A model's log odds are mean + spread * case mix, and those of treatment trust * that + eagerness.

    A number may be an array with one for each admission, where it follows the patient or the date.

    >>> patients = Ward(mean=-2, spread=1, trust=1, eagerness=1).admit(np.random.default_rng(0), 10_000)
    >>> round(float(patients.treated.mean()), 1), round(float(patients.outcome.mean()), 1)
    (0.3, 0.2)
    """

    mean: float | Floats
    spread: float
    trust: float | Floats = 0
    eagerness: float | Floats = -math.inf
    case_mix: Callable[[np.random.Generator, int], Floats] = np.random.Generator.standard_normal

    def predict(self, rng: np.random.Generator, count: int) -> Floats:
        """The model's log odds for the next `count` patients."""
        return self.mean + self.spread * self.case_mix(rng, count)

    def chance_of_treatment(self, log_odds: Floats) -> Floats:
        chance: Floats = expit(self.trust * log_odds + self.eagerness)
        return chance

    def treat(self, rng: np.random.Generator, log_odds: Floats) -> Mask:
        return rng.random(len(log_odds)) < self.chance_of_treatment(log_odds)

    def admit(
        self, rng: np.random.Generator, count: int, decay: float | Floats = 0, benefit: float = 0
    ) -> Admissions:
        """The true log odds are the model's plus `decay`, and less `benefit` for those who are treated."""
        log_odds = self.predict(rng, count)
        treated = self.treat(rng, log_odds)
        return Admissions(log_odds, treated, draw_outcomes(rng, log_odds + decay - benefit * treated) == 1)

    def untreated(self, rng: np.random.Generator, count: int) -> Floats:
        """The predicted log odds of the next `count` patients who go untreated."""
        kept: Floats = np.empty(0)
        while len(kept) < count:
            log_odds = self.predict(rng, 2 * count)
            kept = np.concatenate([kept, log_odds[~self.treat(rng, log_odds)]])
        return kept[:count]

    def typical_risks(self, count: int, prevalence: float) -> Floats:
        """Evenly spaced quantiles of a normal case mix, moved to have this mean risk."""
        log_odds = self.spread * ndtri((np.arange(count) + 0.5) / count)
        risks: Floats = expit(log_odds + _offset_for(prevalence, log_odds))
        return risks

    def treating(self, share: float, log_odds: Floats) -> Self:
        """The same ward, just eager enough to treat this share of these patients."""
        return replace(self, eagerness=_offset_for(share, self.trust * log_odds) if share else -math.inf)


GENERAL_WARD = Ward(-2.8, 1.1, trust=1, eagerness=1.5)
"""Log odds with this spread give an area under the ROC curve of about 0.75."""


def _offset_for(mean: float, log_odds: Floats) -> float:
    return float(brentq(lambda offset: float(expit(log_odds + offset).mean()) - mean, -800, 800))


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


def calibrated(log_odds: Floats) -> Floats:
    return log_odds


def odds_times(ratio: float) -> Curve:
    return lambda log_odds: log_odds + math.log(ratio)


def slope_of(slope: float, about: float) -> Curve:
    return lambda log_odds: about + slope * (log_odds - about)
