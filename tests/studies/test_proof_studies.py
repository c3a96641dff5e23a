"""The studies of challengers, hold-outs, corrections and new versions, and the short cuts that they take."""

import csv
from dataclasses import replace
from datetime import UTC

import numpy as np
import pytest
from scipy.special import expit

from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY
from calwatch.monitoring.closing import closed_results
from calwatch.review import review_monitor
from calwatch.simulation.trials import shadows
from calwatch.simulation.trials.shadows import ShadowModel
from calwatch.simulation.trials.ward import WINDOW_HOURS, TrialWard
from calwatch.studies.catalogue import find_study, study_names
from calwatch.studies.proof.arms import arms_compared
from calwatch.studies.proof.cells import FOLLOW_UPS
from calwatch.studies.proof.contests import NAME, headline
from calwatch.studies.proof.growing import MIN_CELL, GrowingResults
from calwatch.studies.study import run_study


@pytest.mark.parametrize("follow_up", FOLLOW_UPS)
def test_a_weekly_reading_equals_the_whole_review_of_all_events_up_to_that_week(follow_up):
    ward = TrialWard(follow_up, a_day=40, stays_each=2, hidden_share=0.3, flagged_stay=3)
    stays = ward.admit(np.random.default_rng(0), 70)
    monitor = ward.monitor(challengers=[{"name": NAME, "model": NAME}], hold_out={"share": 0.3})
    rules = Rules.of(monitor)
    facts = stays.facts(rules, {NAME: expit(stays.traits.informed)})

    for week, kept in enumerate(GrowingResults.of(facts, rules, ward.settles_in).weekly(9), 1):
        now = 7 * week * DAY
        joined = closed_results(facts.only(facts.time <= now), rules, now)
        review = review_monitor(joined, monitor, UTC, MIN_CELL)
        assert len(kept.rows) == len(joined.rows)
        assert [headline(kept, monitor)] == review.rows[0].challengers
        assert arms_compared(kept, monitor) == review.hold_out
    assert review.rows[0].challengers[0].gain
    assert review.hold_out.outcome_difference
    assert not joined.rows.is_first.all()
    assert joined.rows.is_final.all() == (follow_up == "fixed")


@pytest.mark.parametrize(
    "model", [ShadowModel(shadows.trained_on_the_treated), ShadowModel(shadows.sees_more, gain=0.02)]
)
def test_a_challenger_has_its_stated_gain_on_other_patients_whose_treatment_does_nothing(model):
    ward = TrialWard(a_day=1000, benefit=1)
    stays = ward.admit(np.random.default_rng(1), 500)
    is_case = stays.stays.onset <= WINDOW_HOURS
    live = (expit(stays.traits.live) - is_case) ** 2
    gains = (live - (model.risks(stays.traits, ward) - is_case) ** 2) / live.mean()
    assert gains.mean() == pytest.approx(model.gain, abs=3 * gains.std() / np.sqrt(len(gains)))


@pytest.mark.parametrize("follow_up", FOLLOW_UPS)
def test_useless_alerts_change_treatment_and_stays_but_no_onset(follow_up):
    ward = TrialWard(follow_up, benefit=1, flagged_stay=3, hours_at_risk=36)
    shown, hidden = (
        replace(ward, hidden_share=share).admit(np.random.default_rng(0), 100).stays for share in (0, 1)
    )
    assert np.array_equal(shown.onset, hidden.onset)
    assert np.isfinite(shown.treated).sum() > 2 * np.isfinite(hidden.treated).sum()
    assert shown.discharged.mean() > 1.2 * hidden.discharged.mean()


# The first case of each is one that the product should get right by a wide margin.
FIRST_ROWS = {
    "proof-challengers": ("ever better", "0.000"),
    "proof-challenger-gains": ("better within a year", "1.000"),
    "proof-hold-out": ("ever helps", "0.000"),
    "proof-hold-out-faults": ("unsound within a year", "1.000"),
    "proof-hold-out-gains": ("runs", "1"),
    "proof-recalibration": ("corrected", "1"),
    "proof-versions": ("first answer", "right 1"),
}


@pytest.mark.parametrize("name", [name for name in study_names() if name.startswith("proof-")])
def test_one_run_of_a_study_gives_its_table_and_figure(name, tmp_path):
    report = run_study(find_study(name), name, runs=1, seed=0, out=tmp_path, advance=lambda count: None)
    column, expected = FIRST_ROWS[name]
    first, *_ = csv.DictReader(report.table.read_text().splitlines())
    assert first[column] == expected
    assert report.figure.stat().st_size > 1000
