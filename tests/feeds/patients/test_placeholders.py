"""One id with the events of many patients is found, and a real patient with many events is not."""

from dataclasses import replace

import numpy as np
import pytest

from calwatch.episodes.facts import Facts
from calwatch.events.times import DAY
from tests.feeds.patients.wards import ODD_ONE, census_of, facts, first_counted, ward
from tests.ward import micros_at

FAULTS = {"outcomes": {"outcomes_under_one": 0.4}, "patients": {"patients_under_one": 0.15}}


@pytest.mark.parametrize("scores", [1, 24], ids=["scored once", "scored hourly"])
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("since", [0, 5])
def test_a_placeholder_is_mostly_found_within_a_day_of_its_fifth_event(fault, scores, since):
    delays = []
    for seed in range(5):
        events = ward(np.random.default_rng(seed), since + 4, scores=scores, since=since, **FAULTS[fault])
        its_times = np.sort(events.time[events.patient == facts("outcomes", ODD_ONE, [0]).patient])
        delays.append(first_counted(census_of(since + 4, events)) - (its_times[4] - micros_at(0)) / DAY)
    assert min(delays) > 0
    assert np.median(delays) <= 1


def test_an_id_that_the_scores_give_away_is_a_placeholder_on_every_feed():
    result = census_of(6, ward(np.random.default_rng(0), 6, patients_under_one=0.15))
    (found,) = result.placeholders
    assert (found.feed, found.seen_on) == ("predictions", ["predictions", "treatments", "outcomes"])
    assert 0.12 < result.counts.of("predictions", ["placeholder"]).records / (6 * 200) < 0.18


def test_two_placeholders_do_not_hide_each_other():
    rng = np.random.default_rng(0)
    second = facts("predictions", ODD_ONE + 1, rng.uniform(0, 72, 90), rng.normal(-2, 1, 90))
    assert len(census_of(3, ward(rng, 3, patients_under_one=0.15), second).placeholders) == 2


def test_an_id_is_no_placeholder_two_weeks_after_its_last_sign():
    events = ward(np.random.default_rng(0), 3, patients_under_one=0.15)
    assert census_of(16, events).placeholders
    assert not census_of(18, events).placeholders


def test_outcomes_with_dates_alone_give_a_placeholder_away_by_their_encounters():
    dated = replace(facts("outcomes", ODD_ONE, [48] * 8), hours=np.full(8, 24, np.uint8))
    events = ward(np.random.default_rng(0), 4)
    assert census_of(4, events, replace(dated, encounter=np.arange(1, 9, dtype=np.uint64))).placeholders


def test_what_is_counted_by_a_time_depends_neither_on_later_events_nor_on_the_shares():
    events = ward(np.random.default_rng(0), 8, scores=3, since=3, outcomes_under_one=0.4)
    early = census_of(6, events).counts
    assert early.of("outcomes", ["placeholder"])
    last = int(early.of("outcomes").pooled().hours[-1]) * 3_600 * 10**6
    assert census_of(8, events, shares=20).counts.between(0, last) == early.between(0, last)


def scored_on_admission():
    return facts("predictions", ODD_ONE, [48])


def at_random(rng, count):
    return np.sort(rng.uniform(49, 140, count))


HEAVY_PATIENTS = {
    "hourly scores that jump about": lambda rng: facts(
        "predictions", ODD_ONE, np.arange(48, 160) + rng.uniform(0, 0.2, 112), rng.normal(-1, 1, 112)
    ),
    "a score at each new observation": lambda rng: facts(
        "predictions", ODD_ONE, at_random(rng, 300), rng.normal(0, 0.2, 300).cumsum().clip(-3, 3)
    ),
    "an infusion every 15 minutes, and no score": lambda rng: facts(
        "treatments", ODD_ONE, np.arange(48, 148, 0.25) + rng.uniform(0, 0.08, 400)
    ),
    "an infusion at each change of rate": lambda rng: Facts.concat(
        [scored_on_admission(), facts("treatments", ODD_ONE, at_random(rng, 200))]
    ),
    "an outcome filed at any time": lambda rng: Facts.concat(
        [scored_on_admission(), facts("outcomes", ODD_ONE, at_random(rng, 40))]
    ),
    "outcomes at any time in one stay, and no score": lambda rng: replace(
        facts("outcomes", ODD_ONE, at_random(rng, 40)), encounter=np.ones(40, np.uint64)
    ),
    "an outcome filed every 4 hours, and no score": lambda rng: facts(
        "outcomes", ODD_ONE, np.arange(48, 148, 4) + rng.uniform(0, 1, 25)
    ),
    "an outcome filed in a burst, and no score": lambda rng: facts(
        "outcomes", ODD_ONE, 60 + rng.uniform(0, 1, 30)
    ),
}


@pytest.mark.parametrize("patient", HEAVY_PATIENTS)
def test_a_real_patient_with_far_more_events_than_any_other_is_no_placeholder(patient):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        assert first_counted(census_of(7, ward(rng, 7, daily=200), HEAVY_PATIENTS[patient](rng))) is None


@pytest.mark.parametrize("patients", [2, 5, 60])
def test_patients_who_are_all_scored_often_and_erratically_are_no_placeholders(patients):
    rng = np.random.default_rng(0)
    count = 200 * patients
    scores = facts(
        "predictions", rng.integers(patients, size=count), at_random(rng, count), rng.normal(size=count)
    )
    assert first_counted(census_of(7, scores)) is None


def test_one_busy_patient_in_a_ward_of_five_is_no_placeholder():
    rng = np.random.default_rng(0)
    others = facts("predictions", np.arange(4).repeat(7), np.tile(np.arange(7) * 24, 4))
    busy = facts("predictions", ODD_ONE, at_random(rng, 200), rng.normal(size=200))
    assert first_counted(census_of(7, others, busy)) is None
