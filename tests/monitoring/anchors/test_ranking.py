"""`ranks_poorly`, which judges the slope and the AUC of the last twelve months."""

from dataclasses import replace

import numpy as np
import pytest

from calwatch.episodes.fates import Fate
from calwatch.events.times import DAY
from calwatch.monitoring.closing import closed_status
from calwatch.simulation.alarms import admissions
from calwatch.simulation.ordinary import ROUGH, new_slope, step, watching
from calwatch.simulation.stays import RescoredWard
from calwatch.simulation.watch import SimulatedWatch
from tests.monitoring.anchors.years import Followed, learning, patients
from tests.monitoring.clinics import after, visits

LEARNING = {"batch": "30d", "baseline": "900d", "horizon": "900d"}


def test_a_coin_toss_with_the_right_total_does_not_read_as_no_change_found():
    status = after(100, visits(100, spoil=lambda visit: visit._replace(truth=0.135)))
    verdict = status["verdict"]
    assert (status["state"], verdict["kind"], verdict["severity"]) == ("monitoring", "ranks_poorly", "high")
    assert verdict["sentence"] == (
        f"Does not tell who will have sepsis-onset: its AUC is {status['ranking']['auc']['value']:.2f}, "
        f"where a coin toss has 0.50, in {status['ranking']['episodes']:,} episodes "
        "from 1 March 2024 to 31 May 2024."
    )
    assert verdict["next_step"].endswith("then retrain or withdraw.")


@pytest.mark.parametrize(
    ("slope", "words"),
    [(0.5, "Overstates how much"), (1.59, "Understates how much"), (0.85, "No verdict yet")],
)
def test_only_a_slope_that_is_far_from_1_is_told(slope, words):
    assert Followed(patients(200, slope=slope, a_day=30)).on().verdict.sentence.startswith(words)


def test_scores_that_are_only_nearly_a_coin_toss_are_told_by_their_slope():
    ranking = Followed(patients(200, slope=0.27)).on().ranking
    assert 0.56 < ranking.auc.value < 0.6
    assert ranking.fault == "too_spread"


def test_scores_that_say_nothing_come_before_a_wrong_level_and_a_wrong_slope_after_it():
    statuses = [Followed(patients(200, 2, slope, a_day=30)).on() for slope in (0, 0.4)]
    assert [len(status.warnings) for status in statuses] == [2, 2]
    assert [status.verdict.kind for status in statuses] == ["ranks_poorly", "miscalibrated"]


@pytest.mark.parametrize(("slope", "kinds"), [(0, ["ranks_poorly"]), (1, [])])
def test_a_classifier_is_judged_by_its_auc(slope, kinds):
    episodes = patients(90, slope=slope)
    labels = replace(episodes, risk=(episodes.risk > 0.12).astype(float), is_label=np.ones(900, bool))
    assert Followed(labels).kinds() == kinds


def test_a_score_that_has_always_been_the_same_does_not_separate_patients():
    episodes = patients(90)
    status = Followed(replace(episodes, risk=np.full(900, episodes.risk.mean()))).on()
    assert (status.ranking.slope, status.ranking.fault) == (None, "no_separation")


def test_a_version_that_ranks_well_ends_the_warning_of_the_one_before():
    poor = patients(200, slope=0)
    episodes = poor.concat([poor, patients(260)[2_000:]])
    followed = Followed(episodes, versions=["1"] * 2_000 + ["2"] * 600)
    assert [followed.kinds(day) for day in (200, 260)] == [["ranks_poorly"], []]


@pytest.mark.parametrize(
    ("keys", "kinds"), [({}, ["ranks_poorly"]), ({"assumption": "constant_selection_bias"}, [])]
)
def test_figures_that_the_review_withholds_give_no_warning(keys, kinds):
    episodes = patients(200, slope=0)
    fate = np.where(np.arange(2_000) % 7 == 0, Fate.treated, Fate.monitored).astype(np.uint8)
    assert Followed(replace(episodes, fate=fate), learning(**keys)).kinds() == kinds


@pytest.mark.parametrize(("cases", "is_judged"), [(19, False), (20, True)])
def test_ranking_is_judged_from_twenty_cases(cases, is_judged):
    episodes = replace(patients(1, a_day=200), outcome=np.arange(200) < cases)
    assert bool(Followed(episodes).on().ranking) == is_judged


def test_a_warning_at_the_margin_does_not_come_and_go_as_later_patients_change_the_weights():
    rules = watching("fixed", {"method": "combined", "baseline": 10_000})
    admitted = ROUGH.admit(np.random.default_rng([5, 2]), 10, 330, rules)
    watch = SimulatedWatch(admitted.facts(rules, new_slope(0, 0.6), step(0, 1.7)), rules, 100)
    is_warned = []
    for day in range(76, 92, 2):
        watch.advance_to(day)
        is_warned.append(watch.own_status().ranking.fault is not None)
    assert is_warned == sorted(is_warned)
    assert is_warned[-1]


def ranking_on(ward):
    rng = np.random.default_rng(0)
    rules = watching("continuous", LEARNING)
    return closed_status(
        ward.admit(rng, 12_000).facts(admissions(rng, 12_000, 200), rules), rules, 200 * DAY
    ).ranking


def test_a_sound_rescored_model_whose_highest_scores_are_mostly_noise_is_not_told_that_it_ranks_poorly():
    ranking = ranking_on(RescoredWard(noise=1.5, every=4))
    assert ranking.auc.value < 0.56
    assert ranking.fault is None


def test_the_slope_of_first_scores_is_not_held_against_a_model_that_is_right_until_its_next_score():
    rules = watching("continuous", LEARNING)
    rng = np.random.default_rng(0)
    admitted = ROUGH.admit(rng, 60, 200, rules)
    # Each score is right while it is in force, and has nothing to do with the one before.
    admitted = replace(admitted, log_odds=rng.normal(-2.5, 1, admitted.log_odds.shape))
    ranking = closed_status(admitted.facts(rules), rules, 200 * DAY).ranking
    assert ranking.slope.high < 0.6
    assert ranking.fault is None


def test_a_rescored_coin_toss_is_told():
    rules = watching("continuous", LEARNING)
    facts = ROUGH.admit(np.random.default_rng(0), 30, 91, rules).facts(rules, new_slope(0, 0))
    assert closed_status(facts, rules, 91 * DAY).ranking.fault == "no_separation"
