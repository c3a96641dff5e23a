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
from calwatch.charts.calibration.regression import Regression
from calwatch.charts.sample import Floats, Sample
from calwatch.config.chart import ChartSettings

# The significance level at which a spline counts as fitting better than a line.
_MISFIT_LEVEL = 0.01
# That test is made only of a baseline with so many episodes, and so many outcomes.
_FEWEST_EPISODES = 100
_FEWEST_OUTCOMES = 10
# A line that is shown to people keeps only this share of the prior, so that it follows the data alone.
_NEARLY_FREE = 0.01


class Line(NamedTuple):
    """The outcome's log odds are intercept + slope * logit(risk); 0 and 1 are perfect calibration."""

    intercept: float
    slope: float | None
    """None if all predictions are the same. The intercept is then that of a slope of 1."""


def fit_line(sample: Sample, *, labels: bool = False) -> Line | None:
    """Fit the calibration line by Firth's method, which is finite for any episodes. None if there are none.

    For time at risk it is a line between two log hazards: the observed one, and the one that gives the risk.
    """
    if not len(sample):
        return None
    settings = ChartSettings(prediction="label" if labels else "risk", curve="line")
    sample = replace(sample, covariates=sample.covariates[:, :0], subgroups=sample.subgroups[:, :0])
    design = Design(settings, sample)
    z = design.columns(sample)[: design.main_terms]
    x = terms(settings, sample)[0]
    precision = None if design.precision is None else design.precision[: len(z)] * _NEARLY_FREE
    log_odds = Regression(z, sample.outcome, sample.family, precision).firth_theta() @ z
    if len(z) == 1:
        return Line(float(log_odds[0] - (0 if labels else x[0])), None)
    slope, intercept = np.polyfit(x, log_odds, 1)
    return Line(float(intercept), float(slope))


def expected_outcomes(settings: ChartSettings, sample: Sample, before: int) -> Floats:
    """Return the outcome to expect of each row if nothing had changed.

    That is by the known calibration, or else by a fit to the first `before` rows. If `before` is 0, all rows
    are fitted.
    """
    earlier = sample[:before] if before else sample
    design = Design(with_prediction_settled(settings, earlier.risk), earlier)
    return sample.family.mean(design.theta(earlier) @ design.columns(sample))


def line_misfits(settings: ChartSettings, baseline: Sample) -> bool:
    """Say whether the chart takes a line though a spline fits its baseline better.

    The two are compared by a likelihood-ratio test at the 1% level.
    """
    if baseline.episode_count < _FEWEST_EPISODES or baseline.outcome.sum() < _FEWEST_OUTCOMES:
        return False
    if takes_the_spline(settings, baseline) or are_labels(settings, baseline.risk):
        return False
    line = Design(ChartSettings(prediction="risk", curve="line"), baseline).regression(baseline)
    spline = Design(ChartSettings(prediction="risk", curve="spline"), baseline).regression(baseline)
    bends = len(spline.z) - len(line.z)
    gain = spline.log_likelihood(spline.firth_theta()) - line.log_likelihood(line.firth_theta())
    return bends > 0 and gain > 0 and bool(chdtrc(bends, 2 * gain) < _MISFIT_LEVEL)
