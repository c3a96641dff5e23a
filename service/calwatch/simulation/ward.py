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
"""A calibration curve, which turns the predicted log odds into the true ones."""


class Admissions(NamedTuple):
    """Some simulated patients, with an entry for each in every array."""

    log_odds: Floats
    """The log odds of the outcome, as the model predicts them."""
    treated: Mask
    outcome: Mask


@dataclass(frozen=True)
class Ward:
    """Patients who are scored once, and clinicians who decide once whether to treat them.

    The model's log odds are `mean + spread * case mix`. The log odds of treatment are `trust` times those,
    plus `eagerness`. A number may be an array with one for each admission, where it follows the patient or
    the date.

    >>> patients = Ward(mean=-2, spread=1, trust=1, eagerness=1).admit(np.random.default_rng(0), 10_000)
    >>> round(float(patients.treated.mean()), 1), round(float(patients.outcome.mean()), 1)
    (0.3, 0.2)
    """

    mean: float | Floats
    spread: float
    trust: float | Floats = 0
    """How closely treatment follows the model. At 0 clinicians ignore it."""
    eagerness: float | Floats = -math.inf
    """The log odds of treatment for a patient with a predicted risk of 0.5. By default nobody is treated."""
    case_mix: Callable[[np.random.Generator, int], Floats] = np.random.Generator.standard_normal
    """Draws how ill each of so many patients is, on a scale that `spread` multiplies."""

    def predict(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw the model's log odds for the next `count` patients."""
        return self.mean + self.spread * self.case_mix(rng, count)

    def chance_of_treatment(self, log_odds: Floats) -> Floats:
        chance: Floats = expit(self.trust * log_odds + self.eagerness)
        return chance

    def treat(self, rng: np.random.Generator, log_odds: Floats) -> Mask:
        """Draw which of the patients with these predicted log odds are treated."""
        return rng.random(len(log_odds)) < self.chance_of_treatment(log_odds)

    def admit(
        self, rng: np.random.Generator, count: int, decay: float | Floats = 0, benefit: float = 0
    ) -> Admissions:
        """Draw the next `count` patients, with their treatments and outcomes.

        The true log odds are the model's plus `decay`, less `benefit` for those who are treated.
        """
        log_odds = self.predict(rng, count)
        treated = self.treat(rng, log_odds)
        true_log_odds = log_odds + decay - benefit * treated
        return Admissions(log_odds, treated, draw_outcomes(rng, true_log_odds) == 1)

    def untreated(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw patients until `count` have gone untreated, and return the predicted log odds of those."""
        kept: Floats = np.empty(0)
        while len(kept) < count:
            log_odds = self.predict(rng, 2 * count)
            kept = np.concatenate([kept, log_odds[~self.treat(rng, log_odds)]])
        return kept[:count]

    def typical_risks(self, count: int, prevalence: float) -> Floats:
        """Return risks at evenly spaced quantiles of a normal case mix, moved to average `prevalence`."""
        log_odds = self.spread * ndtri((np.arange(count) + 0.5) / count)
        risks: Floats = expit(log_odds + _offset_for(prevalence, log_odds))
        return risks

    def treating(self, share: float, log_odds: Floats) -> Self:
        """Return a copy of the ward that is just eager enough to treat this share of these patients."""
        eagerness = _offset_for(share, self.trust * log_odds) if share else -math.inf
        return replace(self, eagerness=eagerness)


GENERAL_WARD = Ward(-2.8, 1.1, trust=1, eagerness=1.5)
"""Log odds with this spread give an area under the ROC curve of about 0.75."""


def _offset_for(mean: float, log_odds: Floats) -> float:
    """Find the number that, added to all these log odds, gives them this mean risk."""
    return float(brentq(lambda offset: float(expit(log_odds + offset).mean()) - mean, -800, 800))


def draw_outcomes(rng: np.random.Generator, true_log_odds: Floats) -> Floats:
    """Draw an outcome for each patient: 1 if it occurs, and 0 if not."""
    return (rng.random(len(true_log_odds)) < expit(true_log_odds)).astype(np.float64)


def changed(log_odds: Floats, first: int, curve: Curve) -> Floats:
    """Return true log odds that are the predicted ones before index `first`, and follow `curve` from it."""
    return np.concatenate([log_odds[:first], curve(log_odds[first:])])


def six_subgroups(rng: np.random.Generator, count: int) -> NDArray[np.bool_]:
    """Draw the members of six subgroups, as a row for each patient and a column for each subgroup.

    They are three sites with 10%, 30% and 60% of the patients, two sexes, and the oldest fifth.
    """
    site = rng.choice(3, count, p=[0.1, 0.3, 0.6])
    female = rng.random(count) < 0.5
    return np.column_stack([site == 0, site == 1, site == 2, female, ~female, rng.random(count) < 0.2])


def calibrated(log_odds: Floats) -> Floats:
    """The `Curve` of a model that is right."""
    return log_odds


def odds_times(ratio: float) -> Curve:
    """Return the `Curve` under which the true odds are `ratio` times the predicted ones."""
    return lambda log_odds: log_odds + math.log(ratio)


def slope_of(slope: float, about: float) -> Curve:
    """Return the `Curve` with this calibration slope, which leaves the log odds `about` as they are."""
    return lambda log_odds: about + slope * (log_odds - about)
