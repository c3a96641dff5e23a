"""Covariates, subgroups and labels."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.special import expit, logit

from calwatch.charts import Monitor
from calwatch.episodes.fates import Fate
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.encoding import Encoding
from calwatch.monitoring.observations import Observations, covariate_keys
from calwatch.monitoring.subgroups import members
from tests.monitoring.wards import as_labels, config, ward, with_covariates

AGES = np.random.default_rng(1).integers(20, 95, 600).astype(float)


def watched(monitor, episodes):
    watch = RunningMonitor(monitor)
    return [point.statistic for point in watch.update(episodes).points], watch.status()


def observations(monitor, **columns):
    count = len(next(iter(columns.values())))
    return Observations.of(with_covariates(ward(count), **columns), np.arange(count), covariate_keys(monitor))


def kinds(status):
    return [notice.kind for notice in status.findings]


def test_a_numeric_covariate_is_standardised_on_the_baseline_whatever_its_unit_and_case():
    monitor, episodes = config(covariates=["AGE"]), ward(600)
    standard = (AGES - AGES[:200].mean()) / AGES[:200].std()
    expected = [p.statistic for p in Monitor(monitor.chart).update(episodes.risk, episodes.outcome, standard)]
    for ages in (AGES, AGES * 365 + 1000):
        assert watched(monitor, with_covariates(episodes, age=ages))[0] == pytest.approx(expected, rel=1e-5)


def test_one_absurd_value_does_not_fire_the_chart():
    ages = np.where(np.arange(600) == 400, 1e30, AGES)
    assert watched(config(covariates=["age"]), with_covariates(ward(600), age=ages))[1].state == "monitoring"


def test_one_absurd_value_in_the_baseline_does_not_flatten_the_others():
    monitor = config(covariates=["age"])
    sample = observations(monitor, age=[1e30, *AGES])
    assert Encoding.settle(monitor, sample).columns(sample)[0][1:].std() == pytest.approx(1)


def test_known_coefficients_are_in_natural_units():
    known = {"slope": 0.9, "intercept": -2, "covariates": [0.03]}
    monitor = config(chart={"baseline": 0, "known": known}, covariates=["age"])
    episodes = replace(with_covariates(ward(600), age=AGES), outcome=np.ones(600, bool))
    (alarm,) = RunningMonitor(monitor).update(episodes).alarms
    risks = expit(-2 + 0.9 * logit(episodes.risk) + 0.03 * AGES)
    assert alarm.expected == pytest.approx(risks[alarm.n - alarm.episodes : alarm.n].sum(), abs=1e-3)


def test_known_coefficients_that_cannot_apply_fail_the_monitor_with_the_cause():
    monitor = config(chart={"known": {"covariates": [1e6]}}, covariates=["age"])
    assert "far too large" in watched(monitor, ward(200))[1].error


@pytest.mark.parametrize(("kind", "incomplete"), [("numeric", 2), ("auto", 1)])
def test_text_in_a_numeric_covariate_is_incomplete_once_its_type_is_settled(kind, incomplete):
    ages = ["unknown" if row in (50, 400) else age for row, age in enumerate(AGES)]
    episodes, monitor = (
        with_covariates(ward(600), age=ages),
        config(covariates=[{"name": "age", "type": kind}]),
    )
    _, status = watched(monitor, episodes)
    assert (status.episodes["incomplete"], status.episodes["monitored"]) == (incomplete, 600 - incomplete)
    assert status.baseline.episodes + status.horizon.episodes == 598


def test_a_baseline_starved_by_a_missing_covariate_says_so():
    episodes = replace(ward(50), fate=np.full(50, Fate.incomplete, np.uint8))
    assert "covariates" in watched(config(covariates=["weight"]), episodes)[1].waiting


def test_rare_categories_share_a_column_with_unseen_ones():
    monitor = config(covariates=["unit"])
    units = ["a"] * 100 + [7] * 80 + [f"rare {number}" for number in range(20)]
    encoding = Encoding.settle(monitor, observations(monitor, unit=units))
    columns, _ = encoding.columns(observations(monitor, unit=["A", "7", "rare 1", "new"]))
    assert columns.tolist() == [[0, 0], [1, 0], [0, 1], [0, 1]]


def test_many_categories_make_a_bounded_number_of_columns():
    monitor = config(covariates=["a", "b", "c"])
    sample = observations(monitor, **{name: [f"level {row % 40}" for row in range(2000)] for name in "abc"})
    assert Encoding.settle(monitor, sample).columns(sample)[0].shape == (2000, 12)


def test_a_new_category_is_charted_with_a_warning_that_a_restart_clears():
    episodes = with_covariates(ward(700), unit=["a", "b"] * 150 + ["a", "new"] * 200)
    watch = RunningMonitor(config(covariates=["unit"]))
    watch.update(episodes)
    assert (watch.status().state, kinds(watch.status())) == ("monitoring", ["unseen_category"])
    watch.restart(int(episodes.time[300]))
    assert (watch.status().state, kinds(watch.status())) == ("monitoring", [])


@pytest.mark.parametrize("values", [[5] * 600, ["same"] * 600, [f"visit {row}" for row in range(600)]])
def test_a_covariate_that_tells_nothing_apart_is_left_out_with_a_warning(values):
    statistics, status = watched(config(covariates=["x"]), with_covariates(ward(600), x=values))
    assert statistics == watched(config(), ward(600))[0]
    assert kinds(status) == ["covariate_unused"]
    assert "visit" not in status.model_dump_json()


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ({"age": {"min": 65, "max": 80}}, [0, 1, 0, 0, 0]),
        ({"Sex": "FEMALE"}, [1, 0, 0, 1, 0]),
        ({"sex": ["female", "male"], "age": {"max": 80}}, [1, 1, 0, 0, 0]),
        ({"age": "80"}, [0, 0, 1, 0, 0]),
        ({"smoker": True}, [1, 1, 0, 0, 0]),
    ],
)
def test_a_subgroup_holds_those_who_meet_every_condition(where, expected):
    monitor = config(subgroups=[{"name": "s", "where": where}])
    patients = observations(
        monitor,
        age=[64.9, 65, 80, None, "old"],
        sex=["Female", "male", "male", " female", None],
        smoker=["Yes", 1, "no", False, None],
    )
    assert members(monitor, patients)[:, 0].tolist() == expected


@pytest.mark.parametrize("condition", [{}, {"min": 5, "max": 5}, {"low": 1}, [], None, " ", float("nan")])
def test_a_condition_that_means_nothing_is_refused_once(condition):
    with pytest.raises(ValidationError) as refusal:
        config(subgroups=[{"name": "s", "where": {"age": condition}}])
    assert refusal.value.error_count() == 1


def test_a_subgroup_without_patients_costs_no_episode_and_is_warned_of():
    subgroups = [{"name": "typo", "where": {"wrad": "icu"}}, {"name": "icu", "where": {"unit": "icu"}}]
    _, status = watched(config(subgroups=subgroups), ward(600))
    assert (status.state, status.episodes["monitored"], kinds(status)) == (
        "monitoring",
        600,
        ["empty_subgroup"],
    )
    assert [subgroup.episodes for subgroup in status.subgroups] == [None, pytest.approx(133, abs=30)]


@pytest.mark.parametrize("labels", [True, False])
def test_the_other_kind_of_prediction_is_not_charted(labels):
    usual, other = (as_labels(ward(600)), ward(600))[:: 1 if labels else -1]
    stray = np.isin(np.arange(600), [0, 300, 301])
    mixed = replace(usual, risk=np.where(stray, other.risk, usual.risk), is_label=usual.is_label ^ stray)
    statistics, status = watched(config(), mixed)
    assert statistics == watched(config(), usual[~stray])[0]
    assert status.episodes["incomplete"] == 2


@pytest.mark.parametrize(("curve", "expected"), [("line", ["curve_misfit"]), ("spline", [])])
def test_a_bent_baseline_is_warned_of_unless_the_curve_is_a_spline(curve, expected):
    episodes = ward(2000)
    bent = np.random.default_rng(0).random(2000) < expit(abs(logit(episodes.risk) + 1) * 1.5 - 2)
    monitor = config(chart={"baseline": 2000, "curve": curve})
    assert kinds(watched(monitor, replace(episodes, outcome=bent))[1]) == expected
