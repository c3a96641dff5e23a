"""What the chart believes of the calibration's coefficients, and how time and outcomes change that.

This is the extended Kalman filter of a dynamic generalised linear model (West, Harrison and Migon, 1985;
Fahrmeir, 1992). A design `z` has a row for each coefficient and a column for each episode.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg.lapack import dgesv

from calwatch.charts.sample import Floats, Sample

# A straight line stands in for the likelihood as long as no log odds move further than this along it.
_NEAR = 0.3
# One Newton step moves no log odds further than this.
_LONGEST_STEP = 2.0
_MOST_STEPS = 30


class Passage(NamedTuple):
    """What some time does to each coefficient."""

    kept: Floats
    """The share of its value that remains."""
    variance: Floats
    """The variance of what is added to it."""


class Evidence(NamedTuple):
    """Some outcomes, as the normal observations that stand in for them."""

    z: Floats
    residual: Floats
    """Each outcome less what the belief expected of it."""
    variance: Floats
    """The variance of each outcome, were the coefficients known."""


class Belief(NamedTuple):
    """A normal distribution of the coefficients. Some may have no variance."""

    mean: Floats
    covariance: Floats

    def after(self, passage: Passage) -> Self:
        """Return the belief once some time has passed."""
        covariance = self.covariance * passage.kept * passage.kept[:, None]
        covariance.flat[:: len(covariance) + 1] += passage.variance
        return type(self)(self.mean * passage.kept, covariance)

    def given(self, evidence: Evidence) -> Self:
        """Return the belief once the evidence is known."""
        z, residual, variance = evidence
        # This form of the update needs no inverse of the covariance, which may have none.
        system = self.covariance @ ((z * variance) @ z.T)
        system.flat[:: len(system) + 1] += 1
        covariance = dgesv(system, self.covariance)[2]
        covariance = (covariance + covariance.T) / 2
        return type(self)(self.mean + covariance @ (z @ residual), covariance)

    def given_zeros(self, coefficients: Floats) -> Self:
        """Return the belief once it is known that the coefficients with a 1 in this vector are all 0."""
        known = coefficients > 0
        inner = self.covariance[np.ix_(known, known)]
        gain = self.covariance[:, known] @ np.linalg.pinv(inner, hermitian=True)
        covariance = self.covariance - gain @ self.covariance[known]
        belief = type(self)(self.mean - gain @ self.mean[known], (covariance + covariance.T) / 2)
        return belief.after(Passage(1 - coefficients, np.zeros(len(known))))

    def with_more(self, variances: Floats) -> Self:
        """Add coefficients at the end, each about 0 with one of these variances."""
        known = len(self.mean)
        covariance = np.diag(np.append(np.zeros(known), variances))
        covariance[:known, :known] = self.covariance
        return type(self)(np.append(self.mean, np.zeros(len(variances))), covariance)

    def evidence(self, z: Floats, rows: Sample, about: Floats | None = None, weight: float = 1.0) -> Evidence:
        """Take the likelihood of some rows as normal near the log odds `about`, by default those expected.

        Each row counts for `weight` of an independent one.
        """
        family = rows.family
        expected = self.mean @ z
        mean = family.mean(expected if about is None else about)
        variance = family.variance(mean) * weight
        residual = (rows.outcome - mean) * weight
        if about is not None:
            residual += variance * (about - expected)
        return Evidence(z, residual, variance)

    def learn(self, z: Floats, rows: Sample, weight: float = 1.0) -> tuple[Evidence, Self]:
        """Return the evidence in some rows, and the belief given it.

        One Newton step is nearly always enough. Where the rows move the belief far, as a new unit's first
        do, steps are taken until the fit settles.
        """
        about = self.mean @ z
        evidence = self.evidence(z, rows, weight=weight)
        belief = self.given(evidence)
        for _ in range(_MOST_STEPS):
            step = belief.mean @ z - about
            furthest = float(np.abs(step).max())
            if furthest < _NEAR:
                break
            about = about + step * min(1.0, _LONGEST_STEP / furthest)
            evidence = self.evidence(z, rows, about, weight)
            belief = self.given(evidence)
        return evidence, belief
