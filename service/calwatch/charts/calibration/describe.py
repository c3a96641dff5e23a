"""Fits that describe episodes for people. None of them decides an alarm."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from calwatch.charts.calibration.design import (
    Design,
    are_labels,
    takes_the_spline,
    terms,
    with_prediction_settled,
)
from calwatch.charts.calibration.regression import Regression, mean
from calwatch.charts.sample import Floats, Sample
from calwatch.config.chart import ChartSettings

_MISFIT_LEVEL = 0.01
_NEARLY_FREE = 0.01


class Line(NamedTuple):
    """The outcome's log odds are intercept + slope * logit(risk); 0 and 1 are perfect calibration."""

    intercept: float
    slope: float | None
    """None if all predictions are the same. The intercept is then that of a slope of 1."""


def fit_line(sample: Sample, *, labels: bool = False) -> Line | None:
    """The calibration line by Firth's method, which is finite for any episodes. None without episodes.

    For time at risk it is a line between log hazards: the observed, and that which would give the risk.
    """
    if not len(sample):
        return None
    settings = ChartSettings(prediction="label" if labels else "risk", curve="line")
    sample = replace(sample, covariates=sample.covariates[:, :0], subgroups=sample.subgroups[:, :0])
    design = Design(settings, sample)
    z, x = design.columns(sample)[: design.own_terms], terms(settings, sample)[0]
    precision = None if design.precision is None else design.precision[: len(z)] * _NEARLY_FREE
    log_odds = Regression(z, sample.outcome, sample.exposure, precision).firth_theta() @ z
    if len(z) == 1:
        return Line(float(log_odds[0] - (0 if labels else x[0])), None)
    slope, intercept = np.polyfit(x, log_odds, 1)
    return Line(float(intercept), float(slope))


def expected_outcomes(settings: ChartSettings, sample: Sample, before: int) -> Floats:
    """Each row's, had nothing changed: by the known calibration, or that of the first `before` rows."""
    earlier = sample[:before] if before else sample
    design = Design(with_prediction_settled(settings, earlier.risk), earlier)
    return mean(design.theta(earlier) @ design.columns(sample), sample.exposure)


def line_misfits(settings: ChartSettings, baseline: Sample) -> bool:
    """Whether the chart takes a line where a spline fits its baseline better, by a test at the 1% level."""
    if not len(baseline) or takes_the_spline(settings, baseline) or are_labels(settings, baseline.risk):
        return False
    line, spline = (
        Design(ChartSettings(prediction="risk", curve=curve), baseline).regression(baseline)
        for curve in ("line", "spline")
    )
    bends = len(spline.z) - len(line.z)
    gain = spline.log_likelihood(spline.firth_theta()) - line.log_likelihood(line.firth_theta())
    return bends > 0 and gain > 0 and bool(chdtrc(bends, 2 * gain) < _MISFIT_LEVEL)
