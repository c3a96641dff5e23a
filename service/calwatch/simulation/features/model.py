"""The true risk of the simulated hospital's patients, and the model that was fitted to it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from scipy.special import expit

from calwatch.charts.sample import Floats
from calwatch.simulation.features.inputs import BY_NAME, Values
from calwatch.simulation.features.patients import LoggedPatients
from calwatch.simulation.ordinary import MEAN_LOG_ODDS

BlankAs = Literal["zero", "mean"]

WEIGHTS = {"lactate": 0.5, "heart_rate": 0.25, "creatinine": 0.25, "oxygen": 0.4, "age": 0.2}
WEIGHTS |= {"respiratory_rate": 0.2, "systolic": -0.25, "temperature": 0.2, "white_cells": 0.15}
WEIGHTS |= {"bilirubin": 0.2, "platelets": -0.15, "alertness": 0.35, "glucose": 0.1}
"""The inputs that matter, with the true log odds for each standard deviation at a typical hospital."""

# The model and the truth both take a value as at most this many standard deviations from the mean.
_FURTHEST = 4
_SPREAD_OF_LOG_ODDS = 1.2
_NEWTON_STEPS = 6


@dataclass(frozen=True)
class RiskModel:
    """A logistic regression on the inputs in `WEIGHTS`, as they are logged, and the truth behind it."""

    means: Floats
    deviations: Floats
    true_weights: Floats
    """The intercept, and then a weight for each input."""
    fitted_weights: Floats
    blank_as: BlankAs

    @classmethod
    def develop(
        cls,
        rng: np.random.Generator,
        patients: LoggedPatients,
        blank_as: BlankAs,
        leans_on: Mapping[str, float],
    ) -> Self:
        """Draw a hospital's true weights, and fit the model to the true risks of these patients.

        The fit sees their blanks, filled in as they will be in use. So the model starts out calibrated.
        `leans_on` multiplies the true weights of some inputs, at the cost of the others.
        """
        true = np.column_stack([patients.true[name].ravel() for name in WEIGHTS]).astype(np.float64)
        weights = np.array(list(WEIGHTS.values())) * rng.uniform(0.7, 1.3, len(WEIGHTS))
        weights *= [leans_on.get(name, 1) for name in WEIGHTS]
        means = true.mean(axis=0)
        deviations = true.std(axis=0)
        weights *= _SPREAD_OF_LOG_ODDS / ((true - means) / deviations @ weights).std()
        true_weights = np.r_[MEAN_LOG_ODDS, weights]
        unfitted = cls(means, deviations, true_weights, true_weights, blank_as)

        risk = expit(unfitted.true_log_odds(patients)).ravel()
        design = unfitted._design(patients.logged).reshape(len(risk), -1)
        fitted = np.r_[MEAN_LOG_ODDS, np.zeros(len(WEIGHTS))]
        for _ in range(_NEWTON_STEPS):
            predicted = expit(design @ fitted)
            information = (design.T * predicted * (1 - predicted)) @ design
            fitted += np.linalg.solve(information, design.T @ (risk - predicted))
        return cls(means, deviations, true_weights, fitted, blank_as)

    def log_odds(self, patients: LoggedPatients) -> Floats:
        """Score the patients from their logged inputs."""
        return self._design(patients.logged) @ self.fitted_weights

    def true_log_odds(self, patients: LoggedPatients) -> Floats:
        """Return the patients' true log odds under each score, if they are not treated."""
        return self._design(patients.true) @ self.true_weights + patients.unexplained

    def _design(self, inputs: Mapping[str, Values]) -> Floats:
        """Standardise the inputs, and put them along a last axis after a column of ones."""
        design = np.ones((1 + len(WEIGHTS), *inputs["lactate"].shape))
        for place, name in enumerate(WEIGHTS):
            values = inputs[name]
            if known := len(BY_NAME[name].shares):
                # A category that the model has never seen is taken as its first, as one-hot coding does.
                values = np.where(values < known, values, 0)
            values = np.where(np.isnan(values), 0 if self.blank_as == "zero" else self.means[place], values)
            design[1 + place] = (values - self.means[place]) / self.deviations[place]
        return np.moveaxis(design.clip(-_FURTHEST, _FURTHEST), 0, -1)
