"""The rules of continuous follow-up, as a user of `replay` and `explain` meets them."""

import pytest
from pydantic import ValidationError

from calwatch.monitoring.replay import explain_patient
from tests.ward import (
    at,
    configured,
    discharged,
    followed,
    micros_at,
    monitor,
    outcome,
    predicted,
    profiles_of,
    replayed,
    standing_facts,
    treated,
)


def result(*events, now=500, **settings):
    """The fates, the positives and the hours at risk, leaving out what is 0."""
    (status,) = replayed(configured(followed(**settings)), events, micros_at(now))["monitors"]
    figures = {"positives": status["positives"], "hours": round(24 * status["days_at_risk"], 1)}
    return {name: count for name, count in (status["episodes"] | figures).items() if count}


def test_each_score_moves_the_end_of_the_episode():
    assert result(predicted(0), predicted(40), predicted(88)) == {"monitored": 1, "hours": 136}
    assert result(predicted(0), predicted(49)) == {"monitored": 2, "hours": 96}


def test_a_treated_patient_counts_until_treated_and_stays_out_for_the_rest_of_the_stay():
    stay = [predicted(hour) for hour in range(0, 200, 20)]
    assert result(*stay, treated(30), outcome(150)) == {"treated": 1, "hours": 30}


def test_a_treatment_at_the_instant_of_the_onset_comes_first_and_a_discharge_second():
    assert result(predicted(0), treated(5), outcome(5)) == {"treated": 1, "hours": 5}
    assert result(predicted(0), discharged(5), outcome(5)) == {"monitored": 1, "positives": 1, "hours": 5}


def test_a_score_after_a_discharge_does_not_bring_the_patient_back():
    assert result(predicted(0), discharged(5), predicted(6), outcome(9)) == {"monitored": 1, "hours": 5}


def test_a_score_at_the_instant_of_an_onset_explains_it_only_if_it_opens_the_episode():
    aged = {"covariates": {"age": 70}}
    assert result(predicted(0), predicted(5, **aged), outcome(5), covariates=["age"]) == {"incomplete": 1}
    assert result(predicted(5, **aged), outcome(5), covariates=["age"]) == {"monitored": 1, "positives": 1}


def test_time_is_charted_in_whole_batches_grace_behind_the_feeds():
    assert result(predicted(0), outcome(8), now=12.9) == {"open": 1, "hours": 6}
    assert result(predicted(0), outcome(8), now=13) == {"monitored": 1, "positives": 1, "hours": 8}


def test_a_patient_in_the_training_share_adds_no_time():
    events = [predicted(0, patient=str(number)) for number in range(100)]
    found = result(*events, training_share=0.3)
    assert 15 < found["training"] < 45
    assert found["hours"] == 48 * found["monitored"]


def test_explain_says_what_each_event_did():
    config = configured(followed())
    events = [predicted(0), predicted(10, 0.6), treated(12), predicted(20), outcome(30), discharged(40)]
    (episode,) = explain_patient(
        config, [standing_facts(config, events)], profiles_of(config, events), micros_at(100), "a"
    )
    assert (episode.fate, episode.end) == ("treated", at(68).replace("+00:00", "Z"))
    assert episode.reason.startswith("followed for 12 h, until 2024-03-01T12:00:00Z")
    assert [event.role for event in episode.events] == [
        "opens the episode",
        "becomes the score in force",
        "counts",
        "extends the episode, but adds no time at risk",
        "after follow-up ended, so it does not count",
        "does not end this episode's follow-up",
    ]


@pytest.mark.parametrize(("if_ended", "fate"), [("negative", "monitored"), ("exclude", "censored")])
def test_under_fixed_follow_up_until_makes_a_negative_or_leaves_the_episode_out(if_ended, fate):
    config = configured(monitor(outcome={"until": ["discharge"], "if_ended": if_ended}))
    events = [predicted(0), discharged(3), treated(4), outcome(9)]
    (episode,) = explain_patient(
        config, [standing_facts(config, events)], profiles_of(config, events), micros_at(100), "a"
    )
    assert (episode.fate, episode.outcome or 0, episode.events[1].role) == (fate, 0, "ends follow-up")
    assert replayed(config, events, micros_at(100))["monitors"][0]["episodes"][fate] == 1


def test_follow_up_is_continuous_where_treatment_has_no_window():
    plain = {**monitor(), "treatment": {"codes": ["antibiotics"]}}
    (found,) = configured(plain).monitors
    chart = found.chart.model_dump(include={"baseline", "batch"})
    assert (found.follow_up, chart) == ("continuous", {"baseline": "90d", "batch": "1d"})
    assert configured(monitor()).monitors[0].follow_up == "fixed"


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        (monitor(follow_up="continuous"), "remove treatment.window"),
        (monitor(treatment={"window": None}, follow_up="fixed"), "needs treatment.window"),
        (monitor(chart={"baseline": "90d", "alpha": 0.1}), "a duration needs follow_up: continuous"),
        (monitor(outcome={"if_ended": "exclude"}), "if_ended needs until"),
        (followed(outcome={"until": ["Sepsis"]}), "both codes and until"),
        (followed(outcome={"if_missing": "exclude"}), "remove outcome.if_missing"),
        (followed(outcome={"if_ended": "exclude"}), "remove outcome.if_ended"),
        (followed(outcome={"window": 0}), "must be above 0"),
        (followed(assumption="constant_selection_bias"), "says nothing of hazards"),
        (followed(chart={"baseline": 1000}), "write a duration"),
        (followed(chart={"method": "bayes"}), "needs combined or score"),
        (followed(chart={"known": {}}), "must fit its hazard"),
        (followed(chart={"scale": "risk"}), "remove scale"),
        (followed(chart={"batch": 0}), "batch is too short"),
        (followed(chart={"horizon": "1h"}), "batch is larger than horizon"),
    ],
)
def test_settings_that_do_not_suit_the_follow_up_are_refused_with_the_reason(settings, reason):
    with pytest.raises(ValidationError, match=reason):
        configured(settings)
