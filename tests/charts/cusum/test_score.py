"""The score chart against its definition."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import binom

from calwatch import ChartSettings, Monitor
from calwatch.charts.cusum.recursion import score_recursion
from tests.charts.patients import expit, logit, patients


def literal_statistics(scores, order):
    """The largest norm of the sum from any earlier batch, after each batch."""
    totals = np.concatenate([np.zeros_like(scores[:1]), np.cumsum(scores, axis=0)])
    return np.array(
        [np.linalg.norm(totals[t] - totals[:t], order, axis=1).max(0) for t in range(1, len(totals))]
    )


def literal_fit(z, y, firth, theta):
    for _ in range(200):
        p = expit(z @ theta)
        inverse = np.linalg.inv(z.T * (p * (1 - p)) @ z)
        leverage = p * (1 - p) * (z @ inverse * z).sum(axis=1) * firth
        step = inverse @ z.T @ (y - p + leverage * (0.5 - p))
        theta = theta + step
        if np.abs(step).max() < 1e-12:
            return theta
    raise AssertionError("no convergence")


def literal_chart(prediction, outcome, baseline, batch, firth):
    z, theta, scores = np.column_stack([prediction, np.ones(len(outcome))]), np.zeros(2), []
    for start in range(baseline, len(outcome), batch):
        theta, rows = literal_fit(z[:start], outcome[:start], firth, theta), slice(start, start + batch)
        scores.append(z[rows].T @ (outcome[rows] - expit(z[rows] @ theta)))
    return literal_statistics(np.array(scores), 1)


def column(points, name):
    return np.array([getattr(point, name) for point in points])


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    scores=arrays(
        float, st.tuples(st.integers(1, 12), st.integers(1, 6), st.just(3)), elements=st.floats(-9, 9)
    ),
    norm=st.sampled_from(["l1", "l2"]),
    horizon=st.sampled_from([10, 10_000]),
)
def test_the_recursion_is_the_literal_maximum_over_changepoints(scores, norm, horizon):
    recursion = score_recursion(ChartSettings(norm=norm, horizon=horizon), scores.shape[1], 3, float, None)
    statistics = [recursion.advance(batch) for batch in scores]
    np.testing.assert_allclose(statistics, literal_statistics(scores, int(norm[1])), atol=1e-9)


@pytest.mark.parametrize("estimator", ["mle", "firth"])
def test_refits_are_exact_to_5000_episodes_and_within_a_hundredth_of_the_limit_after(estimator):
    risk, outcome = patients(12_000, change=7_000, odds=1.5)
    chart = ChartSettings(
        method="score", estimator=estimator, baseline=100, horizon=11_900, batch=50, sequences=2500
    )
    points = Monitor(chart).update(risk, outcome)
    expected = literal_chart(logit(risk), outcome, 100, 50, estimator == "firth")
    statistics, early = column(points, "statistic"), column(points, "n") <= 5_000
    np.testing.assert_allclose(statistics[early], expected[early], rtol=1e-6)
    assert (np.abs(statistics - expected) < 0.01 * column(points, "limit")).all()


def test_a_batch_of_one_charts_every_episode():
    risk, outcome = patients(160)
    points = Monitor(ChartSettings(method="score", baseline=100, horizon=60, batch=1)).update(risk, outcome)
    np.testing.assert_allclose(
        column(points, "statistic"), literal_chart(logit(risk), outcome, 100, 1, True), 1e-6
    )


def test_predictions_that_are_all_0_or_1_are_labels_unless_declared_risks():
    risk, outcome = patients(200)
    label = (risk > 0.35).astype(float)
    for prediction, term in (("auto", label), ("risk", logit(label.clip(1e-4, 1 - 1e-4)))):
        chart = ChartSettings(method="score", baseline=100, horizon=100, prediction=prediction)
        statistics = column(Monitor(chart).update(label, outcome), "statistic")
        np.testing.assert_allclose(statistics, literal_chart(term, outcome, 100, 10, True), 1e-6)


def test_a_statistic_tied_with_the_limit_does_not_alarm():
    # Of ten patients at risk 0.1, four or more have the outcome with chance 0.013, five or more with 0.002.
    chart = ChartSettings(
        method="score", known={"intercept": logit(0.1)}, baseline=0, horizon=10, alpha=0.007, sequences=20_000
    )
    for positives in (4, 5):
        monitor = Monitor(chart)
        [point] = monitor.update(np.zeros(10), np.arange(10) < positives)
        assert point.limit == pytest.approx(3, rel=1e-3)
        assert (monitor.alarm is not None) == (positives == 5)


def test_ties_over_many_batches_never_spend_more_than_alpha():
    """With one label and a known risk of a half the statistic is a walk's range, whose law can be summed."""
    chart = ChartSettings(method="score", known={}, baseline=0, horizon=60, batch=2, sequences=50_000)
    points = Monitor(chart).update(np.zeros(60), np.arange(60) % 2)
    quiet = {(0, 0): 1.0}
    for point in points:
        after = {}
        for (up, down), chance in quiet.items():
            for step in (-1, 0, 1):
                state = (max(up + step, 0), max(down - step, 0))
                if max(state) <= point.limit:
                    after[state] = after.get(state, 0) + chance * binom.pmf(step + 1, 2, 0.5)
        quiet = after
    assert 0.07 < 1 - sum(quiet.values()) < 0.104


def test_a_batch_with_no_alpha_to_spend_has_no_limit():
    chart = ChartSettings(method="score", baseline=100, horizon=100, sequences=49)
    points = Monitor(chart).update(*patients(200))
    assert [point.limit is not None for point in points] == [False, True] * 5


def test_power_spending_saves_alpha_for_later_or_spends_it_sooner():
    def limits(spending):
        chart = ChartSettings(method="score", baseline=100, horizon=100, spending=spending, sequences=10_000)
        return column(Monitor(chart).update(*patients(200)), "limit")

    early, even, late = (limits({"power": power}) for power in (0.5, 1, 2))
    assert (even == limits("linear")).all()
    assert early[0] < even[0] < late[0]
    assert early[-1] > even[-1] > late[-1]
