"""The arms are compared by what was drawn, and by nothing that came after."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from calwatch.episodes.fates import Fate
from calwatch.events.times import DAY
from calwatch.results import Interruption, KeptResults, Results
from calwatch.results.arms import Arm
from calwatch.wording.proof.hold_out import verdict_sentence
from tests.review.proof.hold_out.trials import arms, compared, cut_off, long_stays, trial
from tests.review.tables import START, THRESHOLD, review, risks, windows, with_columns

CONTINUOUS = {"follow_up": "continuous", "share": 0.5}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def holds(measure, truth):
    return measure.low < truth < measure.high


def test_a_monitor_without_a_hold_out_makes_no_comparison(rng):
    assert review(trial(rng, 500)).hold_out is None


def test_alerts_that_raise_treatment_and_do_no_good_are_undecided(rng):
    found = review(trial(rng, 20_000), hold_out={"share": 0.1}).hold_out
    assert found.verdict == "undecided"
    assert holds(found.outcome_difference, 0)
    assert found.treatment_difference.low > 0.1


@pytest.mark.parametrize(("prevented", "verdict"), [(0.6, "helps"), (-0.6, "harms")])
def test_a_real_effect_is_found_at_its_size(rng, prevented, verdict):
    rows = trial(rng, 40_000, prevented=prevented)
    truth = -prevented * (0.8 - 0.05) * (rows.first_risk * (rows.first_risk >= 0.2)).mean()
    found = compared(rows)
    assert found.verdict == verdict
    assert holds(found.outcome_difference, truth)


def test_a_benefit_is_doubted_where_the_shown_arm_left_before_its_onsets_could_be_recorded(rng):
    rows = trial(rng, 40_000)
    rows = replace(rows, to_end=np.where(rows.had_onset, 86_400.0, 172_800.0))
    has_left = (rows.arm == Arm.shown) & (rows.first_risk >= THRESHOLD) & (rng.random(40_000) < 0.5)
    cut = replace(rows, had_onset=rows.had_onset & ~has_left, to_end=np.where(has_left, 3_600, rows.to_end))
    found = compared(cut)
    assert (found.verdict, found.shown_left_sooner) == ("helps", True)
    assert "may help" in verdict_sentence(found, "sepsis") and "left sooner" in verdict_sentence(
        found, "sepsis"
    )

    prevented = replace(cut, to_end=np.where(cut.had_onset, 86_400.0, 172_800.0))
    assert verdict_sentence(compared(prevented), "sepsis").startswith("The alerts help")


def test_an_effect_that_is_total_for_the_flagged_alone_still_has_an_honest_interval(rng):
    truth = (risks(rng, 400_000) >= THRESHOLD).mean()
    hits = []
    for _ in range(20):
        risk = risks(rng, 2_000)
        is_hidden = rng.random(2_000) < 0.3
        rows = windows(risk, np.zeros(2_000, bool), (risk >= THRESHOLD) & ~is_hidden, arm=arms(is_hidden))
        hits.append(holds(compared(rows, 0.3).treatment_difference, truth))
    assert sum(hits) >= 19


def test_every_first_episode_counts_whatever_its_fate_and_no_later_one_does(rng):
    rows = trial(rng, 5_000, share=0.5)
    fates = [Fate.early_outcome, Fate.censored, Fate.training, Fate.incomplete, Fate.treated]
    rows = replace(rows, fate=rng.choice(fates, 5_000).astype(np.uint8), is_first=rng.random(5_000) < 0.8)
    hidden = rows[rows.is_first & (rows.arm == Arm.hidden)]
    found = compared(rows, 0.5).hidden
    assert (found.patients, found.cases) == (len(hidden), hidden.had_onset.sum())
    assert found.treated == (hidden.to_treatment > 0).sum()


def test_a_stay_counts_by_where_it_began_and_not_by_where_it_ended(rng):
    rows = with_columns(long_stays(rng, 2_000), unit=np.where(np.arange(2_000) % 4, "ward", "ICU"))
    moved = replace(rows, fate=np.where(rows.had_onset, Fate.ineligible, rows.fate).astype(np.uint8))
    found = compared(moved, where={"unit": "ward"}, **CONTINUOUS)
    assert found.shown.patients + found.hidden.patients == 1_500
    assert found.shown.cases + found.hidden.cases == rows.had_onset[np.arange(2_000) % 4 > 0].sum()


@pytest.mark.parametrize("slower", [0.4, 2.5])
def test_alerts_that_only_hasten_or_delay_what_happens_do_not_seem_to_matter(rng, slower):
    rows = cut_off(long_stays(rng, 60_000, days=20, slower=slower), 20)
    plain = rows.had_onset[rows.arm == Arm.shown].mean() - rows.had_onset[rows.arm == Arm.hidden].mean()
    found = compared(rows, **CONTINUOUS)
    assert abs(plain) > 0.008
    assert holds(found.outcome_difference, 0)


def test_a_gap_that_hides_the_onsets_of_treated_stays_is_no_benefit(rng):
    rows = long_stays(rng, 60_000, days=180, slower=2.5)
    for day in (45, 90, 135):
        rows = cut_off(rows, day, resumes=day + 2)
    plain = rows.had_onset[rows.arm == Arm.shown].mean() - rows.had_onset[rows.arm == Arm.hidden].mean()
    assert plain < -0.008
    assert holds(compared(rows, **CONTINUOUS).outcome_difference, 0)


def test_a_real_gain_is_found_while_stays_are_still_under_way(rng):
    assert compared(cut_off(long_stays(rng, 20_000, prevented=0.3), 50), **CONTINUOUS).verdict == "helps"


def test_patients_who_are_scored_for_ever_are_judged_on_their_first_90_days(rng):
    rows = long_stays(rng, 10_000, days=300, prevented=0.4)
    rows = cut_off(replace(rows, to_end=np.where(rows.had_onset, rows.to_end, 1e9)), 300)
    found = compared(rows, **CONTINUOUS)
    assert found.verdict == "helps"
    assert (found.stretches[0].last_day - date(2024, 1, 1)).days == pytest.approx(210, abs=1)


def test_windows_set_aside_for_training_are_left_out_of_a_gap_like_any_other(rng):
    rows = trial(rng, 20_000, share=0.5)
    is_in_gap = np.arange(20_000) > 10_000
    fate = np.select([rows.arm == Arm.hidden, is_in_gap], [Fate.training, Fate.uncovered], rows.fate)
    found = compared(replace(rows, fate=fate.astype(np.uint8), had_onset=rows.had_onset & ~is_in_gap), 0.5)
    assert found.hidden.patients == pytest.approx(5_000, rel=0.05)
    assert found.verdict == "undecided"


def test_only_the_days_on_which_both_arms_were_drawn_count(rng):
    day = np.arange(36_600) // 100
    share = np.select([day < 60, day < 120, day < 200, day < 210, day < 300], [1, 0, 0.1, 0, 0.1], 0)
    found = compared(trial(rng, 36_600, share, season=np.where(share == 0.1, 1, 0.3)))
    assert found.verdict == "undecided"
    assert found.shown.patients + found.hidden.patients == pytest.approx(17_000, abs=200)
    days = [(when - date(2024, 1, 1)).days for s in found.stretches for when in (s.first_day, s.last_day)]
    assert days == pytest.approx([120, 199, 210, 299], abs=1)


@pytest.mark.parametrize(("before", "now"), [(0.5, 0.05), (0.05, 0.5)])
def test_a_share_that_changes_with_the_season_is_neither_an_effect_nor_a_flaw(rng, before, now):
    is_later = np.arange(30_000) > 15_000
    found = compared(trial(rng, 30_000, np.where(is_later, now, before), season=1.5 - is_later), now)
    assert abs(found.shown.outcome_share - found.hidden.outcome_share) > 0.05
    assert found.verdict == "undecided"
    assert [stretch.share for stretch in found.stretches] == pytest.approx([before, now], rel=0.1)


def test_the_dates_asked_for_choose_the_patients(rng):
    rows = trial(rng, 7_320, share=np.where(np.arange(7_320) < 3_660, 0.1, 0))
    march = review(rows, days=(date(2024, 3, 1), date(2024, 3, 31)), hold_out={"share": 0.1}).hold_out
    assert march.shown.patients + march.hidden.patients == 620
    after = compared(rows, since=date(2024, 9, 1))
    assert (after.verdict, after.shown, after.stretches) == ("undecided", None, [])


def test_days_of_which_only_some_episodes_have_a_row_do_not_count(rng):
    lost = Interruption("lost", START + 200 * DAY, START + 300 * DAY)
    found = compared(KeptResults(trial(rng, 3_660), whole_from=START + 100 * DAY, interruptions=(lost,)))
    assert found.shown.patients + found.hidden.patients == 1_660


def test_a_handful_of_cases_is_not_shown_nor_the_difference_that_would_give_it_away(rng):
    found = compared(trial(rng, 400))
    assert (found.shown.cases, found.shown.outcome_share) == (None, None)
    assert (found.hidden.cases, found.hidden.outcome_share, found.outcome_difference) == (None, None, None)


def test_no_results_are_undecided():
    assert compared(Results.none()).verdict == "undecided"


def test_the_order_of_the_rows_does_not_matter(rng):
    rows = cut_off(long_stays(rng, 4_000), 50)
    rows = replace(rows, opened=rows.opened // DAY * DAY)
    assert compared(rows[rng.permutation(len(rows))], **CONTINUOUS) == compared(rows, **CONTINUOUS)
