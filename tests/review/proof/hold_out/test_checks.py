"""A hold-out whose arms were not drawn at random is unsound, and the review says why."""

from dataclasses import replace
from datetime import UTC

import numpy as np
import pytest

from calwatch.episodes.fates import Fate
from calwatch.events.coded import Coded
from calwatch.events.times import DAY, HOUR, LONG_AGO
from calwatch.results import KeptResults
from calwatch.results.arms import Arm
from calwatch.review.proof.hold_out.checks import recent_flaws
from tests.review.proof.hold_out.trials import compared, trial
from tests.review.tables import THRESHOLD, monitor, openings, with_columns

COUNT = 10_000
OPENED = openings(COUNT)
IS_ODD = np.arange(COUNT) % 2 == 1


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def kinds(rows, **settings):
    found = compared(rows, **settings)
    assert (found.verdict == "unsound") == bool(found.flaws)
    assert not (found.flaws and (found.outcome_difference or found.treatment_difference))
    return [flaw.kind for flaw in found.flaws]


def tilted(is_favoured):
    """Give chances of being hidden that are a tenth on average, and far higher for some."""
    return 0.1 + 0.1 * (is_favoured - is_favoured.mean())


def test_a_sound_hold_out_has_no_flaw(rng):
    rows = with_columns(trial(rng, COUNT), unit=rng.choice(list("abcdef"), COUNT), age=rng.random(COUNT) * 90)
    assert kinds(rows, groups=["unit", "age"]) == []


@pytest.mark.parametrize("share", [0.01, 0.07, 0.2, 0.9])
def test_a_wrong_share_is_given(rng, share):
    (flaw,) = compared(trial(rng, COUNT, share)).flaws
    assert (flaw.kind, flaw.configured) == ("wrong_share", 0.1)
    assert flaw.share == pytest.approx(share, rel=0.2)


def test_a_share_that_has_gone_wrong_is_not_excused_by_the_months_before(rng):
    assert kinds(trial(rng, COUNT, np.where(np.arange(COUNT) < 9_000, 0.1, 0.3))) == ["wrong_share"]


def test_a_service_that_hides_everything_has_the_wrong_share(rng):
    assert kinds(trial(rng, 500, share=1)) == ["wrong_share"]


def test_no_hidden_score_is_a_flaw_only_once_some_were_due(rng):
    assert kinds(trial(rng, 100, share=0)) == []
    assert kinds(trial(rng, 500, share=0)) == ["none_hidden"]


def test_hiding_only_flagged_scores_is_named_as_such(rng):
    assert kinds(trial(rng, COUNT, hide=lambda risk: 0.1 * (risk >= THRESHOLD))) == ["only_flagged"]


def test_a_silent_phase_and_then_a_live_one_are_no_trial(rng):
    assert kinds(trial(rng, COUNT, share=np.arange(COUNT) < 1_000)) == ["never_together"]


def test_hiding_the_lower_scores_more_often_is_found(rng):
    assert kinds(trial(rng, COUNT, hide=lambda risk: tilted(risk < 0.1))) == ["first_score"]


def test_hiding_one_group_more_often_names_its_column(rng):
    rows = with_columns(trial(rng, COUNT, tilted(IS_ODD)), unit=np.where(IS_ODD, "ICU", "ED"))
    assert [(flaw.kind, flaw.by) for flaw in compared(rows, groups=["unit"]).flaws] == [("group", "unit")]


def test_a_producer_or_a_version_that_hides_more_is_found_with_no_setting(rng):
    rows = trial(rng, COUNT, tilted(IS_ODD))
    assert kinds(with_columns(rows, producer=np.where(IS_ODD, "east", "west"))) == ["producer"]
    assert kinds(replace(rows, version=Coded.listed(["1", "2"], IS_ODD.astype(int)))) == ["version"]


def test_hiding_by_the_clock_or_the_calendar_is_found(rng):
    assert kinds(trial(rng, COUNT, tilted(OPENED % DAY < 8 * HOUR))) == ["time_of_day"]
    assert kinds(trial(rng, COUNT, tilted(OPENED // DAY % 7 < 2))) == ["day_of_week"]


def test_arms_that_cannot_be_read_matter_only_within_the_trial(rng):
    rows = trial(rng, COUNT)
    assert kinds(replace(rows, arm=rows.arm * (np.arange(COUNT) > 5_000))) == []
    assert kinds(replace(rows, arm=rows.arm * (rng.random(COUNT) > 0.05))) == ["unreadable"]
    assert kinds(replace(rows, arm=rows.arm * (rows.arm == Arm.shown))) == ["unreadable"]


def test_arms_that_are_drawn_for_each_score_or_each_stay_are_found(rng):
    rows = replace(trial(rng, COUNT), is_first=~IS_ODD)
    differs = rng.random(COUNT) < np.where(rows.arm == Arm.hidden, 0.9, 0.1)
    assert kinds(replace(rows, switched_arm=differs & ~IS_ODD)) == ["switched"]
    assert kinds(replace(rows, switched_arm=differs & IS_ODD)) == ["redrawn"]
    assert kinds(replace(rows, switched_arm=rng.random(COUNT) < 0.01)) == []


def test_an_arm_that_is_followed_less_well_is_no_proof_of_benefit(rng):
    rows = trial(rng, COUNT)
    is_lost = (rng.random(COUNT) < np.where(rows.arm == Arm.shown, 0.5, 0.2)) & (rows.fate != Fate.treated)
    rows = replace(rows, had_onset=rows.had_onset & ~is_lost)
    outcome = {"codes": ["sepsis"], "window": "48h", "until": ["discharge"]}
    left = replace(rows, to_end=np.where(is_lost, 3600, rows.to_end))
    assert kinds(left, outcome=outcome | {"if_ended": "exclude"}) == ["lost_unevenly"]
    unreported = replace(rows, fate=np.where(is_lost, Fate.no_outcome, rows.fate).astype(np.uint8))
    assert kinds(unreported, outcome=outcome | {"if_missing": "exclude"}) == ["lost_unevenly"]


def test_a_share_that_the_service_has_just_changed_is_judged_from_then_on(rng):
    rows = trial(rng, COUNT, np.where(np.arange(COUNT) < COUNT - 20, 0.2, 0.1))
    assert kinds(rows) == ["wrong_share"]
    assert kinds(KeptResults(rows, shares=((LONG_AGO, 0.2), (int(OPENED[-20]), 0.1)))) == []


def test_a_hold_out_with_no_arm_that_can_be_read_is_unsound_unless_it_has_only_just_been_set(rng):
    rows = trial(rng, COUNT)
    rows = replace(rows, arm=rows.arm * 0)
    assert kinds(rows) == ["unreadable"]
    assert kinds(KeptResults(rows, arms_after=int(OPENED[-100]))) == ["unreadable"]
    assert kinds(KeptResults(rows, arms_after=int(OPENED[-10]))) == []


def test_arms_that_stop_being_readable_bring_a_warning_and_leave_the_earlier_answer(rng):
    rows = trial(rng, COUNT)
    rows = replace(rows, arm=rows.arm * (np.arange(COUNT) < COUNT - 500))
    (flaw,) = recent_flaws(KeptResults(rows), monitor(hold_out={"share": 0.1}), UTC)
    assert flaw.kind == "unreadable"
    assert kinds(rows) == []
