"""The default chart: its bank, bounded weights, subgroups, tolerance, direction and spline."""

import numpy as np
import pytest
from scipy.special import rel_entr

from calwatch import ChartSettings, Monitor
from calwatch.charts.cusum.shift import Alternatives
from calwatch.charts.families.bernoulli import BERNOULLI
from tests.charts.patients import expit, logit, patients


def run(risk, outcome, covariates=None, subgroups=None, **keys):
    sizes = {"baseline": 1000, "horizon": len(risk) - 1000, "batch": 100, "alpha": 0.01, "sequences": 2000}
    monitor = Monitor(ChartSettings(**sizes | keys))
    return monitor.update(risk, outcome, covariates, subgroups=subgroups), monitor.alarm


def outcomes(log_odds):
    return np.random.default_rng(3).random(len(log_odds)) < expit(log_odds)


def test_an_alternatives_drift_is_the_divergence_of_the_old_risk_from_the_new():
    bank, rng = Alternatives(ChartSettings(), 1, 2), np.random.default_rng(0)
    weights, log_odds = rng.normal(size=(5, 3000)), rng.normal(-1, 1, 3000)
    p, q = expit(log_odds), expit(log_odds + bank.directions @ weights)
    divergence = (rel_entr(p, q) + rel_entr(1 - p, 1 - q)).sum(axis=1)
    np.testing.assert_allclose(bank.drifts(weights, log_odds, p, p, BERNOULLI), [divergence, divergence])


def test_on_the_logit_scale_the_score_chart_keeps_its_statistic_and_gives_up_alpha():
    risk, outcome = patients(2000)
    alone, _ = run(risk, outcome, method="score", alpha=0.1)
    shared = [point for point in run(risk, outcome, alpha=0.1, curve="line")[0] if point.chart == "score"]
    np.testing.assert_allclose([point.statistic for point in shared], [point.statistic for point in alone])
    assert np.mean([a.limit / b.limit for a, b in zip(shared, alone, strict=True)]) > 1.02


@pytest.mark.parametrize("scale", ["logit", "risk"])
def test_both_charts_together_hold_one_alpha(scale):
    chart = {"scale": scale, "baseline": 200, "horizon": 200, "batch": 100, "alpha": 0.4, "sequences": 99}
    alarms = [run(*patients(400, seed=seed), seed=seed, **chart)[1] is not None for seed in range(250)]
    assert abs(np.mean(alarms) - 0.4) < 0.1  # three standard errors


def test_a_flattened_slope_with_a_rare_outcome_is_found_though_the_score_chart_misses_it():
    log_odds = np.random.default_rng(0).normal(-3, 1.1, 9000)
    outcome = outcomes(np.where(np.arange(9000) < 6000, log_odds, -2.8 + 0.3 * (log_odds + 2.8)))
    assert run(expit(log_odds), outcome, method="score")[1] is None
    alarm = run(expit(log_odds), outcome)[1]
    assert alarm.chart == "shift"
    assert alarm.n > 6000


@pytest.mark.parametrize("index", [1000, 1095])
def test_one_patient_fires_the_papers_risk_chart_but_not_the_default(index):
    risk, outcome = patients(1100)
    risk[index], outcome[index] = 1, 0
    chart = {"scale": "risk", "batch": 10, "sequences": 5000}
    assert run(risk, outcome, method="score", **chart)[1] is not None
    assert run(risk, outcome, **chart)[1] is None


def test_one_wild_covariate_does_not_fire_the_default_on_the_risk_scale():
    risk, _ = patients(1100)
    covariate = np.random.default_rng(1).normal(size=1100)
    outcome = outcomes(logit(risk) + covariate / 2)
    covariate[1050], outcome[1050] = 500, 0
    assert run(risk, outcome, covariate, scale="risk")[1] is None


