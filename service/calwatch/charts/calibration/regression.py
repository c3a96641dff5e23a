"""Logistic and Poisson regression by maximum likelihood, or with Firth's penalty.

A design `z` has one row for each term and one column for each episode, which keeps its sums contiguous.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from calwatch.charts.sample import Floats

# Keeps 1 / (p (1 - p)) finite whatever the coefficients.
_LARGEST_LOG_ODDS = 25.0
# In outcomes for each window at risk, whatever the coefficients.
_LARGEST_LOG_HAZARD = 10.0
_LONGEST_HAZARD_STEP = 3.0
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


def mean(linear: Floats, exposure: Floats | None) -> Floats:
    """Expected outcomes: risks from log odds or, given time at risk, counts from log hazards."""
    if exposure is None:
        return probability(linear)
    hazard: Floats = np.exp(linear.clip(-_LARGEST_LOG_ODDS, _LARGEST_LOG_HAZARD))
    return exposure * hazard


def variance(expected: Floats, exposure: Floats | None) -> Floats:
    return expected - expected * expected if exposure is None else expected


class Regression(NamedTuple):
    """Logistic regression of `y` on `z` or, given `exposure`, Poisson regression."""

    z: Floats
    y: Floats
    exposure: Floats | None = None
    precision: Floats | None = None
    """For each term, that of a normal prior about 0 on its coefficient. 0 leaves it free."""

    def fit(self, *, firth: bool, start: Floats | None = None) -> Fit | None:
        """Newton's method on standardised terms, with the penalty of Firth (1993) if asked.

        None if there is no maximum, as under separation without that penalty.

        >>> nobody = Regression(np.ones((1, 4)), np.zeros(4))
        >>> float(probability(nobody.fit(firth=True).theta)[0].round(6))  # (0 + 1/2) / (4 + 1)
        0.1
        >>> nobody.fit(firth=False) is None
        True
        """
        z, y, exposure, precision = self
        theta = np.zeros(len(z)) if start is None else start
        for _ in range(_MOST_STEPS):
            p = mean(theta @ z, exposure)
            weighted = z * variance(p, exposure)
            curvature = information = self.with_prior(weighted @ z.T)
            residual, inexactness = y - p, 0.0
            if firth:
                leverage = np.einsum("ij,ij->j", np.dot(solve(information, np.eye(len(z))), z), weighted)
                if exposure is None:
                    residual += leverage * (0.5 - p)
                else:
                    # Half an outcome for each term would leave every hazard too high, so all but one half
                    # is taken back, in the manner of Puhr and others (2017).
                    residual += (leverage - p * ((leverage.sum() - 1) / p.sum())) / 2
                # Without the leverage here, the steps for a rare category overshoot and never settle.
                curvature = information + (weighted * leverage) @ z.T
                inexactness = leverage.max()
            gradient = z @ residual if precision is None else z @ residual - precision * theta
            step = solve(curvature, gradient)
            size = np.abs(step).max()
            # What is left after a step is about its square, plus its share of the error in Firth's curvature.
            if size * (size + inexactness) < _ERROR:
                separated = not firth and np.linalg.eigvalsh(information)[0] < 1e-7
                return None if separated else Fit(theta + step, information)
            if exposure is not None:
                # A hazard has no ceiling, so one long step can carry it beyond recovery.
                step *= _LONGEST_HAZARD_STEP / max(np.abs(step @ z).max(), _LONGEST_HAZARD_STEP)
            elif size > 0.5:
                step = self._uphill(theta, step, firth)
            theta = theta + step
        # Firth's maximum always exists, so slow progress towards it is no reason to give up.
        return Fit(theta, information) if firth else None

    def firth_theta(self) -> Floats:
        fit = self.fit(firth=True)
        assert fit is not None, "Firth's fit always exists"
        return fit.theta

    def log_likelihood(self, theta: Floats, *, firth: bool = False) -> float:
        z, y, exposure, precision = self
        linear = theta @ z
        spent = np.logaddexp(0, linear) if exposure is None else exposure * np.exp(linear.clip(max=700))
        total = float(y @ linear - spent.sum())
        if precision is not None:
            total -= float(precision @ theta**2) / 2
        if firth:
            information = self.with_prior((z * variance(mean(linear, exposure), exposure)) @ z.T)
            total += float(np.linalg.slogdet(information)[1]) / 2
        return total

    def with_prior(self, information: Floats) -> Floats:
        return information if self.precision is None else information + np.diag(self.precision)

    def _uphill(self, theta: Floats, step: Floats, firth: bool) -> Floats:
        """The step, halved until it no longer lowers the likelihood."""
        here = self.log_likelihood(theta, firth=firth)
        for _ in range(40):
            if self.log_likelihood(theta + step, firth=firth) >= here - 1e-9:
                break
            step = step / 2
        return step
