"""A date with no time covers its whole day, and a vaguer repeat replaces nothing."""

from itertools import permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calwatch.episodes.facts import Facts
from calwatch.episodes.versions import in_force, standing
from calwatch.stream.store.packing import FACTS
from tests.episodes.test_join import fates
from tests.ward import (
    at,
    configured,
    discharged,
    facts_of,
    followed,
    micros_at,
    on_its_day,
    outcome,
    predicted,
    replayed,
    treated,
)


def followed_to(events, **keys):
    (status,) = replayed(configured(followed(**keys)), events, micros_at(1_000))["monitors"]
    fate = [name for name, count in status["episodes"].items() if count]
    return *fate, status["positives"], round(24 * status["days_at_risk"])


@pytest.mark.parametrize(("day", "expected"), [(-1, 0), (0, 1), (2, 1), (3, 0)])
def test_an_outcome_counts_if_its_day_touches_the_window(day, expected):
    assert fates([predicted(9.5), on_its_day(outcome(24 * day))]) == [expected]


def test_an_outcome_on_the_day_of_the_score_is_not_one_that_the_patient_already_had():
    assert fates([predicted(9.5), on_its_day(outcome(0))], outcome={"lookback": "2d"}) == [1]
    assert fates([predicted(9.5), on_its_day(outcome(-24))], outcome={"lookback": "2d"}) == ["early_outcome"]


def test_what_falls_on_its_day_is_at_the_same_instant():
    assert fates([predicted(9), on_its_day(treated(0))]) == ["treated"]
    assert fates([predicted(9), treated(12), on_its_day(outcome(0))]) == ["treated"]
    until = {"until": ["discharge"]}
    assert fates([predicted(9), on_its_day(discharged(24)), outcome(40)], outcome=until) == [1]
    assert fates([predicted(9), discharged(30), on_its_day(outcome(24))], outcome=until) == [1]
    assert fates([predicted(9), on_its_day(discharged(0)), outcome(25)], outcome=until) == [0]


def test_a_date_adds_nothing_to_a_time_within_it():
    assert fates([outcome(8), predicted(9), on_its_day(outcome(0))]) == [0]
    assert fates([predicted(9), treated(10), on_its_day(treated(0))], treatment={"min_count": 2}) == [0]


@pytest.mark.parametrize(("scored", "expected"), [("2024-11-03T23:30", 1), ("2024-03-11T00:30", 0)])
def test_a_day_is_as_long_as_the_clocks_make_it(scored, expected):
    date = {"2024-11": "2024-11-03", "2024-03": "2024-03-10"}[scored[:7]]
    events = [predicted(0, time=scored), outcome(0, time=date)]
    (status,) = replayed(configured(timezone="America/Chicago"), events, micros_at(9_000))["monitors"]
    assert status["positives"] == expected


def test_under_continuous_follow_up_no_score_of_its_day_explains_an_onset_and_no_discharge_hides_one():
    assert followed_to([predicted(9), on_its_day(outcome(0))]) == ("monitored", 1, 0)
    assert followed_to([predicted(9), predicted(30), on_its_day(outcome(24))]) == ("monitored", 1, 15)
    assert followed_to([predicted(9), on_its_day(discharged(24)), outcome(40)]) == ("monitored", 1, 31)
    assert followed_to([predicted(9), on_its_day(treated(0))]) == ("treated", 0, 0)


def test_twenty_dates_under_continuous_follow_up_are_warned_of():
    timed = [outcome(30, patient=f"p{number}") for number in range(20)]
    dated = list(map(on_its_day, timed))
    for events, expected in ((timed, False), (dated[1:], False), (dated, True)):
        (status,) = replayed(configured(followed()), [predicted(9), *events], micros_at(99))["monitors"]
        assert any(each["kind"] == "dates_alone" for each in status["warnings"]) is expected


def version(number, event, **fields):
    return event[0], event[1] | {"event_id": "e", "recorded_at": at(100 + number), **fields}


def one_by_one(events):
    """As the service has it: what does not stand is dropped before the next one comes."""
    held = FACTS.unpack()
    for event in events:
        both = Facts.concat([held, facts_of(configured(), [event])])
        held = FACTS.unpack(FACTS.pack(both[standing(both)]))
    own = in_force(held)
    return list(zip(own.time.tolist(), own.hours.tolist(), (own.encounter != 0).tolist(), strict=True))


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        (on_its_day(outcome(24)), [(micros_at(30), 0, True)]),
        (outcome(30), [(micros_at(30), 0, True)]),
        (on_its_day(outcome(48)), [(micros_at(48), 24, False)]),
        (outcome(31), [(micros_at(31), 0, False)]),
        (on_its_day(outcome(24, retracted=True)), []),
    ],
    ids=["its date", "no visit", "another date", "another time", "a retraction"],
)
def test_a_later_version_stands_unless_it_only_says_less(later, expected):
    for order in permutations([version(1, outcome(30, encounter_id="x")), version(2, later)]):
        assert one_by_one(order) == expected


_versions = st.builds(
    lambda number, hours, is_date, **fields: version(
        number, (on_its_day if is_date else tuple)(outcome(hours)), **fields
    ),
    st.integers(1, 4),
    st.sampled_from([24, 30, 48]),
    st.booleans(),
    encounter_id=st.sampled_from([None, "x", "y"]),
    retracted=st.sampled_from([False, False, False, True]),
)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.lists(_versions, min_size=3, max_size=5), st.randoms())
def test_the_order_of_arrival_decides_nothing(versions, chance):
    assert one_by_one(versions) == one_by_one(chance.sample(versions, len(versions)))
