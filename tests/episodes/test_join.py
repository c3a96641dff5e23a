import hashlib
import hmac

import pytest

from calwatch import in_training_share
from calwatch.episodes.fates import Fate
from calwatch.episodes.fixed.join import join
from calwatch.episodes.pseudonyms import Pseudonyms
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.events.coded import Coded
from tests.ward import HOUR, at, configured, micros_at, monitor, outcome, predicted, standing_facts, treated

SECOND = 1 / 3600


def joined(events, now=1_000, **settings):
    config = configured(monitor(**settings))
    rules = Rules.of(config.monitors[0])
    return join(in_force(standing_facts(config, events)), rules, micros_at(now) - rules.closes_after)


def fates(events, **settings):
    """Each episode's fate, with a monitored one shown as its outcome."""
    episodes = joined(events, **settings)
    return [
        int(positive) if fate == Fate.monitored else Fate(fate).name
        for fate, positive in zip(episodes.fate, episodes.outcome, strict=True)
    ]


def test_a_pseudonym_does_not_depend_on_the_ids_around_it():
    ids, pseudonyms = [str(number * number % 1_009) for number in range(120_000)], Pseudonyms("key")
    alone = {each: pseudonyms.of([each])[0] for each in set(ids)}
    assert pseudonyms.of(ids).tolist() == [alone[each] for each in ids]


def test_a_pseudonym_does_not_depend_on_the_batches_before_it():
    pseudonyms = Pseudonyms("key")
    for first, count in ((0, 3), (1, 4_000), (3_000, 4_000), (0, 9_000), (6_990, 20), (0, 0)):
        ids = [str(number) for number in range(first, first + count)] * 2
        assert pseudonyms.of_column(Coded.of(ids)).tolist() == Pseudonyms("key").of(ids).tolist()
    assert pseudonyms.of_column(Coded.of(["7000"]), "encounter") != pseudonyms.of(["7000"])


def test_the_first_prediction_opens_the_episode_even_if_a_later_one_is_higher():
    episodes = joined([predicted(0, 0.1), predicted(5, 0.9), predicted(48, 0.8), predicted(48 + SECOND, 0.3)])
    assert episodes.risk.tolist() == [0.1, 0.3]


