"""The risk without treatment, as a function of the score: fitted to the untreated, and true of everybody."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from calwatch.charts.calibration.design import Design
from calwatch.charts.families.bernoulli import probability
from calwatch.charts.sample import Floats, Sample
from calwatch.config import ChartSettings
from calwatch.review.cohort import Cohort

# Newton's method has converged once a step is this short, and gives up after this many.
_ERROR = 1e-8
_MOST_STEPS = 50
# The precision of a weak prior on each coefficient. It only keeps a rare category's coefficient finite.
RIDGE = 0.05


@dataclass(frozen=True)
class RiskCurve:
    """A logistic curve for the risk without treatment: its coefficients `theta`, and their covariance."""

    theta: Floats
    covariance: Floats
    z: Floats
    """The terms at each episode's first score."""
    completed: Floats
    """Each episode's outcome, with the curve's risk in place of what is hidden."""

    @classmethod
    def fit(
        cls, rows: Cohort, first: Floats, last: Floats, offsets: tuple[Floats, Floats] | None = None
    ) -> Self | None:
        """Solve sum z (y + hidden p(last) - p(first)) = 0, with the sandwich variance. None if nothing does.

        `first` and `last` are the terms at each episode's first score and at the one in force when its
        outcome was hidden. `offsets` are added to the log odds at those two. Under fixed follow-up the
        treated cancel out, and this is logistic regression among the rest.
        """
        theta = np.zeros(len(first))
        ridge = RIDGE * np.eye(len(first))
        first_offset, last_offset = offsets or (0.0, 0.0)
        for _ in range(_MOST_STEPS):
            p = probability(theta @ first + first_offset)
            later = probability(theta @ last + last_offset)
            completed = rows.outcome + rows.hidden * later
            derivative = first * (p - p * p) - last * (rows.hidden * (later - later * later))
            slope = first @ derivative.T + ridge
            step = np.linalg.lstsq(slope, first @ (completed - p) - RIDGE * theta)[0]
            if np.abs(step).max() < _ERROR:
                influence = np.linalg.pinv(slope) @ (first * (completed - p))
                return cls(theta, influence @ influence.T, first, completed)
            theta = theta + step / max(1, np.abs(step).max())
        return None

    @classmethod
    def flexible(cls, rows: Cohort, *, labels: bool) -> Self | None:
        """Fit with the terms that the default chart would take: covariates, and a spline if there is enough
        data.
        """
        sample = Sample(
            risk=rows.risk,
            outcome=rows.outcome,
            covariates=rows.covariates,
            subgroups=np.zeros((len(rows), 0), np.bool_),
            time=rows.opened,
            patient=np.zeros(len(rows), np.uint64),
        )
        design = Design(ChartSettings(prediction="label" if labels else "risk"), sample[rows.is_seen])
        first = design.columns(sample)
        is_rescored = (rows.last != rows.risk).any()
        last = design.columns(replace(sample, risk=rows.last)) if is_rescored else first
        return cls.fit(rows, first, last)

    @property
    def risk(self) -> Floats:
        """Each episode's fitted risk at its first score."""
        return probability(self.theta @ self.z)
