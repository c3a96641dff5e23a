"""With nobody treated, each estimate is what scikit-learn and SciPy make of the plain counts."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logit
from scipy.stats import binomtest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import precision_score, recall_score, roc_auc_score

from calwatch.events.coded import Coded
from calwatch.events.times import from_micros
from tests.review.tables import THRESHOLD, review, risks, stays, whole, windows, with_columns

ROUNDING = 0.00006


def assert_plain(row, first, highest, outcome):
    flags = highest >= THRESHOLD
    line = LogisticRegression(C=1e12, tol=1e-10, solver="newton-cholesky").fit(logit(first)[:, None], outcome)
    expected = {
        "auc": roc_auc_score(outcome, highest),
        "flag_rate": flags.mean(),
        "sensitivity": recall_score(outcome, flags),
        "specificity": recall_score(~outcome, ~flags),
        "ppv": precision_score(outcome, flags),
        "net_benefit": np.mean(flags * np.where(outcome, 1, -THRESHOLD / (1 - THRESHOLD))),
    }
    assert {name: getattr(row, name).value for name in expected} == pytest.approx(expected, abs=ROUNDING)
    assert row.slope.value == pytest.approx(line.coef_[0, 0], abs=2 * ROUNDING)


@pytest.mark.parametrize("digits", [2, 9])
def test_every_row_is_a_plain_count_with_ties_as_a_half(digits):
    rng = np.random.default_rng(0)
    risk = risks(rng, 6000).round(digits).clip(0.01)
    outcome = rng.random(6000) < risk
    unit = rng.choice(["ED", "ICU"], 6000)
    version = rng.choice(["1", "2"], 6000)
    rows = replace(with_columns(windows(risk, outcome), unit=unit), version=Coded.of(version.tolist()))
    quarter = np.array([f"2024-Q{(from_micros(time).month + 2) // 3}" for time in rows.opened])

    found = review(rows, groups=["unit"]).rows
    assert len(found) == 5 * 3 * 3
    for row in found:
        is_in = np.ones(6000, bool)
        for wanted, column in ((row.period, quarter), (row.version, version), (row.group, unit)):
            is_in &= wanted is None or column == wanted
        assert_plain(row, risk[is_in], risk[is_in], outcome[is_in])
        assert row.level.value == pytest.approx(outcome[is_in].sum() / risk[is_in].sum(), abs=2 * ROUNDING)


def test_stays_are_ranked_by_their_highest_score_and_calibrated_by_their_first():
    rows = stays(np.random.default_rng(0), 2000)
    row = whole(rows, follow_up="continuous")
    assert_plain(row, rows.first_risk, rows.highest_risk, rows.had_onset)
    leads = (rows.to_onset - rows.to_alert) / 3600
    assert row.alerts.lead_hours.value == pytest.approx(np.nanmedian(leads), abs=ROUNDING)


def test_a_group_in_which_nobody_is_treated_is_a_plain_count_whatever_happens_beside_it():
    rng = np.random.default_rng(0)
    risk = risks(rng, 4000)
    outcome = rng.random(4000) < risk
    unit = rng.choice(["ED", "ICU"], 4000)
    treated = (unit == "ICU") & (rng.random(4000) < 3 * risk)
    rows = with_columns(windows(risk, outcome, treated), unit=unit)
    is_in = unit == "ED"
    row = review(rows, groups=["unit"]).rows[1]
    assert row.group == "ED"
    assert_plain(row, risk[is_in], risk[is_in], outcome[is_in])


def test_a_dozen_episodes_get_their_shares_with_wilsons_intervals():
    risk = np.linspace(0.05, 0.38, 12)
    outcome = np.isin(np.arange(12), [2, 8, 11])
    row = whole(windows(risk, outcome))
    assert not row.withheld
    for found, hits, count in ((row.sensitivity, 2, 3), (row.ppv, 2, 7), (row.specificity, 4, 9)):
        wilson = binomtest(hits, count).proportion_ci(method="wilson")
        assert (found.value, found.low, found.high) == pytest.approx((hits / count, *wilson), abs=1e-4)


def test_a_share_of_all_is_not_taken_for_a_sure_thing():
    risk = np.linspace(0.05, 0.38, 12)
    row = whole(windows(risk, risk > 0.3))
    assert row.sensitivity.value == row.auc.value == 1
    assert row.sensitivity.low == pytest.approx(binomtest(3, 3).proportion_ci(method="wilson").low, abs=1e-4)
    assert row.auc.low < 0.5
    assert row.withheld == {"slope": "no_fit"}


def test_the_intervals_of_auc_and_slope_are_as_wide_as_their_spread_between_samples():
    rng = np.random.default_rng(0)
    rows = []
    for _ in range(150):
        risk = risks(rng, 1000)
        rows.append(whole(windows(risk, rng.random(1000) < risk)))
    for name in ("auc", "slope", "net_benefit"):
        found = [getattr(row, name) for row in rows]
        error = np.mean([estimate.high - estimate.low for estimate in found]) / 2 / 1.96
        assert error == pytest.approx(np.std([estimate.value for estimate in found]), rel=0.15)


def test_repeated_episodes_widen_the_intervals_and_leave_the_estimates():
    rng = np.random.default_rng(0)
    risk = risks(rng, 3000)
    outcome = rng.random(3000) < risk
    once = whole(windows(risk, outcome)).ppv
    twice = whole(windows(risk, outcome, is_first=np.arange(3000) % 2)).ppv
    assert twice.value == once.value
    assert (twice.high - twice.low) / (once.high - once.low) == pytest.approx(2**0.5, rel=0.02)


def test_each_threshold_of_the_table_is_a_plain_count_and_suits_the_scores():
    rng = np.random.default_rng(0)
    risk = risks(rng, 20_000) / 10
    outcome = rng.random(20_000) < risk
    table = review(windows(risk, outcome, threshold=np.nan), threshold=0.0123).thresholds
    assert [row.threshold for row in table if row.is_current] == [0.0123]
    assert len(table) >= 8
    assert table[0].flag_rate.value > 0.6
    assert 0 < table[-1].flag_rate.value < 0.02
    for row in table:
        assert row.is_current or row.threshold == float(f"{row.threshold:.2g}")
        assert row.ppv.value == pytest.approx(outcome[risk >= row.threshold].mean(), abs=ROUNDING)


def test_an_episode_is_flagged_by_the_threshold_of_its_own_time():
    rng = np.random.default_rng(0)
    risk = risks(rng, 3000)
    outcome = rng.random(3000) < risk
    stored = np.repeat([0.1, 0.3, np.nan], 1000)
    row = whole(windows(risk, outcome, threshold=stored))
    in_force = np.nan_to_num(stored, nan=THRESHOLD)
    flags = risk >= in_force
    assert row.alerts.flagged == flags.sum()
    benefit = np.mean(flags * np.where(outcome, 1, -in_force / (1 - in_force)))
    assert row.net_benefit.value == pytest.approx(benefit, abs=ROUNDING)