def test_a_repeat_does_not_prolong_the_episode():
    episodes = joined([predicted(hour) for hour in range(0, 130, 10)])
    assert ((episodes.time - micros_at(0)) // HOUR).tolist() == [0, 50, 100]


@pytest.mark.parametrize(("hour", "fate"), [(-SECOND, 0), (0, 1), (48, 1), (48 + SECOND, 0)])
def test_both_ends_of_the_outcome_window_are_included(hour, fate):
    assert fates([predicted(0), outcome(hour)]) == [fate]


@pytest.mark.parametrize(
    ("hour", "fate"), [(-2 - SECOND, 0), (-2, "treated"), (6, "treated"), (6 + SECOND, 0)]
)
def test_both_ends_of_the_treatment_window_are_included(hour, fate):
    assert fates([predicted(0), treated(hour)], treatment={"lookback": "2h"}) == [fate]


def test_treatment_after_the_outcome_does_not_exclude_the_patient():
    assert fates([predicted(0), outcome(2), treated(3)]) == [1]
    assert fates([predicted(0), outcome(2), treated(2)]) == ["treated"]


def test_what_was_not_given_or_did_not_occur_does_not_count():
    assert fates([predicted(0), treated(1, given=False), outcome(2, occurred=False)]) == [0]


def test_an_outcome_that_the_patient_already_had_is_early():
    assert fates([predicted(0), outcome(-3), treated(-4)], outcome={"lookback": "3h"}) == ["early_outcome"]


def test_a_landmark_analysis_leaves_out_outcomes_before_it_starts():
    assert fates([predicted(0), outcome(6 - SECOND)], outcome={"starts": "6h"}) == ["early_outcome"]
    assert fates([predicted(0), outcome(6)], outcome={"starts": "6h"}) == [1]


def test_an_episode_is_open_until_its_end_plus_grace():
    assert fates([predicted(0), outcome(1)], now=49 - SECOND) == ["open"]
    assert fates([predicted(0), outcome(1)], now=49) == [1]


@pytest.mark.parametrize(("hour", "fate"), [(-1, "no_outcome"), (0, 0), (49, 0), (49 + SECOND, "no_outcome")])
def test_where_missing_outcomes_exclude_a_negative_must_be_reported(hour, fate):
    assert fates([predicted(0), outcome(hour, occurred=False)], outcome={"if_missing": "exclude"}) == [fate]


def test_doses_or_different_codes_make_up_min_count():
    rule = {"codes": ["antibiotics", "fluids"], "min_count": 2}
    twice, both = (
        [predicted(0), treated(1), treated(2)],
        [predicted(0), treated(1), treated(2, code="fluids")],
    )
    assert fates(twice, treatment=rule) == ["treated"]
    assert fates(twice, treatment={**rule, "distinct": True}) == [0]
    assert fates(both, treatment={**rule, "distinct": True}) == ["treated"]


def test_a_treatment_sent_twice_counts_once():
    events = [predicted(0), treated(1), treated(1, code=" ANTIBIOTICS ", recorded_at=at(3))]
    assert fates(events, treatment={"min_count": 2}) == [0]


def test_a_missing_covariate_makes_the_episode_incomplete_unless_another_fate_comes_first():
    assert fates([predicted(0, covariates={"Age": 70})], covariates=["age"]) == [0]
    assert fates([predicted(0, covariates={"age": None})], covariates=["age"]) == ["incomplete"]
    assert fates([predicted(0), treated(1)], covariates=["age"]) == ["treated"]


def test_no_episode_both_trains_and_monitors():
    assert fates([predicted(0, used_for_training=True), treated(1)]) == ["training"]
    patients = [f"{number:05}" for number in range(400)]
    found = fates([predicted(n, patient=patient) for n, patient in enumerate(patients)], training_share=0.4)
    assert [fate == "training" for fate in found] == [in_training_share(p, 0.4, "key") for p in patients]
    assert 130 < found.count("training") < 190


def test_patient_ids_are_text():
    assert fates([predicted(0, patient="00017"), outcome(1, patient="17")]) == [0]


def test_encounters_are_joined_apart():
    events = [predicted(0, encounter_id="x"), predicted(1, encounter_id="y"), outcome(5, encounter_id="y")]
    assert fates(events, join_on="encounter") == [0, 1]
    assert fates(events) == [1]


def test_an_event_that_names_no_encounter_belongs_to_each():
    events = [predicted(0, encounter_id="x"), predicted(1, encounter_id="y"), outcome(5)]
    assert fates(events, join_on="encounter") == [1, 1]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("correction", "fate"),
    [
        ({"hours": 60}, 0),
        ({"hours": 5, "occurred": False}, 0),
        ({"hours": 5, "patient": "b"}, 0),
        ({"hours": 5, "code": "something else"}, 0),
        ({"hours": 5, "retracted": True}, 0),
        ({"hours": 5, "retracted": True, "recorded_at": None}, 0),
        ({"hours": 5, "retracted": True, "recorded_at": at(6)}, 0),
        ({"hours": 5, "retracted": True, "recorded_at": at(5)}, 1),
    ],
)
def test_the_latest_version_of_an_event_stands(correction, fate, order):
    versions = [
        outcome(5, event_id="e", recorded_at=at(6)),
        outcome(**{"recorded_at": at(7), **correction}, event_id="e"),
    ]
    assert fates([predicted(0), *versions[::order]]) == [fate]


def test_feeds_number_their_events_apart():
    assert fates([predicted(0, event_id="1"), outcome(5, event_id="1")]) == [1]


def test_a_retraction_without_an_id_withdraws_the_event_that_it_describes():
    assert fates([predicted(0), outcome(5), outcome(5, retracted=True)]) == [0]


@pytest.mark.parametrize("key", ["", "example", "é" * 100])
def test_a_pseudonym_is_the_start_of_the_hmac(key):
    ids = ["00017", "17", "Zoë"]
    digests = [hmac.new(key.encode(), each.encode(), hashlib.sha256).hexdigest() for each in ids]
    assert [f"{number:016x}" for number in Pseudonyms(key).of(ids)] == [digest[:16] for digest in digests]
