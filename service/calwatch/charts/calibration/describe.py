"""Fits that describe episodes for people. None of them decides an alarm."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from calwatch.charts.calibration.design import Design, are_labels, terms, with_prediction_settled
from calwatch.charts.calibration.logistic import fit_logistic, log_likelihood, probability
from calwatch.charts.sample import Floats, checked_sample
from calwatch.config.chart import ChartSettings

__all__ = ["Line", "expected_risk", "fit_line", "line_misfits"]

_MISFIT_LEVEL = 0.01


class Line(NamedTuple):
    """The outcome's log odds are intercept + slope * logit(risk); 0 and 1 are perfect calibration."""

    intercept: float
    slope: float | None
    """None if all predictions are the same. The intercept is then that of a slope of 1."""


def fit_line(risk: ArrayLike, outcome: ArrayLike, *, labels: bool = False) -> Line | None:
    """The calibration line by Firth's method, which is finite for any episodes. None without episodes."""
    sample = checked_sample(risk, outcome, None, None)
    if not len(sample):
        return None
    settings = ChartSettings(prediction="label" if labels else "risk", curve="line")
    z = Design(settings, sample).columns(sample)
    log_odds, x = firth_theta(z, sample.outcome) @ z, terms(settings, sample)[0]
    if len(z) == 1:
        return Line(float(log_odds[0] - (0 if labels else x[0])), None)
    slope, intercept = np.polyfit(x, log_odds, 1)
    return Line(float(intercept), float(slope))


def expected_risk(
    settings: ChartSettings,
    risk: ArrayLike,
    outcome: ArrayLike,
    covariates: ArrayLike | None = None,
    subgroups: ArrayLike | None = None,
    *,
    before: int,
) -> Floats:
    """Every episode's risk had nothing changed: by the known calibration, or that of the first `before`."""
    sample = checked_sample(risk, outcome, covariates, subgroups)
    earlier = sample[:before] if before else sample
    design = Design(with_prediction_settled(settings, earlier.risk), earlier)
    theta = firth_theta(design.columns(earlier), earlier.outcome) if design.known is None else design.known
    return probability(theta @ design.columns(sample))


def line_misfits(
    settings: ChartSettings,
    risk: ArrayLike,
    outcome: ArrayLike,
    covariates: ArrayLike | None = None,
    subgroups: ArrayLike | None = None,
) -> bool:
    """Whether a spline fits a baseline better than the configured line does, by a test at the 1% level."""
    sample = checked_sample(risk, outcome, covariates, subgroups)
    if settings.curve == "spline" or not len(sample) or are_labels(settings, sample.risk):
        return False
    line, spline = (
        Design(ChartSettings(prediction="risk", curve=curve), sample).columns(sample)
        for curve in ("line", "spline")
    )
    y, bends = sample.outcome, len(spline) - len(line)
    gain = log_likelihood(spline, y, firth_theta(spline, y)) - log_likelihood(line, y, firth_theta(line, y))
    return bends > 0 and gain > 0 and bool(chdtrc(bends, 2 * gain) < _MISFIT_LEVEL)


def firth_theta(z: Floats, y: Floats) -> Floats:
    fit = fit_logistic(z, y, firth=True)
    assert fit is not None, "Firth's fit always exists"
    return fit.theta
