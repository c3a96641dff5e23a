"""What results say of challengers and of a hold-out, under both kinds of follow-up."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calwatch.episodes.arrivals import Frontier, admit
from calwatch.episodes.continuous.following import Following
from calwatch.episodes.continuous.results import followed_results
from calwatch.episodes.expiry import UnreadScores
from calwatch.episodes.facts import Facts
from calwatch.episodes.fixed.completion import completed
from calwatch.episodes.fixed.results import Windows
from calwatch.episodes.retention import Retention
from calwatch.events.times import LONG_AGO
from calwatch.monitoring.closing import closed_results
from calwatch.results import Results
from calwatch.results.arms import Arm
from tests.episodes import stories
from tests.episodes.test_results import both_kinds, prepared, quick, rows_of
from tests.results.rows import in_any_order
from tests.ward import (
    HOUR,
    at,
    discharged,
    followed,
    merged,
    micros_at,
    monitor,
    on_its_day,
    outcome,
    part_of,
    predicted,
    treated,
)

NEXT = [{"name": "next", "model": "next", "within": "2h"}]
HOLD_OUT = {"share": 0.5}


def shadowed(hours, risk, patient="a", **fields):
    return predicted(hours, risk, patient, model="next", **fields)


def risks_of(rows):
    """The challenger's risk in each row, or None."""
    return [next((row[name] for name in row if name.startswith("challengers.")), None) for row in rows]


def correction(event, **fields):
    return event[0], event[1] | {"recorded_at": at(200), **fields}


FIRST_TRY = shadowed(100, 0.7, event_id="1", recorded_at=at(100))


@both_kinds
@pytest.mark.parametrize(
    ("events", "risk"),
    [
        pytest.param([shadowed(60, 0.1), shadowed(90, 0.3)], 0.3, id="the last is in force"),
        pytest.param([shadowed(52, 0.3)], None, id="one that is a window old is stale"),
        pytest.param([shadowed(101, 0.3), shadowed(102, 0.5)], 0.3, id="the first after"),
        pytest.param([shadowed(102, 0.3)], 0.3, id="within includes its end"),
        pytest.param([shadowed(102.01, 0.3)], None, id="too late"),
        pytest.param([shadowed(99.001, 0.1), shadowed(100.001, 0.3)], 0.3, id="seconds behind"),
        pytest.param([shadowed(99.999, 0.1), shadowed(100.999, 0.3)], 0.1, id="seconds ahead"),
        pytest.param([shadowed(99, 0.1), shadowed(101, 0.3)], 0.1, id="as near"),
        pytest.param([shadowed(101, 0.9), outcome(101)], None, id="at the onset"),
        pytest.param([shadowed(90, 0.1), shadowed(101, 0.9), outcome(100.5)], 0.1, id="after the onset"),
        pytest.param([shadowed(101, 0.9), treated(100.5)], None, id="after the treatment"),
        pytest.param([shadowed(101, 0.9), treated(101)], 0.9, id="at the treatment"),
        pytest.param([shadowed(101, 0.9), treated(100)], 0.9, id="a treatment that both saw"),
        pytest.param([shadowed(101, 0.9), on_its_day(outcome(100))], 0.9, id="an onset some time that day"),
        pytest.param([shadowed(100, 0.5), shadowed(100, 0.3)], 0.3, id="the lowest of an instant"),
        pytest.param([shadowed(99, 0.3), shadowed(100, None, label=1)], None, id="a label"),
        pytest.param([shadowed(100, 0.3, used_for_training=True)], None, id="used for training"),
        pytest.param([shadowed(100, 0.3, "b")], None, id="another patient"),
        pytest.param([shadowed(100, 0.3, "b"), merged(120, "a", "b")], 0.3, id="a merged patient"),
        pytest.param([FIRST_TRY, correction(FIRST_TRY, risk=0.8)], 0.8, id="corrected"),
        pytest.param(
            [shadowed(90, 0.1), FIRST_TRY, correction(FIRST_TRY, retracted=True)], 0.1, id="retracted"
        ),
    ],
)
def test_an_episode_gets_the_challengers_nearest_score_that_knows_no_more_than_its_own(kind, events, risk):
    assert risks_of(rows_of(kind(challengers=NEXT), predicted(100), *events)) == [risk]


@both_kinds
def test_a_challengers_score_of_another_encounter_counts_only_if_that_is_part_of_this_one(kind):
    events = [predicted(10, encounter_id="x"), shadowed(10, 0.3, encounter_id="y")]
    by_encounter = kind(challengers=NEXT, join_on="encounter")
    assert risks_of(rows_of(by_encounter, *events)) == [None]
    assert risks_of(rows_of(by_encounter, *events, part_of(10, "y", "x"))) == [0.3]
    assert risks_of(rows_of(kind(challengers=NEXT), *events)) == [0.3]


