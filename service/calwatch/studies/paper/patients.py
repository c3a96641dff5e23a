"""The simulated patients of Feng et al., from the table in their appendix.

A patient has predictors X, which the model sees; a covariate X̃, which it does not; and a confounder U, which
only clinicians see. All are uniform on (-1, 1).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from calwatch.charts.calibration.regression import Regression
from calwatch.charts.sample import Floats
from calwatch.events.columns import Columns
from calwatch.simulation.ward import Ward

Model = Callable[[Floats], Floats]
"""Turns predictors, with a row for each patient, into risks or labels."""


class Propensity(NamedTuple):
    """One reason to treat, as the coefficients of its log odds. The paper calls them gamma."""

    prediction: float
    """The coefficient of logit(risk), or of a classifier's label."""
    covariate: float = 0
    confounder: float = 0
    intercept: float = 0


@dataclass(frozen=True)
class Untreated(Columns):
    """Patients who got standard care, with a row for each. `risk` is what the model predicted."""

    predictors: Floats
    covariate: Floats
    risk: Floats
    outcome: NDArray[np.bool_]


@dataclass(frozen=True)
class World:
    """How outcomes come about and who is treated, for as long as neither changes."""

    reasons_to_treat: tuple[Propensity, ...] = ()
    """A patient is treated if any of them comes up."""
    predictors: int = 8
    """How many predictors a patient has."""
    coefficients: tuple[float, ...] = (2, 1, 1, 1)
    """The coefficients of the first predictors in the outcome's log odds. The others have no effect."""
    covariate: float = 0
    """The coefficient of the covariate in those log odds."""
    confounder: float = 0
    """The coefficient of the confounder in those log odds."""
    intercept: float = 0
    risk_shift: tuple[float, ...] = ()
    """Coefficients of the first predictors, added to the risk itself."""
    labels: bool = False
    """Whether the model is a classifier."""

    def true_risk(self, predictors: Floats, covariate: Floats, confounder: Floats) -> Floats:
        """Return each patient's chance of the outcome under standard care."""
        log_odds = predictors[:, : len(self.coefficients)] @ self.coefficients + self.intercept
        risk = expit(log_odds + self.covariate * covariate + self.confounder * confounder)
        shifted: Floats = np.clip(risk + predictors[:, : len(self.risk_shift)] @ self.risk_shift, 0, 1)
        return shifted

    def untreated(self, rng: np.random.Generator, model: Model, count: int) -> Untreated:
        """Draw patients, whom the `model` scores, until `count` of them have got standard care."""
        found: list[Untreated] = []
        while sum(map(len, found)) < count:
            size = 3 * count + 10
            predictors = rng.uniform(-1, 1, (size, self.predictors))
            covariate, confounder = rng.uniform(-1, 1, (2, size))
            risk = model(predictors)
            outcome = rng.random(size) < self.true_risk(predictors, covariate, confounder)
            prediction = risk if self.labels else logit(risk.clip(1e-9, 1 - 1e-9))
            seen_by_clinicians = np.column_stack([prediction, covariate, confounder, np.ones(size)])
            is_untreated = np.ones(size, np.bool_)
            for reason in self.reasons_to_treat:
                is_untreated &= rng.random(size) >= expit(seen_by_clinicians @ reason)
            found.append(Untreated(predictors, covariate, risk, outcome)[is_untreated])
        return Untreated.concat(found)[:count]

    def before_deployment(self, rng: np.random.Generator, count: int) -> Untreated:
        """Draw patients to train on, from when there was no model for clinicians to act on."""
        predictors = rng.uniform(-1, 1, (count, self.predictors))
        covariate, confounder = rng.uniform(-1, 1, (2, count))
        outcome = rng.random(count) < self.true_risk(predictors, covariate, confounder)
        return Untreated(predictors, covariate, np.full(count, np.nan), outcome)


def locked_model(training: Untreated) -> Model:
    """Fit a logistic regression that is never retrained."""
    terms = np.vstack([training.predictors.T, np.ones(len(training))])
    fit = Regression(terms, training.outcome.astype(np.float64)).fit(firth=False)
    if fit is None:
        raise ValueError("the training patients are perfectly separated: train on more")
    slopes = fit.theta[:-1]
    intercept = fit.theta[-1]
    return lambda predictors: expit(predictors @ slopes + intercept)


def through_phases(rng: np.random.Generator, model: Model, phases: Sequence[tuple[World, int]]) -> Untreated:
    """Draw untreated patients from each world in turn. A phase is a world and its number of patients."""
    return Untreated.concat([world.untreated(rng, model, count) for world, count in phases if count])


def paper_ward(trust: float) -> Ward:
    """Return a ward with the paper's case mix, under a model that knows the true coefficients."""
    weights = np.array(World.coefficients, np.float64)

    def case_mix(rng: np.random.Generator, count: int) -> Floats:
        return rng.uniform(-1, 1, (count, len(weights))) @ weights

    return Ward(mean=0, spread=1, trust=trust, eagerness=0, case_mix=case_mix)
