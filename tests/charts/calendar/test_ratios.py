"""The calendar chart's recursions, against the same quantities worked out in one piece."""

import numpy as np
import pytest

from calwatch.charts.calendar.belief import Belief, Evidence, Passage
from calwatch.charts.calendar.suspects import Suspects
from calwatch.charts.calendar.wander import USUAL_WANDER, likeliest_wander
from calwatch.events.times import DAY
from tests.charts.calendar.days import Watch


def test_a_suspects_sums_are_those_of_the_likelihood_ratio_with_level_and_wander_integrated_out():
    days = 40
    noise = 0.3
    observed = np.random.default_rng(0).normal(0, 0.6, days)
    passage = Passage(np.array([1, 0.9]), np.array([0, 0.04 * (1 - 0.9**2)]))
    belief = Belief(np.zeros(2), np.diag([0.5, 0.04]))
    suspects = Suspects.none(axes=1, coefficients=2, sequences=1)
    for day in range(days):
        before = belief.after(passage)
        residual = np.array([(observed[day] - before.mean.sum()) / noise])
        evidence = Evidence(np.ones((2, 1)), residual, np.array([1 / noise]))
        belief = before.given(evidence)
        suspects.open(day * DAY, 1, before, passage)
        suspects.weigh(np.ones((1, 1)), evidence, belief, None)

    day = np.arange(days)
    covariance = 0.5 + 0.04 * 0.9 ** np.abs(day - day[:, None]) + noise * np.eye(days)
    steps = (day >= suspects.number[:, None]).astype(float)
    weights = np.linalg.solve(covariance, steps.T).T
    assert suspects.score[:, 0] == pytest.approx(weights @ observed)
    assert suspects.cumulants[:, 0, 0] == pytest.approx((weights * steps).sum(axis=1))
    assert len(suspects.days) < days / 2
    assert suspects.days.sum() == days


def test_a_hospital_that_wanders_as_allowed_for_pages_about_as_often_as_its_budget_says():
    watch = Watch(60, false_pages=6, wander=0.15, seasonal=False)
    kept = np.exp(-1 / 30)
    wander = 0.0
    pages = 0
    for _ in range(5 * 365):
        wander = kept * wander + 0.15 * np.sqrt(1 - kept**2) * watch.rng.normal()
        if watch.step(odds=np.exp(wander)).change:
            pages += 1
            watch.chart.dismiss()
    # 30 are due, and 99.9% of such counts lie between 14 and 49.
    assert 14 <= pages <= 49


def weeks_of(spread, rng):
    kept = np.exp(-7 / 30)
    levels = [rng.normal(0, spread)]
    for _ in range(103):
        levels.append(kept * levels[-1] + spread * np.sqrt(1 - kept**2) * rng.normal())
    return 7.0 * np.arange(104), np.array(levels) + rng.normal(0, 1 / 6, 104), np.full(104, 36.0)


def test_wander_is_learned_and_a_real_change_does_not_teach_it():
    rng = np.random.default_rng(0)
    wild = [likeliest_wander(*weeks_of(0.25, rng)).spread for _ in range(20)]
    assert np.median(wild) >= 0.2

    learned = []
    for _ in range(20):
        day, level, information = weeks_of(0.1, rng)
        unnoticed = 0.5 * (day > 300)
        found = 1.0 * (day > 500) * (day < 600)
        learned.append(likeliest_wander(day, level + unnoticed + found, information, steps=[500, 600]))
    assert learned.count(USUAL_WANDER) >= 16
