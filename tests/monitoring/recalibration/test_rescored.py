"""A sound model that rescores its patients gets no correction, whatever its first scores seem to show."""

import numpy as np
import pytest

from calwatch.findings.recalibration import NotNeeded, Unsuited
from calwatch.monitoring.recalibration.line import FittedLine
from calwatch.review.cohort import Cohort
from calwatch.review.curve import RiskCurve
from calwatch.simulation.ordinary import new_slope, step
from tests.monitoring.recalibration.asking import watched


def rescored(*changes, **keys):
    return watched(*changes, days=420, a_day=50, follow_up="continuous", **keys)


def test_first_scores_that_fade_are_no_reason_for_a_slope():
    hospital = rescored()
    rows = Cohort.of(hospital.kept, hospital.config.monitors[0])
    terms = np.array([np.ones(len(rows)), np.log(rows.risk / (1 - rows.risk))])
    assert RiskCurve.fit(rows, terms, terms).theta[1] < 0.85
    assert FittedLine.of(rows, hospital.kept.rows).theta[1] == 1
    assert isinstance(hospital.ask(), NotNeeded)


def test_a_slope_that_is_wrong_while_the_scores_are_in_force_is_found():
    slope = rescored(new_slope(0, 0.6)).ask().slope
    assert slope.low < 0.6 < slope.high < 0.8


def test_an_error_that_treatment_after_later_scores_could_explain_is_not_corrected():
    hospital = rescored(step(0, 1.05), treats_much=True)
    assert hospital.ask() == Unsuited("within_doubt")
    assert any("no larger than treatment" in caution for caution in hospital.ask(0).cautions)


def test_treatment_after_later_scores_lowers_the_chance_of_being_within_a_tenth():
    found = rescored(step(0, 2), treats_much=True).ask()
    assert found.intercept.value == pytest.approx(np.log(2), abs=0.15)
    assert found.outlook.within_a_tenth < 0.7 < 0.8 < found.outlook.ceiling
