from datetime import UTC

import numpy as np
import pytest
from scipy.special import expit, logit

from calwatch.events.times import DAY
from calwatch.review import Figures
from calwatch.simulation.ordinary import step
from calwatch.wording.recalibration.report import recalibration_lines
from tests.monitoring.recalibration.asking import watched


def said(found):
    return "\n".join(recalibration_lines(found, UTC))


def corrected(found, risks):
    return expit(found.intercept.value + found.slope.value * logit(risks))


@pytest.mark.parametrize("follow_up", ["fixed", "continuous"])
def test_the_workload_before_is_the_reviews_and_a_rise_is_said_in_a_sentence(follow_up):
    hospital = watched(step(0, odds=3), days=50, follow_up=follow_up, threshold=0.25)
    found = hospital.ask(0)
    (workload,) = found.workload
    reviewed = Figures(hospital.kept, hospital.config.monitors[0], UTC, 10).of()
    for name in ("flag_rate", "ppv", "sensitivity"):
        assert getattr(workload.before, name) == getattr(reviewed, name)

    highest = hospital.kept.rows.highest_risk
    assert workload.after.flag_rate.value == pytest.approx(
        np.mean(corrected(found, highest) >= 0.25), abs=0.03
    )
    assert workload.after.ppv.value < workload.before.ppv.value
    assert workload.after.sensitivity.value > workload.before.sensitivity.value
    assert "The workload rises: at today's threshold it would flag" in said(found)
    assert 0 <= corrected(found, 0.25) - found.same_workload_threshold < 1e-4


def test_a_subgroups_correction_keeps_the_workload_by_one_threshold_that_moves_alerts_to_it():
    hospital = watched(step(100, odds=4, unit="B"), days=200, threshold=0.2, subgroup_by=["unit"])
    found = hospital.ask(110 * DAY)
    everybody, unit = found.workload
    assert (found.subgroup, everybody.subgroup, unit.subgroup) == ("unit: B", None, "unit: B")
    assert everybody.same_workload.flag_rate.value == pytest.approx(
        everybody.before.flag_rate.value, abs=0.005
    )
    assert unit.after.flag_rate.value > unit.same_workload.flag_rate.value > 2 * unit.before.flag_rate.value
    assert 'subgroup: "unit: B"' in said(found)


def test_without_a_threshold_it_says_what_is_missing():
    found = watched(step(0, odds=3), days=20).ask(0)
    assert (found.workload, found.same_workload_threshold) == ([], None)
    assert "The monitor has no `threshold`" in said(found)


def test_no_figure_rests_on_a_handful_of_flags():
    hospital = watched(step(0, odds=3), days=20, threshold=0.65)
    assert 0 < np.count_nonzero(hospital.kept.rows.highest_risk >= 0.65) < 10
    (workload,) = hospital.ask(0).workload
    assert (workload.before.flag_rate, workload.before.ppv, workload.before.sensitivity) == (None, None, None)
    assert workload.after.flag_rate
