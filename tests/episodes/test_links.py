from itertools import permutations

import pytest

from tests.episodes.test_join import fates
from tests.ward import merged, outcome, part_of, predicted, treated


def test_a_patient_who_is_scored_under_one_id_has_the_outcomes_of_the_other():
    events = [predicted(0, patient="temporary"), outcome(20, "own")]
    assert (fates(events), fates([*events, merged(5, "own", "temporary")])) == ([0], [1])


def test_scores_under_both_ids_make_one_episode_and_a_dose_under_both_counts_once():
    events = [each for id_ in "ab" for each in (predicted(0, patient=id_), treated(1, id_))]
    assert fates([*events, merged(5, "a", "b")], treatment={"min_count": 2}) == [0]


def test_chains_and_circles_of_merges_come_to_one_patient_in_any_order():
    for merges in permutations([merged(1, "b", "a"), merged(2, "c", "b"), merged(3, "a", "c")]):
        assert fates([predicted(0), outcome(9, "c"), *merges]) == [1]


def test_a_dose_in_a_part_of_a_part_of_the_stay_counts():
    events = [predicted(0, encounter_id="stay"), treated(2, encounter_id="theatre")]
    links = [part_of(1, "theatre", "icu"), part_of(1, "icu", "stay")]
    assert fates(events + links[:1], join_on="encounter") == [0]
    assert fates(events + links, join_on="encounter") == ["treated"]


def test_another_patients_link_joins_nothing():
    events = [predicted(0, encounter_id="1"), treated(2, encounter_id="2"), part_of(1, "2", "1", patient="b")]
    assert fates(events, join_on="encounter") == [0]


@pytest.mark.parametrize(("rule", "expected"), [("same", [1, 0]), ("other", [0, 1]), ("any", [1, 1])])
def test_an_outcome_counts_in_the_encounters_that_the_monitor_names(rule, expected):
    found = [
        fates(
            [predicted(0, encounter_id="x"), outcome(9, encounter_id=own)],
            join_on="encounter",
            outcome={"encounter": rule},
        )
        for own in "xy"
    ]
    assert found == [[each] for each in expected]
