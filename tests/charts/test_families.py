"""What holds for every family of outcomes, whichever kind of follow-up it serves."""

import numpy as np
import pytest

from calwatch.charts.families.bernoulli import BERNOULLI
from calwatch.charts.families.poisson import Poisson

LINEAR = np.array([-3.0, -1.0, 0.0, 1.5])
STEP = 1e-5


@pytest.fixture(params=[BERNOULLI, Poisson(np.array([0.5, 1.0, 2.0, 0.25]))], ids=["Bernoulli", "Poisson"])
def family(request):
    return request.param


def slope(function):
    return (function(LINEAR + STEP) - function(LINEAR - STEP)) / (2 * STEP)


def test_the_mean_and_the_variance_are_the_derivatives_of_the_log_partition(family):
    mean = family.mean(LINEAR)
    np.testing.assert_allclose(slope(family.log_partition), mean, rtol=1e-6)
    np.testing.assert_allclose(slope(family.mean), family.variance(mean), rtol=1e-6)


def test_the_cumulant_is_what_a_shift_adds_to_the_log_partition(family):
    added = family.log_partition(LINEAR + 0.7) - family.log_partition(LINEAR)
    np.testing.assert_allclose(family.cumulant(np.expm1(np.full(4, 0.7)), family.mean(LINEAR)), added)


def test_no_tolerated_shift_makes_outcomes_vary_more_than_the_one_that_sets_the_limit(family):
    most = family.variance(family.mean(family.most_variable(LINEAR, 0.4)))
    for shift in np.linspace(-0.4, 0.4, 9):
        assert (family.variance(family.mean(LINEAR + shift)) <= most + 1e-12).all()


def test_redrawn_outcomes_have_the_familys_mean_and_variance(family):
    mean = family.mean(LINEAR)
    residuals = family.redraw(np.random.SFC64(0), np.eye(4), mean, 200_000)
    assert residuals.mean(axis=1) == pytest.approx(np.zeros(4), abs=0.015)
    np.testing.assert_allclose(residuals.var(axis=1), family.variance(mean), rtol=0.06)
