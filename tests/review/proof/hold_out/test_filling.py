"""The hidden arm speaks for the flags that are all treated when shown, and its alerts cost nothing."""

from dataclasses import replace

import numpy as np
import pytest

from calwatch.episodes.fates import Fate
from calwatch.results.arms import Arm
from tests.review.proof.hold_out.trials import arms, trial
from tests.review.tables import THRESHOLD, review, risks, stays, whole, windows

CONTINUOUS = {"follow_up": "continuous"}


def without_arms(rows):
    return replace(rows, arm=np.zeros(len(rows), np.uint8))


def test_a_small_hidden_arm_shows_what_no_curve_could_guess_of_the_flagged():
    rng = np.random.default_rng(0)
    risk = risks(rng, 100_000)
    is_hidden = rng.random(100_000) < 0.03
    # The model is right only below its threshold.
    outcome = rng.random(100_000) < np.where(risk >= THRESHOLD, 0.6, risk)
    rows = windows(risk, outcome, (risk >= THRESHOLD) & ~is_hidden, days=90, arm=arms(is_hidden))
    assert whole(without_arms(rows)).blind
    found = whole(rows)
    assert not found.blind
    assert found.ppv.low < 0.6 < found.ppv.high
    assert found.ppv.high - found.ppv.low < 0.1


def test_stays_that_are_treated_at_their_first_shown_alert_are_judged_by_the_hidden_arm():
    is_hidden = np.arange(10_000) % 20 == 0

    def at_once(risk, since_alert):
        return 1e3 * ((since_alert >= 0) & ~is_hidden)

    errors = []
    for seed in range(4):
        truth = whole(stays(np.random.default_rng(seed), 10_000, days=90), **CONTINUOUS)
        rows = replace(stays(np.random.default_rng(seed), 10_000, at_once, days=90), arm=arms(is_hidden))
        found = whole(rows, **CONTINUOUS)
        pairs = [(getattr(found, name), getattr(truth, name)) for name in ("sensitivity", "ppv", "auc")]
        errors.append([3.92 * (got.value - true.value) / (got.high - got.low) for got, true in pairs])
    # The errors are in standard errors, so the mean of four has a standard deviation of a half.
    assert np.abs(np.mean(errors, axis=0)).max() < 1.5


def test_a_quarter_before_the_trial_keeps_its_figures():
    rows = stays(np.random.default_rng(0), 4_000, lambda risk, _: risk / 10, at_opening=0.3, days=182)
    drawn = replace(rows, arm=arms((np.arange(4_000) > 2_100) & (np.arange(4_000) % 10 == 0)))
    with_trial, plain = (review(table, **CONTINUOUS).rows[1] for table in (drawn, rows))
    assert with_trial.period == "2024-Q1"
    assert with_trial == plain


def test_a_hidden_arm_that_is_all_treated_too_fills_nothing():
    rng = np.random.default_rng(0)
    risk = risks(rng, 10_000)
    rows = windows(risk, rng.random(10_000) < risk, risk >= THRESHOLD, arm=arms(rng.random(10_000) < 0.2))
    assert whole(rows).blind


def test_alerts_that_were_hidden_are_no_burden_and_led_to_no_treatment():
    rows = trial(np.random.default_rng(0), 5_000, share=0.5)
    flagged = rows[(rows.arm == Arm.shown) & (rows.first_risk >= THRESHOLD)]
    found = whole(rows)
    assert found.alerts.flagged == found.alerts.alerts == len(flagged)
    assert found.alerts.treated_after_alert.value == pytest.approx(
        (flagged.fate == Fate.treated).mean(), 1e-3
    )
    assert found.alerts.per_100_days.value == whole(rows[rows.arm == Arm.shown]).alerts.per_100_days.value
    assert found.flag_rate == whole(without_arms(rows)).flag_rate


def test_the_alerts_of_a_handful_who_were_shown_are_not_described():
    assert whole(trial(np.random.default_rng(0), 500, share=np.arange(500) > 4)).alerts is None
