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
"""From predictors, a row for each patient, to risks or labels."""


class Propensity(NamedTuple):
    """One reason to treat, as coefficients of its log odds. The paper's gamma."""

    prediction: float
    """Of logit(risk), or of a classifier's label."""
    covariate: float = 0
    confounder: float = 0
    intercept: float = 0


@dataclass(frozen=True)
class Untreated(Columns):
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
    coefficients: tuple[float, ...] = (2, 1, 1, 1)
    """Of the first predictors, in the outcome's log odds. The others have none."""
    covariate: float = 0
    confounder: float = 0
    intercept: float = 0
    risk_shift: tuple[float, ...] = ()
    """Coefficients of the first predictors, added to the risk itself."""
    labels: bool = False
    """Whether the model is a classifier."""

    def true_risk(self, predictors: Floats, covariate: Floats, confounder: Floats) -> Floats:
        log_odds = predictors[:, : len(self.coefficients)] @ self.coefficients + self.intercept
        risk = expit(log_odds + self.covariate * covariate + self.confounder * confounder)
        shifted: Floats = np.clip(risk + predictors[:, : len(self.risk_shift)] @ self.risk_shift, 0, 1)
        return shifted

    def untreated(self, rng: np.random.Generator, model: Model, count: int) -> Untreated:
        """The next `count` patients who get standard care."""
        found: list[Untreated] = []
        while sum(map(len, found)) < count:
            size = 3 * count + 10
            predictors = rng.uniform(-1, 1, (size, self.predictors))
            covariate, confounder = rng.uniform(-1, 1, (2, size))
            risk = model(predictors)
            outcome = rng.random(size) < self.true_risk(predictors, covariate, confounder)
            prediction = risk if self.labels else logit(risk.clip(1e-9, 1 - 1e-9))
            seen = np.column_stack([prediction, covariate, confounder, np.ones(size)])
            spared = np.ones(size, np.bool_)
            for reason in self.reasons_to_treat:
                spared &= rng.random(size) >= expit(seen @ reason)
            found.append(Untreated(predictors, covariate, risk, outcome)[spared])
        return Untreated.concat(found)[:count]

    def before_deployment(self, rng: np.random.Generator, count: int) -> Untreated:
        """Patients to train on, from when there was no model for clinicians to act on."""
        predictors = rng.uniform(-1, 1, (count, self.predictors))
        covariate, confounder = rng.uniform(-1, 1, (2, count))
        outcome = rng.random(count) < self.true_risk(predictors, covariate, confounder)
        return Untreated(predictors, covariate, np.full(count, np.nan), outcome)


def locked_model(training: Untreated) -> Model:
    """A logistic regression that is never retrained."""
    terms = np.vstack([training.predictors.T, np.ones(len(training))])
    fit = Regression(terms, training.outcome.astype(np.float64)).fit(firth=False)
    if fit is None:
        raise ValueError("the training patients are perfectly separated: train on more")
    slopes, intercept = fit.theta[:-1], fit.theta[-1]
    return lambda predictors: expit(predictors @ slopes + intercept)


def through_phases(rng: np.random.Generator, model: Model, phases: Sequence[tuple[World, int]]) -> Untreated:
    """So many untreated patients from each world in turn."""
    return Untreated.concat([world.untreated(rng, model, count) for world, count in phases if count])


def paper_ward(trust: float) -> Ward:
    """The paper's case mix, under a model that knows the true coefficients."""
    weights = np.array(World.coefficients, np.float64)
    return Ward(0, 1, trust, 0, lambda rng, count: rng.uniform(-1, 1, (count, len(weights))) @ weights)
