"""Logistic and Poisson regression by maximum likelihood, or with Firth's penalty.

A design `z` has one row for each term and one column for each episode, which keeps its sums contiguous.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from calwatch.charts.families.bernoulli import BERNOULLI
from calwatch.charts.families.family import Family
from calwatch.charts.sample import Floats

_MOST_STEPS = 100
# A fit has converged once its coefficients are about this near to the maximum.
_ERROR = 5e-8
# With less information than this in some direction, the outcomes are separated and the fit is running away.
_LEAST_INFORMATION = 1e-7


class Fit(NamedTuple):
    """Fitted coefficients, and their Fisher information, any prior's included."""

    theta: Floats
    information: Floats


def solve(information: Floats, right: Floats) -> Floats:
    """Solve a small positive definite system, several times faster than `numpy.linalg.solve` does."""
    _, solution, failed = dposv(information, right)
    if failed:
        solution = np.linalg.pinv(information, hermitian=True) @ right
    return np.asarray(solution)


class Regression(NamedTuple):
    """The regression of the outcomes `y` on the design `z`. It is logistic unless `family` says otherwise."""

    z: Floats
    y: Floats
    family: Family = BERNOULLI
    precision: Floats | None = None
    """For each term, the precision of a normal prior about 0 on its coefficient. 0 leaves it free."""

    def fit(self, *, firth: bool, start: Floats | None = None) -> Fit | None:
        """Fit by Newton's method, with the penalty of Firth (1993) if asked. Terms should be standardised.

        Returns None if there is no maximum, as under separation without that penalty.

        >>> nobody = Regression(np.ones((1, 4)), np.zeros(4))
        >>> float(BERNOULLI.mean(nobody.fit(firth=True).theta)[0].round(6))  # (0 + 1/2) / (4 + 1)
        0.1
        >>> nobody.fit(firth=False) is None
        True
        """
        z, y, family, precision = self
        objective = partial(self.log_likelihood, firth=firth)
        theta = np.zeros(len(z)) if start is None else start
        for _ in range(_MOST_STEPS):
            p = family.mean(theta @ z)
            weighted = z * family.variance(p)
            information = self.with_prior(weighted @ z.T)
            residual = y - p
            curvature = information
            inexactness = 0.0
            if firth:
                covariance = solve(information, np.eye(len(z)))
                leverage = np.einsum("ij,ij->j", np.dot(covariance, z), weighted)
                residual += family.firth_adjustment(leverage, p)
                # Without the leverage here, the steps for a rare category overshoot and never settle.
                curvature = information + (weighted * leverage) @ z.T
                inexactness = leverage.max()
            gradient = z @ residual
            if precision is not None:
                gradient -= precision * theta
            step = solve(curvature, gradient)
            size = np.abs(step).max()
            # What is left after a step is about its square, plus its share of the error in Firth's curvature.
            if size * (size + inexactness) < _ERROR:
                is_separated = not firth and np.linalg.eigvalsh(information)[0] < _LEAST_INFORMATION
                return None if is_separated else Fit(theta + step, information)
            theta = theta + family.safe_step(theta, step, z, objective)
        # Firth's maximum always exists, so slow progress towards it is no reason to give up.
        return Fit(theta, information) if firth else None

    def firth_theta(self) -> Floats:
        """Return the coefficients under Firth's penalty, which are finite for any outcomes."""
        fit = self.fit(firth=True)
        assert fit is not None, "Firth's fit always exists"
        return fit.theta

    def log_likelihood(self, theta: Floats, *, firth: bool = False) -> float:
        """Return the log likelihood up to a constant, with any prior, and with Firth's penalty if asked."""
        z, y, family, precision = self
        linear = theta @ z
        total = float(y @ linear - family.log_partition(linear).sum())
        if precision is not None:
            total -= float(precision @ theta**2) / 2
        if firth:
            variance = family.variance(family.mean(linear))
            information = self.with_prior((z * variance) @ z.T)
            total += float(np.linalg.slogdet(information)[1]) / 2
        return total

    def with_prior(self, information: Floats) -> Floats:
        """Add the prior's precision, if there is a prior, to the information in the data."""
        return information if self.precision is None else information + np.diag(self.precision)