def test_one_mistyped_covariate_does_not_undo_the_fit_of_its_effect():
    risk, _ = patients(3000)
    covariate = np.random.default_rng(1).normal(size=3000)
    outcome = outcomes(logit(risk) + covariate)
    covariate[1050], outcome[1050] = 99_999, 0
    assert run(risk, outcome, covariate)[1] is None


def test_many_covariates_stay_cheap_and_watched():
    risk, _ = patients(3000)
    covariates = np.random.default_rng(1).normal(size=(3000, 12))
    outcome = outcomes(logit(risk) + covariates[:, 7] * (np.arange(3000) >= 2000))
    monitor = Monitor(ChartSettings(baseline=1500, horizon=2000, batch=100, alpha=0.01, sequences=2000))
    monitor.update(risk, outcome, covariates)
    assert 2000 < monitor.alarm.n <= 2500
    assert abs(monitor.alarm.change_n - 2000) < 100
    assert len(monitor.to_bytes()) < 2_000_000


@pytest.fixture
def sites():
    """Risks, and three sites that between them hold every patient."""
    site = np.random.default_rng(1).choice(3, 5000, p=[0.6, 0.1, 0.3])
    return patients(5000)[0], site[:, None] == np.arange(3)


def test_the_alarm_names_the_subgroup_that_changed(sites):
    risk, members = sites
    outcome = outcomes(logit(risk) + np.log(4) * members[:, 1] * (np.arange(5000) >= 3000))
    alarm = run(risk, outcome, subgroups=members)[1]
    assert (alarm.chart, alarm.subgroup) == ("shift", 1)
    unnamed = run(risk, outcome)[1]
    assert alarm.n > 3000
    assert unnamed is None or unnamed.n > alarm.n


def test_a_change_in_everybody_names_no_subgroup(sites):
    risk, members = sites
    alarm = run(risk, outcomes(logit(risk) + np.log(3) * (np.arange(5000) >= 3000)), subgroups=members)[1]
    assert alarm.subgroup is None


def test_a_subgroup_that_was_always_different_does_not_alarm(sites):
    risk, members = sites
    assert run(risk, outcomes(logit(risk) + np.log(4) * members[:, 1]), subgroups=members)[1] is None


def test_subgroups_of_nobody_and_of_everybody_are_harmless():
    members = np.tile([False, True], (3000, 1))
    alarm = run(*patients(3000, change=2000, odds=4), subgroups=members)[1]
    assert alarm.n > 2000
    assert alarm.subgroup is None


@pytest.mark.parametrize("scale", ["logit", "risk"])
@pytest.mark.parametrize(
    ("keys", "odds", "found"),
    [
        ({}, 1.6, True),
        ({"tolerance": 1.8}, 1.6, False),
        ({"tolerance": 1.8}, 1 / 1.6, False),
        ({"tolerance": 1.8}, 5, True),
        ({"tolerance": 1.8}, 1 / 5, True),
        ({"direction": "under_prediction"}, 2, True),
        ({"direction": "under_prediction"}, 1 / 3, False),
        ({"direction": "over_prediction"}, 1 / 2, True),
        ({"direction": "over_prediction"}, 3, False),
    ],
)
def test_only_shifts_beyond_the_tolerance_and_in_the_direction_alarm(scale, keys, odds, found):
    _, alarm = run(*patients(5000, change=3000, odds=odds), scale=scale, baseline=3000, horizon=2000, **keys)
    assert (alarm is not None) == found


def test_a_spline_is_not_fooled_by_a_bent_curve_when_the_case_mix_moves():
    rng = np.random.default_rng(0)
    log_odds = np.concatenate([rng.uniform(-3, 2, 3000), rng.uniform(-1.5, 0, 1500)])
    outcome = outcomes(log_odds + 0.3 * (log_odds + 0.5) ** 2)
    assert run(expit(log_odds), outcome, curve="line")[1] is not None
    assert run(expit(log_odds), outcome)[1] is None
    assert run(expit(log_odds), outcome, curve="spline")[1] is None
