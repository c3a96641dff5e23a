"""Risk models that are retrained while they are monitored."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from scipy.special import expit, log_expit, softmax

from calwatch.charts.sample import Floats
from calwatch.studies.paper.patients import Untreated, World


class Learner(Protocol):
    """A risk model that can be retrained."""

    def predict(self, predictors: Floats) -> Floats:
        """Return a risk for each row of predictors."""

    def learn(self, patients: Untreated) -> None:
        """Retrain with more patients."""


def while_retraining(
    rng: np.random.Generator,
    learner: Learner,
    phases: Sequence[tuple[World, int]],
    every: int,
    supply: int = 1,
) -> Untreated:
    """Draw the patients to monitor, with the risks that a learner gives them as it is retrained.

    `phases` are the worlds in turn, each with its number of monitored patients. After `every` such patients,
    the learner gets `supply` times as many others to train on.
    """
    monitored = []
    training = None
    for world, count in phases:
        for _ in range(count // every):
            if training is not None:
                learner.learn(training)
            patients = world.untreated(rng, learner.predict, (1 + supply) * every)
            monitored.append(patients[:every])
            training = patients[every:]
    return Untreated.concat(monitored)


class Refitted:
    """A scikit-learn classifier, fitted anew each time on all the training patients so far."""

    def __init__(self, classifier: Any, first: Untreated) -> None:
        self._classifier = classifier
        self._seen = first[:0]
        self.learn(first)

    def predict(self, predictors: Floats) -> Floats:
        return np.asarray(self._classifier.predict_proba(predictors)[:, 1])

    def learn(self, patients: Untreated) -> None:
        self._seen = Untreated.concat([self._seen, patients])
        self._classifier.fit(self._seen.predictors, self._seen.outcome)


class WeightedForecaster:
    """An exponentially weighted average of logistic regressions, under log loss with a learning rate of 1.

    Each expert learns online, by one Newton step for each batch. Now and then the first expert, which
    remembers everything, gets a copy that keeps its coefficients and its weight but forgets how sure it was
    of them. That copy gains weight if the world has changed.
    """

    _NEW_EXPERT_EVERY = 50
    """In training patients."""

    def __init__(self, first: Untreated) -> None:
        # Each array has a row for each expert. A new expert's precision is that of a standard normal prior.
        self._unsure = np.eye(first.predictors.shape[1] + 1)[None]
        self._coefficients = np.zeros(self._unsure.shape[:2])
        self._precision = self._unsure.copy()
        self._log_weight = np.zeros(1)
        for start in range(0, len(first), 10):
            self._newton_step(first[start : start + 10])
        self._since_new_expert = 0

    def predict(self, predictors: Floats) -> Floats:
        risk: Floats = softmax(self._log_weight) @ expit(self._coefficients @ _with_intercept(predictors).T)
        return risk

    def learn(self, patients: Untreated) -> None:
        self._newton_step(patients)
        self._since_new_expert += len(patients)
        if self._since_new_expert >= self._NEW_EXPERT_EVERY:
            self._since_new_expert = 0
            self._coefficients = np.concatenate([self._coefficients, self._coefficients[:1]])
            self._log_weight = np.concatenate([self._log_weight, self._log_weight[:1]])
            self._precision = np.concatenate([self._precision, self._unsure])

    def _newton_step(self, patients: Untreated) -> None:
        """Weigh each expert by how well it predicted these patients, and then let it learn from them."""
        terms = _with_intercept(patients.predictors)
        log_odds = self._coefficients @ terms.T
        self._log_weight += log_expit(np.where(patients.outcome, log_odds, -log_odds)).sum(axis=1)
        risk = expit(log_odds)
        self._precision += terms.T * (risk * (1 - risk))[:, None] @ terms
        gradient = (patients.outcome - risk) @ terms
        self._coefficients += np.linalg.solve(self._precision, gradient[:, :, None])[:, :, 0]


def _with_intercept(predictors: Floats) -> Floats:
    return np.column_stack([predictors, np.ones(len(predictors))])
