"""The line from a model's log odds to the corrected ones, and a trial of it on later patients."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, logit

from calwatch.charts.sample import Floats
from calwatch.events.assessment import Level
from calwatch.events.output import Measure
from calwatch.events.risks import bounded
from calwatch.monitoring.recalibration.in_force import slope_in_force
from calwatch.results import Results
from calwatch.review.cohort import Cohort
from calwatch.review.curve import RiskCurve
from calwatch.review.intervals import around, measure
from calwatch.review.ratios import level_of

FAR_SLOPE = 3.0
"""The slope stays 1 unless it is more than this many standard errors away."""


@dataclass(frozen=True)
class FittedLine:
    """A line from a model's log odds to the corrected ones."""

    theta: Floats
    """The intercept and the slope."""
    covariance: Floats
    free_slope: float
    """The slope among the untreated, even where the line keeps 1."""
    free_slope_error: float
    """The standard error of that."""

    @classmethod
    def of(cls, rows: Cohort, results: Results) -> Self | None:
        """Fit the intercept and slope that suit everybody. Returns None if no fit converges.

        They are fitted to the outcomes that a flexible curve completes, since the untreated alone have lower
        scores and other covariates. The covariance is that of a line among the untreated. `rows` are
        drawn from `results`. If those are stays, the slope departs from 1 no further than that in force.
        """
        first = _terms(rows.risk)
        last = _terms(rows.last)
        free = RiskCurve.fit(rows, first, last)
        curve = RiskCurve.flexible(rows, labels=False)
        if not (free and curve):
            return None
        slope = float(free.theta[1])
        error = math.sqrt(free.covariance[1, 1])
        everybody = replace(rows, outcome=curve.completed, hidden=np.zeros(len(rows)))
        in_force = slope_in_force(results[rows.row]) if results.exposure.any() else None
        is_bounded = in_force is not None and (slope - 1) * (slope - in_force.value) > 0
        if in_force and is_bounded:
            slope = float(np.median([1, slope, in_force.value]))
            error = in_force.error
        is_far = abs(slope - 1) > FAR_SLOPE * error
        if is_far and not is_bounded:
            line = RiskCurve.fit(everybody, first, first)
            return cls(line.theta, free.covariance, slope, error) if line else None

        # The slope is settled, so it gives an offset and only the intercept is fitted.
        settled = slope if is_far else 1.0
        line = RiskCurve.fit(everybody, first[:1], first[:1], (settled * first[1], settled * first[1]))
        if not line:
            return None
        theta = np.append(line.theta, settled)
        if not is_bounded:
            untreated = RiskCurve.fit(rows, first[:1], last[:1], (first[1], last[1]))
            return cls(theta, np.pad(untreated.covariance, (0, 1)), slope, error) if untreated else None

        # The level is as sure as the free line's. An error in the slope turns the line about its centre.
        risk = expit(theta @ first)
        centre = np.average(first, axis=1, weights=risk * (1 - risk))
        turn = np.array([-centre[1], 1]) * (error if is_far else 0)
        return cls(
            theta, np.diag([centre @ free.covariance @ centre, 0]) + np.outer(turn, turn), slope, error
        )

    def applied(self, risk: Floats) -> Floats:
        """Return the corrected risks."""
        corrected: Floats = expit(self.theta @ _terms(risk))
        return corrected

    def example(self, risk: float) -> Measure:
        """Return what one risk becomes, with its 95% interval."""
        z = _terms(np.array([risk]))[:, 0]
        log_odds = around(float(self.theta @ z), float(z @ self.covariance @ z))
        return measure(*map(float, expit([log_odds.value, log_odds.low, log_odds.high])))

    def level_variance(self, risk: Floats) -> float:
        """Return the variance of the logarithm of the outcomes that it predicts for these risks."""
        gradient = self._level_gradient(risk)
        return float(gradient @ self.covariance @ gradient)

    def moved(self, risk: Floats, log_level: float, variance: float) -> Self:
        """Move the intercept so as to add `log_level`, with that `variance`, to the log of the risks' sum."""
        per_intercept = self._level_gradient(risk)[0]
        return replace(
            self,
            theta=self.theta + np.array([log_level / per_intercept, 0]),
            covariance=self.covariance + np.diag([variance / per_intercept**2, 0]),
        )

    def _level_gradient(self, risk: Floats) -> Floats:
        corrected = self.applied(risk)
        gradient: Floats = _terms(risk) @ (corrected * (1 - corrected)) / corrected.sum()
        return gradient


class TrialLine(NamedTuple):
    """How a line that was fitted to the first two thirds of some episodes did on the last third."""

    uncorrected: Level
    corrected: Level
    brier_gain: Measure

    @classmethod
    def of(cls, rows: Cohort, results: Results, min_cell: int) -> Self | None:
        """Try a line on episodes that are in order. Returns None if treatment hides too much of them."""
        cut = 2 * len(rows) // 3
        held_out = rows[cut:]
        line = FittedLine.of(rows[:cut], results)
        judge = RiskCurve.flexible(held_out, labels=False)
        if not (line and judge):
            return None
        corrected = replace(held_out, risk=line.applied(held_out.risk), last=line.applied(held_out.last))
        level = level_of(held_out, min_cell)
        corrected_level = level_of(corrected, min_cell)
        if not (level and corrected_level):
            return None
        return cls(level, corrected_level, _brier_gain(judge, held_out.risk, corrected.risk))


def _brier_gain(judge: RiskCurve, risk: Floats, corrected: Floats) -> Measure:
    """Return how much the corrected risks lower the Brier score.

    Outcomes that treatment has hidden are completed by `judge`, a curve fitted to the same patients.
    """
    gains = (judge.completed - risk) ** 2 - (judge.completed - corrected) ** 2
    # The completed outcomes share the curve's error.
    by_theta = judge.z @ (2 * (corrected - risk) * judge.risk * (1 - judge.risk)) / len(gains)
    variance = max(float(gains.var()) / len(gains), float(by_theta @ judge.covariance @ by_theta))
    return around(float(gains.mean()), variance)


def _terms(risk: Floats) -> Floats:
    """Return the rows (1, logit risk)."""
    return np.array([np.ones(len(risk)), logit(bounded(risk))])
