import numpy as np
import pytest

from calwatch import ChartSettings
from calwatch.charts.calibration.describe import expected_outcomes, fit_line, line_misfits
from calwatch.charts.inputs import checked_sample as sample
from tests.charts.patients import expit, logit, patients

LINE = ChartSettings(curve="line")


def outcomes(log_odds):
    return np.random.default_rng(3).random(len(log_odds)) < expit(log_odds)


def test_the_line_recovers_intercept_and_slope():
    risk, _ = patients(20_000)
    assert fit_line(sample(risk, outcomes(0.5 + 0.7 * logit(risk)))) == pytest.approx((0.5, 0.7), abs=0.05)


def test_firths_fit_of_labels_adds_a_half_to_each_cell_even_an_empty_one():
    line = fit_line(sample([0] * 5 + [1] * 3, [0, 0, 0, 0, 1, 1, 1, 1]), labels=True)
    assert line.intercept == pytest.approx(np.log(1.5 / 4.5))
    assert line.intercept + line.slope == pytest.approx(np.log(3.5 / 0.5))


def test_a_constant_prediction_has_no_slope_and_no_episodes_no_line():
    assert fit_line(sample([0.2] * 3, [0, 0, 0])) == (pytest.approx(logit(0.125) - logit(0.2)), None)
    assert fit_line(sample([], [])) is None


def test_expected_risks_follow_the_calibration_before_the_change():
    risk, outcome = patients(8000, change=6000, odds=5)
    np.testing.assert_allclose(expected_outcomes(LINE, sample(risk, outcome), before=6000), risk, atol=0.05)
    known = ChartSettings(known={"intercept": 1, "covariates": [2]})
    np.testing.assert_allclose(expected_outcomes(known, sample([0.5], [1], [-0.25]), before=0), expit(0.5))


def test_only_a_bent_curve_under_a_line_is_a_misfit():
    risk, straight = patients(3000)
    bent = outcomes(logit(risk) + 0.4 * (logit(risk) + 0.8) ** 2)
    assert line_misfits(LINE, sample(risk, bent))
    assert not line_misfits(LINE, sample(risk, straight))
    assert not line_misfits(ChartSettings(curve="spline"), sample(risk, bent))
    assert not line_misfits(LINE, sample(risk > 0.3, bent))
    assert not line_misfits(LINE, sample(np.full(3000, 0.3), bent))
    assert not line_misfits(ChartSettings(), sample(risk, bent))
