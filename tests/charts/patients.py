"""Simulated patients, and the methods that every common check runs over."""

import numpy as np

from calwatch.simulation.ward import Ward, draw_outcomes

SMALL = {"baseline": 100, "horizon": 95, "sequences": 200}

METHODS = {
    "combined": {},
    "combined-risk": {"scale": "risk"},
    "combined-spline": {"curve": "spline"},
    "combined-one-sided": {"tolerance": 1.2, "direction": "under_prediction"},
    "combined-known": {"known": {}, "baseline": 0},
    "score": {"method": "score", "estimator": "mle"},
    "score-risk-l2": {"method": "score", "scale": "risk", "norm": "l2"},
    "bayes": {"method": "bayes"},
    "bayes-risk": {"method": "bayes", "scale": "risk"},
    "bayes-known": {"method": "bayes", "known": {}, "baseline": 0},
}


def logit(p):
    return np.log(p / (1 - p))


def expit(x):
    return 1 / (1 + np.exp(-x))


def patients(count, *, seed=0, change=None, odds=1.0):
    """Risks and outcomes of a calibrated model, whose true odds are multiplied from index `change` on."""
    rng = np.random.default_rng(seed)
    log_odds = Ward(-0.8, 1).predict(rng, count)
    shift = 0 if change is None else np.log(odds) * (np.arange(count) >= change)
    return expit(log_odds), draw_outcomes(rng, log_odds + shift)
