"""Logistic regression by maximum likelihood, or with Firth's penalty.

A design `z` has one row for each term and one column for each episode, which keeps its sums contiguous.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from calwatch.charts.sample import Floats

# Keeps 1 / (p (1 - p)) finite whatever the coefficients.
_LARGEST_LOG_ODDS = 25.0
_MOST_STEPS = 100
_ERROR = 5e-8


class Fit(NamedTuple):
    theta: Floats
    information: Floats


def probability(log_odds: Floats) -> Floats:
    odds_against: Floats = np.exp(-log_odds.clip(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS))
    odds_against += 1
    return np.reciprocal(odds_against, out=odds_against)


def solve(information: Floats, right: Floats) -> Floats:
    """Solve a small positive definite system, several times faster than `numpy.linalg.solve` does."""
    _, solution, failed = dposv(information, right)
    return np.asarray(np.linalg.pinv(information, hermitian=True) @ right if failed else solution)


def fit_logistic(z: Floats, y: Floats, *, firth: bool, start: Floats | None = None) -> Fit | None:
    """Newton's method on standardised terms. None if there is no maximum, as under separation without Firth.

    >>> z = np.ones((1, 4))
    >>> float(probability(fit_logistic(z, np.zeros(4), firth=True).theta)[0].round(6))  # (0 + 1/2) / (4 + 1)
    0.1
    >>> fit_logistic(z, np.zeros(4), firth=False) is None
    True
    """
    theta = np.zeros(len(z)) if start is None else start
    for _ in range(_MOST_STEPS):
        p = probability(theta @ z)
        weighted = z * (p - p * p)
        curvature = information = weighted @ z.T
        residual, inexactness = y - p, 0.0
        if firth:
            leverage = np.einsum("ij,ij->j", np.dot(solve(information, np.eye(len(z))), z), weighted)
            residual += leverage * (0.5 - p)
            # Without the leverage here, the steps for a rare category overshoot and never settle.
            curvature = information + (weighted * leverage) @ z.T
            inexactness = leverage.max()
        gradient = z @ residual
        step = solve(curvature, gradient)
        size = np.abs(step).max()
        # What is left after a step is about its square, plus its share of the error in Firth's curvature.
        if size * (size + inexactness) < _ERROR:
            separated = not firth and np.linalg.eigvalsh(information)[0] < 1e-7
            return None if separated else Fit(theta + step, information)
        if size > 0.5:
            step = _uphill(z, y, theta, step, firth)
        theta = theta + step
    # Firth's maximum always exists, so slow progress towards it is no reason to give up.
    return Fit(theta, information) if firth else None


def log_likelihood(z: Floats, y: Floats, theta: Floats, *, firth: bool = False) -> float:
    log_odds = theta @ z
    total = float(y @ log_odds - np.logaddexp(0, log_odds).sum())
    if firth:
        p = probability(log_odds)
        total += float(np.linalg.slogdet((z * (p - p * p)) @ z.T)[1]) / 2
    return total


def _uphill(z: Floats, y: Floats, theta: Floats, step: Floats, firth: bool) -> Floats:
    """The step, halved until it no longer lowers the likelihood."""
    here = log_likelihood(z, y, theta, firth=firth)
    for _ in range(40):
        if log_likelihood(z, y, theta + step, firth=firth) >= here - 1e-9:
            break
        step = step / 2
    return step
