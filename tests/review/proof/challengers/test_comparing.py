"""A challenger is called better only if it would have been so had nobody been treated."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit, logit

from calwatch.config.trials.corrections import Correction
from calwatch.episodes.fates import Fate
from calwatch.events.coded import Coded
from calwatch.events.times import DAY
from calwatch.results import KeptResults
from calwatch.results.arms import Arm
from calwatch.wording.proof.challengers import standing_of
from tests.review.challenged import NEXT, standing, with_scores
from tests.review.tables import START, THRESHOLD, review, risks, stays, whole, windows, with_columns

COUNT = 30_000


class Ward:
    """Patients whose true risk also follows a lactate, which the live model lacks."""

    def __init__(self, count=COUNT, seed=0):
        self.rng = np.random.default_rng(seed)
        self.risk = risks(self.rng, count)
        self.lactate = self.rng.standard_normal(count)
        self.truth = expit(logit(self.risk) + 0.8 * self.lactate - 0.15)
        self.outcome = self.rng.random(count) < self.truth
        self.is_flagged = self.risk >= THRESHOLD

    def rows(self, chance=0.0, **columns):
        return windows(self.risk, self.outcome, self.rng.random(len(self.risk)) < chance, **columns)

    def gain(self, scores):
        return brier_gain(self.risk, scores, self.truth)

    def no_better(self):
        """Scores that gain from the lactate, and lose as much by being too low where patients are treated."""

        def scores(drop):
            return expit(logit(self.truth) - drop * self.is_flagged)

        return scores(brentq(lambda drop: self.gain(scores(drop)), 0, 5))


def brier_gain(live, challenger, outcome):
    return np.mean((outcome - live) ** 2 - (outcome - challenger) ** 2)


def covers(measure, value):
    return measure.low <= value <= measure.high


def corrected(rows, *corrections, **settings):
    challengers = [{"name": str(number), "correction": one} for number, one in enumerate(corrections)]
    return review(rows, challengers=challengers, **settings).rows[0].challengers


def test_with_nobody_treated_every_figure_is_the_plain_one():
    ward = Ward(5000)
    row = standing(ward.rows(), ward.truth)
    assert (row.verdict, row.episodes, row.unscored) == ("better", 5000, 0)
    assert row.gain.value == pytest.approx(brier_gain(ward.risk, ward.truth, ward.outcome), abs=1e-8)
    for figures, scores in ((row.live, ward.risk), (row.challenger, ward.truth)):
        alone = whole(windows(scores, ward.outcome))
        for name, measure in figures:
            assert measure.value == pytest.approx(getattr(alone, name).value, abs=2e-4)
    difference = row.challenger.net_benefit.value - row.live.net_benefit.value
    assert row.net_benefit_gain.value == pytest.approx(difference, abs=2e-4)


def test_the_paired_interval_of_the_auc_is_as_wide_as_its_spread_over_wards():
    wards = [Ward(1500, seed) for seed in range(30)]
    gains = [standing(ward.rows(0.4 * ward.is_flagged), ward.truth).auc_gain for ward in wards]
    errors = [(gain.high - gain.low) / 2 / 1.96 for gain in gains]
    assert np.mean(errors) == pytest.approx(np.std([gain.value for gain in gains]), rel=0.3)


def test_a_challenger_that_learned_the_treated_outcomes_is_not_called_better():
    ward = Ward()
    scores = ward.no_better()
    rows = ward.rows(ward.is_flagged * np.linspace(0.4, 0.9, COUNT))
    row = standing(rows, scores)
    is_untreated = rows.fate == Fate.monitored
    assert brier_gain(ward.risk, scores, rows.had_onset) > row.gain.high
    assert brier_gain(ward.risk[is_untreated], scores[is_untreated], ward.outcome[is_untreated]) > 0.002
    assert row.verdict == "undecided"
    assert covers(row.gain, 0)


def test_the_gain_is_right_where_clinicians_act_on_what_only_the_challenger_knows():
    ward = Ward()
    rows = ward.rows(expit(-1.5 + 1.5 * ward.is_flagged + 1.2 * ward.lactate))
    row = standing(rows, ward.truth)
    assert row.gain.value == pytest.approx(ward.gain(ward.truth), rel=0.2)
    assert covers(row.challenger.level, 1)
    assert whole(rows).level.high < 0.9


def test_stays_that_are_treated_on_later_scores_are_made_up_for():
    untreated = stays(np.random.default_rng(0), 15_000)
    treated = stays(np.random.default_rng(0), 15_000, lambda risk, _: 0.08 * (risk >= THRESHOLD))
    lower = expit(logit(untreated.first_risk) - 0.6)
    row = standing(treated, lower, follow_up="continuous")
    assert covers(row.gain, brier_gain(untreated.first_risk, lower, untreated.window_onset))
    assert brier_gain(treated.first_risk, lower, treated.window_onset) > row.gain.high


def test_an_early_onset_waits_until_its_quiet_peers_are_seen():
    rows = stays(np.random.default_rng(0), 3000, days=10)
    kept = KeptResults(with_scores(rows, next=rows.first_risk / 2), through=START + 10 * DAY)
    (row,) = review(kept, challengers=NEXT, follow_up="continuous").rows[0].challengers
    assert row.episodes == np.count_nonzero(rows.opened <= START + 8 * DAY)


@pytest.mark.parametrize("is_scored_first", [True, False])
def test_nothing_is_known_where_every_flag_is_treated(is_scored_first):
    ward = Ward(5000)
    scores = np.where(ward.is_flagged & (not is_scored_first), np.nan, ward.no_better())
    row = standing(ward.rows(ward.is_flagged), scores)
    assert (row.verdict, row.withheld, row.gain, row.live) == ("undecided", "too_few_untreated", None, None)


def test_a_random_hold_out_shows_what_treating_every_flag_would_hide():
    ward = Ward()
    is_hidden = ward.rng.random(COUNT) < 0.04
    rows = ward.rows(ward.is_flagged & ~is_hidden, arm=np.where(is_hidden, Arm.hidden, Arm.shown))
    row = standing(rows, ward.truth, hold_out={"share": 0.04})
    assert row.withheld is None
    assert covers(row.gain, ward.gain(ward.truth))


def test_a_few_scores_that_are_always_treated_count_neither_way():
    ward = Ward()
    is_blind = ward.risk > 0.66
    row = standing(ward.rows(is_blind), np.where(is_blind, 0.01, ward.risk))
    assert (row.verdict, row.blind) == ("undecided", True)


def test_a_copy_is_never_better_even_if_it_was_rounded_and_the_model_is_wrong():
    ward = Ward(5000)
    row = standing(windows(ward.risk / 2, ward.outcome), ward.risk / 2 + 1e-9)
    assert (row.verdict, standing_of(row), row.live) == ("undecided", "the same", row.challenger)


def test_a_gain_that_is_sure_but_trivial_is_called_slight():
    ward = Ward(5000)
    rows = windows(ward.risk / 2, ward.outcome)
    assert standing_of(standing(rows, ward.risk * 0.505)) == "slightly better"
    assert standing_of(standing(rows, ward.risk)) == "better"
    assert standing_of(standing(rows, ward.risk / 5)) == "worse"


def test_a_run_of_luck_without_cases_gives_no_verdict():
    risk = np.full(2000, 0.004)
    row = standing(windows(risk, np.arange(2000) < 3), risk / 2)
    assert (row.verdict, row.withheld) == ("undecided", "too_few_outcomes")


def test_patients_who_come_back_widen_the_interval():
    ward = Ward(4000)
    once = standing(ward.rows(), ward.truth).gain
    twice = standing(ward.rows(is_first=np.arange(4000) % 2 == 0), ward.truth).gain
    assert twice.high - twice.low > 1.35 * (once.high - once.low)


def test_an_undecided_lean_says_how_many_more_episodes_of_the_same_would_decide_it():
    ward = Ward(6000)
    rows = ward.rows()
    early = (standing(rows[np.arange(count)], ward.truth[:count]) for count in range(200, 6000, 100))
    row = next(row for row in early if row.more_episodes)
    same_again = np.tile(np.arange(row.episodes), 2 + row.more_episodes // row.episodes)
    assert row.verdict == "undecided"
    assert standing(rows[same_again], ward.truth[same_again]).verdict == "better"


def test_a_part_needs_more_than_its_own_interval_unless_it_is_the_whole():
    ward = Ward(40_000)
    rows = with_columns(ward.rows(days=60), unit=np.arange(40_000) % 20)
    found = review(with_scores(rows, next=ward.truth), challengers=NEXT, groups=["unit"]).rows
    units = [row.challengers[0] for row in found if row.by and not row.period]
    assert {row.verdict for row in units if row.gain.low > 0} == {"better", "undecided"}
    (quarter,) = (row for row in found if row.period and not row.by)
    assert quarter.challengers == [found[0].challengers[0].model_copy(update={"auc_gain": None})]


def test_more_challengers_widen_the_interval_of_each():
    rows = Ward(3000).rows()
    (alone,) = corrected(rows, {"intercept": 0.3})
    first, *_ = corrected(rows, *({"intercept": 0.3 + number} for number in range(4)))
    assert first.gain.value == alone.gain.value
    assert first.gain.low < alone.gain.low


def test_missing_scores_are_counted_from_the_first_that_came_and_called_out_if_selective():
    ward = Ward(6000)
    is_running = np.arange(6000) >= 1000
    for is_missed, is_selective in ((np.arange(6000) % 4 == 1, False), (ward.risk > 0.3, True)):
        row = standing(ward.rows(), np.where(is_running & ~is_missed, ward.truth, np.nan))
        assert row.unscored == pytest.approx(np.count_nonzero(is_running & is_missed), abs=2)
        assert (row.episodes, row.unscored_differ) == ((is_running & ~is_missed).sum(), is_selective)


def test_a_correction_is_judged_after_its_fit_and_on_the_versions_that_it_was_fitted_to():
    rows = replace(Ward(3660).rows(), version=Coded.of(["1"] * 3000 + ["2"] * 660))
    correction = Correction(intercept=0.3, fitted_through=date(2024, 1, 31), fitted_to=("1",))
    (row,) = corrected(rows, correction)
    assert (row.episodes, row.first_day, row.unscored) == (3000 - 310, date(2024, 2, 1), 0)


def test_a_correction_changes_only_its_subgroup():
    ward = Ward(4000)
    is_icu = np.arange(4000) % 2 == 0
    rows = with_columns(ward.rows(), unit=np.where(is_icu, "icu", "ward"))
    subgroups = [{"name": "ICU", "where": {"unit": ["icu"]}}]
    (row,) = corrected(rows, {"intercept": 1, "subgroup": "ICU"}, subgroups=subgroups)
    scores = np.where(is_icu, expit(logit(ward.risk) + 1), ward.risk)
    assert row.gain.value == pytest.approx(brier_gain(ward.risk, scores, ward.outcome), abs=1e-8)
    (row,) = corrected(rows, {"intercept": 1, "subgroup": "unit: theatre"}, subgroup_by=["unit"])
    assert row.withheld == "no_subgroup"


def test_what_cannot_be_compared_is_withheld_with_its_reason():
    ward = Ward(3000)
    rows = ward.rows(0.2)
    assert standing(rows, ward.truth.round()).withheld == "labels"
    assert (
        standing(windows(ward.is_flagged * 1.0, ward.outcome, is_label=True), ward.truth).withheld == "labels"
    )
    assert standing(rows, ward.truth, assumption="constant_selection_bias").withheld == "selection_bias"
    assert standing(rows, np.full(3000, np.nan)).withheld == "too_few_episodes"
    assert standing(rows[np.arange(0)], np.empty(0)).withheld == "too_few_episodes"


def test_without_a_threshold_there_is_a_verdict_and_no_flags():
    ward = Ward(5000)
    row = standing(ward.rows(threshold=np.nan), ward.truth, threshold=None)
    assert (row.verdict, row.net_benefit_gain, row.challenger.flag_rate) == ("better", None, None)
