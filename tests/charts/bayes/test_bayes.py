"""The Bayesian monitor against the exact posterior."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import expit

from calwatch import ChartSettings, Monitor
from calwatch.storage import unpack
from calwatch.studies.brute_force import integrate_posterior

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

HORIZON = 200
DEFAULT_PRIOR_SHIFT = {"logit": 0.5, "risk": 0.1}


def bayes(**keys):
    return Monitor(ChartSettings(method="bayes", estimator="mle", **keys))


def posterior(monitor, *episodes):
    return np.array([point.statistic for point in monitor.update(*episodes)])


def decaying(baseline, *, mean=0.0, covariates=0, horizon=HORIZON):
    """Patients whose odds treble 80 episodes after the baseline."""
    rng, count = np.random.default_rng(0), baseline + horizon
    log_odds, x = rng.normal(mean, 1.2, count), rng.uniform(-1, 1, (count, covariates))
    shift = np.log(3) * (np.arange(count) >= baseline + 80)
    return expit(log_odds), rng.random(count) < expit(log_odds + x.sum(axis=1) + shift), x


@pytest.mark.parametrize("scale", ["logit", "risk"])
@pytest.mark.parametrize(
    "case",
    ["plain", "short baseline", "rare outcome", "covariate", "labels", "known", "wide prior", "batch 1"],
)
def test_the_posterior_is_within_two_hundredths_of_brute_force(case, scale):
    baseline = {"short baseline": 50, "rare outcome": 400, "known": 0}.get(case, 200)
    risk, outcome, x = decaying(
        baseline, mean=-3 * (case == "rare outcome"), covariates=int(case == "covariate")
    )
    if case == "labels":
        risk = risk.round()
    batch = 1 if case == "batch 1" else 10
    prior_shift = 2 * DEFAULT_PRIOR_SHIFT[scale] if case == "wide prior" else None
    known = {"slope": 0.9, "intercept": 0.1} if case == "known" else None

    monitor = bayes(
        scale=scale, baseline=baseline, horizon=HORIZON, batch=batch, prior_shift=prior_shift, known=known
    )
    exact = integrate_posterior(
        risk,
        outcome,
        x,
        baseline=baseline,
        scale=scale,
        prior_shift=prior_shift or DEFAULT_PRIOR_SHIFT[scale],
        known=known and np.array([0.9, 0.1]),
        is_label=case == "labels",
    )[batch - 1 :: batch]

    assert np.ptp(exact) > 0.3, "the posterior must move for the comparison to mean anything"
    assert posterior(monitor, risk, outcome, x) == pytest.approx(exact, abs=0.02)


def test_two_episodes_give_the_posterior_that_can_be_worked_out_by_hand():
    # At a risk of one half only the intercept's shift counts. The changepoints' priors are 1/3 and 1/6.
    both_positive = integrate.quad(lambda shift: expit(shift) ** 2 * stats.norm.pdf(shift, 0, 2), -20, 20)[0]
    changed = both_positive / 3 + 0.25 / 6
    expected = [1 / 3, changed / (changed + 0.25 / 2)]
    episodes = np.full(2, 0.5), np.ones(2, bool)

    monitor = bayes(known={}, baseline=0, horizon=2, batch=1, prior_shift=2)
    exact = integrate_posterior(
        *episodes, baseline=0, scale="logit", prior_shift=2, known=np.array([1.0, 0.0])
    )

    assert posterior(monitor, *episodes) == pytest.approx(expected, abs=0.002)
    assert exact == pytest.approx(expected, abs=0.002)


def test_the_alarm_is_the_first_posterior_above_one_minus_alpha():
    monitor = bayes(baseline=200, horizon=HORIZON, alpha=0.2)
    points = monitor.update(*decaying(200))
    assert {point.limit for point in points} == {0.8}
    assert monitor.alarm.n == next(point.n for point in points if point.statistic > 0.8)


def test_a_change_is_found_among_a_dozen_covariates():
    monitor = bayes(baseline=600, horizon=400)
    monitor.update(*decaying(600, covariates=12, horizon=400))
    assert monitor.alarm.n > 680


def test_a_long_period_keeps_few_hypotheses_and_dates_a_late_change():
    rng = np.random.default_rng(0)
    log_odds = rng.normal(-2, 1.1, 4000)
    outcome = rng.random(4000) < expit(log_odds + np.log(3) * (np.arange(4000) >= 3500))
    monitor = bayes()
    monitor.update(expit(log_odds), outcome)

    assert 3500 < monitor.alarm.n < 3900
    assert monitor.alarm.change_n == pytest.approx(3500, abs=100)
    assert len(unpack(monitor.to_bytes())[1]["chart.log_weight"]) < 20
