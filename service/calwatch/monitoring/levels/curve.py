"""The risk without treatment, as a function of the score: fitted to the untreated, and true of everybody."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from calwatch.charts.calibration.design import Design
from calwatch.charts.calibration.regression import probability
from calwatch.charts.sample import Floats, Sample
from calwatch.config import ChartSettings
from calwatch.events.course import no_course
from calwatch.monitoring.levels.cohort import Cohort

_MOST_STEPS, _ERROR = 50, 1e-8
# It only keeps a rare category's coefficient finite.
_RIDGE = 0.05


@dataclass(frozen=True)
class RiskCurve:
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
        """Solves sum z (y + hidden p(last) - p(first)) = 0, with the sandwich variance. None if nothing does.

        `first` and `last` are the terms at the two scores. Under fixed follow-up the treated cancel out, and
        this is logistic regression among the rest.
        """
        theta, ridge = np.zeros(len(first)), _RIDGE * np.eye(len(first))
        start, end = offsets or (0.0, 0.0)
        for _ in range(_MOST_STEPS):
            p, later = probability(theta @ first + start), probability(theta @ last + end)
            completed = rows.outcome + rows.hidden * later
            slope = first @ (first * (p - p * p) - last * (rows.hidden * (later - later * later))).T + ridge
            step = np.linalg.lstsq(slope, first @ (completed - p) - _RIDGE * theta)[0]
            if np.abs(step).max() < _ERROR:
                influence = np.linalg.pinv(slope) @ (first * (completed - p))
                return cls(theta, influence @ influence.T, first, completed)
            theta = theta + step / max(1, np.abs(step).max())
        return None

    @classmethod
    def flexible(cls, rows: Cohort, *, labels: bool) -> Self | None:
        """With the terms that the default chart would take: a spline if it can be carried, and covariates."""
        sample = Sample(
            rows.risk,
            rows.outcome,
            rows.covariates,
            rows.subgroups[:, :0],
            rows.opened,
            np.zeros(len(rows), np.uint64),
            no_course(len(rows)),
        )
        design = Design(ChartSettings(prediction="label" if labels else "risk"), sample[rows.is_seen])
        first = design.columns(sample)
        is_rescored = (rows.last != rows.risk).any()
        return cls.fit(rows, first, design.columns(replace(sample, risk=rows.last)) if is_rescored else first)

    @property
    def risk(self) -> Floats:
        return probability(self.theta @ self.z)