@both_kinds
def test_a_version_in_shadow_is_a_challenger_and_is_not_charted(kind):
    watched = kind(version="1.*", challengers=[{"name": "next", "version": "2.*"}])
    rows = rows_of(watched, predicted(0, 0.4, model_version="1.3"), predicted(0, 0.1, model_version="2.0"))
    assert ([row["first_risk"] for row in rows], risks_of(rows)) == ([0.4], [0.1])


@both_kinds
def test_each_version_has_snapshots_of_its_own(kind):
    settings = ({}, {"version": "1"}, {"version": "2"})
    assert len({prepared(kind(**keys), [])[1].snapshot_code for keys in settings}) == 3


@both_kinds
@pytest.mark.parametrize(
    ("events", "switched"),
    [
        ([predicted(5, hidden=True)], False),
        ([predicted(5)], True),
        ([predicted(5, encounter_id="y")], True),
        ([treated(2), predicted(5)], False),
    ],
)
def test_the_arm_is_the_first_scores_and_a_score_in_the_other_while_at_risk_is_a_switch(
    kind, events, switched
):
    first = predicted(0, 0.1, encounter_id="x", hidden=True)
    rows = rows_of(kind(hold_out=HOLD_OUT, join_on="encounter"), first, *events)
    assert [(row["arm"], row["switched_arm"]) for row in rows if row["first_risk"] == 0.1] == [
        (Arm.hidden, switched)
    ]


@both_kinds
def test_with_no_hold_out_the_arm_is_unknown(kind):
    (row,) = rows_of(kind(), predicted(0, hidden=True), predicted(1))
    assert (row["arm"], row["switched_arm"]) == (Arm.unknown, False)


@both_kinds
def test_under_a_hold_out_a_patient_who_is_back_within_the_retention_is_no_first_episode(kind):
    scores = [predicted(0), predicted(100, hidden=True), predicted(200, hidden=True), predicted(400)]
    rows = sorted(rows_of(kind(hold_out=HOLD_OUT), *scores), key=lambda row: row["opened"])
    assert [row["is_first"] for row in rows] == [True, False, False, True]
    assert [row["switched_arm"] for row in rows] == [False, True, False, False]


def test_a_waiting_row_gets_the_challengers_score_and_the_switch_that_came_after_it_was_charted():
    watched = monitor(challengers=NEXT, hold_out=HOLD_OUT)
    events = [predicted(0), shadowed(1, 0.3), predicted(5, hidden=True)]
    through = micros_at(0)
    waiting = Windows(*prepared(watched, events[:1]), through).results(LONG_AGO, through, LONG_AGO).rows
    rejoined = Windows(*prepared(watched, events), through).results(LONG_AGO, through).rows
    rows = in_any_order(completed(waiting, rejoined, through, []))
    assert (risks_of(rows), rows[0]["switched_arm"]) == ([0.3], True)


@both_kinds
def test_a_challengers_score_is_never_late(kind):
    stored, rules = prepared(kind(challengers=NEXT), [predicted(0), discharged(5)])
    arriving, _ = prepared(kind(challengers=NEXT), [shadowed(0, 0.3)])
    admitted = admit(stored, arriving, [Frontier(rules, LONG_AGO, micros_at(500), micros_at(300))])
    assert (len(admitted.late), len(admitted.too_old), len(admitted.facts)) == (0, 0, len(stored) + 1)


@both_kinds
def test_a_rescoring_challengers_scores_are_deleted_days_before_the_live_ones(kind):
    scores = [score(hour, 0.2) for hour in range(160) for score in (predicted, shadowed)]
    facts, rules = prepared(kind(challengers=NEXT), scores)
    kept = Retention([rules], 168 * HOUR).prune(facts, micros_at(100) + rules.closes_after)
    assert np.count_nonzero(kept.code == rules.model) == 160
    assert kept.time[kept.code == rules.challengers["next"]].min() == micros_at(100 - 48)
    assert len(kept) <= 160 + 108 + 2


_hours = st.integers(0, 120)
_whose = {"patient": st.sampled_from("ab"), "encounter_id": st.sampled_from([None, "x", "y"])}
_risks = st.integers(1, 99).map(lambda percent: percent / 100)
_live = st.builds(predicted, _hours, _risks, hidden=st.sampled_from([False] * 4 + [True]), **_whose)
_trials = st.tuples(
    st.lists(_live, min_size=6, max_size=25),
    st.lists(st.builds(shadowed, _hours, _risks, **_whose), min_size=20, max_size=50),
).map(lambda both: both[0] + both[1])
_TRIAL_KEYS = {"challengers": [NEXT[0] | {"within": "8h"}], "hold_out": HOLD_OUT}


def pruned(retention, facts, progress):
    """Prune as the service does, which does not read the recent scores."""
    is_recent = retention.are_recent_scores(facts.code, facts.time, progress)
    unread = facts[is_recent]
    kept = retention.prune(facts[~is_recent], progress, UnreadScores(unread.patient, unread.code))
    return Facts.concat([kept, unread])


@settings(quick, max_examples=25)
@given(
    stories.continuous_monitors,
    stories.events,
    _trials,
    st.sets(st.integers(1, 29), min_size=3, max_size=10),
    st.sampled_from([0, 9, 40]),
)
def test_compaction_changes_nothing_that_a_followed_episode_says_of_trials(
    watched, events, scores, batches, retained
):
    facts, rules = prepared(watched | _TRIAL_KEYS, events + scores)
    rules = replace(rules, retention=retained * HOUR)
    retention = Retention([rules], rules.retention)
    whole = Following(facts, rules)
    final = []
    after = LONG_AGO
    for through in [micros_at(6 * batch) for batch in (*sorted(batches), 30)]:
        rows = followed_results(Following(facts[facts.time <= through], rules), after, through).rows
        final.append(rows[rows.is_final])
        so_far = Results.concat([*final, rows[~rows.is_final]])
        assert in_any_order(so_far) == in_any_order(followed_results(whole, LONG_AGO, through).rows)
        facts = pruned(retention, facts, through + rules.closes_after)
        after = through


@settings(quick, max_examples=25)
@given(stories.monitors, stories.events, _trials, st.integers(0, 120), st.sampled_from([6, 40]))
def test_pruning_changes_nothing_that_an_open_window_says_of_trials(watched, events, scores, hour, retained):
    facts, rules = prepared(watched | _TRIAL_KEYS, events + scores)
    rules = replace(rules, retention=retained * HOUR)
    closed = micros_at(hour)
    kept = pruned(Retention([rules], rules.retention), facts, closed + rules.closes_after)
    rows, expected = (
        Windows(held, rules, micros_at(500)).results(closed, micros_at(500)).rows for held in (kept, facts)
    )
    assert in_any_order(rows) == in_any_order(expected)


@settings(quick, max_examples=20)
@given(stories.monitors | stories.continuous_monitors, stories.events, _trials)
def test_trials_change_no_other_column_of_a_result(watched, events, scores):
    def other_columns(watched):
        rows = closed_results(*prepared(watched, events + scores), micros_at(500)).rows
        blank = np.zeros(len(rows), bool)
        return in_any_order(replace(rows, challengers={}, arm=blank, switched_arm=blank, is_first=blank))

    assert other_columns(watched | _TRIAL_KEYS) == other_columns(watched)


@pytest.mark.parametrize("join_on", ["patient", "encounter"])
def test_a_long_second_stay_is_still_known_as_such_once_every_score_of_the_first_is_deleted(join_on):
    second_stay = [predicted(hour, encounter_id="y", hidden=True) for hour in range(150, 500, 20)]
    watched = followed(hold_out=HOLD_OUT, join_on=join_on)
    facts, rules = prepared(watched, [predicted(0, encounter_id="x"), *second_stay])
    for hour in range(180, 500, 48):
        facts = pruned(Retention([rules], rules.retention), facts, micros_at(hour))
    (row,) = in_any_order(followed_results(Following(facts, rules), micros_at(498), micros_at(600)).rows)
    assert (row["arm"], row["is_first"], row["switched_arm"]) == (Arm.hidden, False, True)


def test_a_late_event_leaves_a_followed_episode_its_challengers_score_and_its_switch():
    watched = followed(challengers=NEXT, hold_out=HOLD_OUT)
    events = [predicted(0), shadowed(1, 0.3), predicted(10, hidden=True), predicted(40), predicted(80)]
    stored, rules = prepared(watched, events)
    arriving, _ = prepared(watched, [treated(50)])
    facts = admit(stored, arriving, [Frontier(rules, LONG_AGO, micros_at(90), LONG_AGO)]).facts
    facts = Retention([rules], 0).prune(facts, micros_at(100))
    rows = in_any_order(closed_results(facts, rules, micros_at(500)).rows)
    assert (risks_of(rows), rows[0]["arm"], rows[0]["switched_arm"]) == ([0.3], Arm.shown, True)


def test_explain_does_not_take_a_deleted_score_of_a_challenger_for_one_that_never_came():
    facts, rules = prepared(monitor(challengers=NEXT), [predicted(0), shadowed(0, 0.3)])
    closed = micros_at(60)
    kept = Retention([rules], 168 * HOUR).prune(facts, closed + rules.closes_after)
    (episode,) = rules.follow_up.explain(kept, closed, lambda episode: None, held_from=micros_at(-100))
    assert episode.events[-1].role == "its scores are no longer held"
