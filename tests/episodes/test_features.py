"""A result keeps the features of its opening score through every rule of the join, and they move no chart."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calwatch.episodes.arrivals import Frontier, admit
from calwatch.episodes.continuous.following import Following
from calwatch.episodes.continuous.results import followed_results
from calwatch.episodes.fixed.completion import completed
from calwatch.episodes.results.features import feature_hashes
from calwatch.episodes.retention import Retention
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.events.features import FeatureTable
from calwatch.events.times import LONG_AGO, NEVER
from calwatch.monitoring.closing import closed_episodes, closed_results
from calwatch.results import Results
from tests.episodes import stories
from tests.episodes.test_results import both_kinds, prepared, quick, rows_of
from tests.monitoring.coarse import DAYS, coarse_records, watchers
from tests.results.rows import in_any_order
from tests.ward import (
    at,
    configured,
    facts_of,
    followed,
    merged,
    micros_at,
    predicted,
    replayed,
    standing_facts,
)

PERIOD_CHARTS = {
    "fixed": {"alpha": 0.2, "baseline": 200, "horizon": 800, "batch": 20, "sequences": 100},
    "continuous": {"alpha": 0.2, "baseline": "20d", "horizon": "60d", "batch": "1d", "sequences": 100},
}
both_charts = pytest.mark.parametrize("chart", [{}, {"method": "combined"}], ids=["calendar", "period"])


def scored(hours, lactate, risk=0.2, patient="a", pulse=None, **fields):
    return predicted(hours, risk, patient, covariates={"lactate": lactate, "pulse": pulse}, **fields)


def lactates(kind, *events, chart=(), **keys):
    watched = kind(features=["lactate", "pulse"], chart=dict(chart))
    return [row.get("features.lactate") for row in rows_of(watched, *events, **keys)]


@both_kinds
def test_a_result_has_the_features_of_its_opening_score_even_if_they_are_blank(kind):
    events = scored(0, 2.5), scored(1, 9), scored(2, None, patient="b"), scored(3, 9, patient="b")
    assert lactates(kind, *events, scored(100, "haemolysed")) == [2.5, None, "haemolysed"]


@both_kinds
@pytest.mark.parametrize("event_id", [None, "e"])
def test_of_copies_the_one_that_says_more_is_kept_whatever_their_order(kind, event_id):
    values = (None, None), (9, None), (1, 80), (2, 90)
    copies = [scored(0, lactate, pulse=pulse, event_id=event_id) for lactate, pulse in values]
    (kept,) = {tuple(lactates(kind, *order)) for order in permutations(copies)}
    assert kept in {(1,), (2,)}


@both_kinds
def test_a_correction_replaces_the_features_and_a_retraction_takes_them_away(kind):
    first = scored(0, 2, pulse=80, event_id="e", encounter_id="x", recorded_at=at(1))
    repeat = scored(1, 5)

    def after(lactate, **fields):
        later = scored(0, lactate, event_id="e", recorded_at=at(2), **fields)
        assert lactates(kind, later, repeat, first) == lactates(kind, first, later, repeat)
        return lactates(kind, first, later, repeat)

    assert after(3, encounter_id="x") == after(3) == [3]
    assert after(None, encounter_id="x") == [None]
    assert after(None) == [2], "a vaguer repeat that has no features corrects none"
    assert after(3, retracted=True) == [5]


@both_kinds
@both_charts
def test_the_features_among_tied_scores_depend_on_neither_the_order_nor_the_key(kind, chart):
    tied = [scored(0, number, event_id=f"e{number}", encounter_id=f"v{number}") for number in range(4)]
    events = [*tied, scored(0, None, event_id="blank"), scored(0, 9, risk=0.3, pulse=80)]
    (kept,) = {
        tuple(lactates(kind, *events[::step], chart=chart, pseudonym_key=f"key {key}"))
        for key in range(5)
        for step in (1, -1)
    }
    assert kept[0] in range(4)


@both_kinds
def test_merged_patients_have_the_features_of_the_earlier_score_and_of_the_fuller_copy(kind):
    events = scored(0, None), scored(0, 2, patient="b"), scored(1, 9), merged(5, "a", "b")
    assert lactates(kind, *events) == lactates(kind, *events[::-1]) == [2]


def test_compaction_keeps_the_features_of_the_opening_score():
    scores = [scored(hour, hour + 1) for hour in range(0, 120, 3)]
    facts, rules = prepared(followed(features=["lactate"]), scores)
    for hour in range(12, 120, 12):
        facts = Retention([rules], 0).prune(facts, micros_at(hour))
    assert len(facts) < 10
    rows = followed_results(Following(facts, rules), LONG_AGO, micros_at(300)).rows
    assert rows.features.values("lactate") == [1]


@both_kinds
def test_a_late_copy_with_features_is_not_late_and_a_late_score_leaves_the_openers_features(kind):
    config = configured(kind(features=["lactate"]))
    rules = Rules.under(config, config.monitors[0])
    frontiers = [Frontier(rules, LONG_AGO, micros_at(24), LONG_AGO)]
    held = facts_of(config, [scored(10, None), scored(12, 7)])
    fuller = admit(held, facts_of(config, [scored(10, 2)]), frontiers)
    earlier = admit(fuller.facts, facts_of(config, [scored(5, 9)]), frontiers)
    assert (len(fuller.late), len(earlier.late)) == (0, 1)
    rows = closed_results(in_force(earlier.facts), rules, micros_at(500)).rows
    assert rows.features.values("lactate") == [2]


def test_waiting_rows_take_the_alerts_of_those_with_their_features_or_else_of_any_that_are_alike():
    def rows(lactates, **columns):
        return Results.of([0, 0, 0], 0, 0.1, features=FeatureTable.of({"lactate": lactates}), **columns)

    done = completed(rows([1, None, 2], is_final=False), rows([2, 1, 3], alerts=[20, 10, 30]), NEVER, [])
    assert (done.features.values("lactate"), done.alerts.tolist()) == ([1, None, 2], [10, 30, 20])


def test_a_rows_hash_goes_by_its_values_and_their_keys_alone():
    table = FeatureTable.of({"a": [1, 2, None, None], "b": [2, 1, 1, None]})
    assert len(set(feature_hashes(table).tolist())) == 4
    assert np.array_equal(feature_hashes(table), feature_hashes(table.with_keys(["0", "a", "b"])))


@both_kinds
def test_all_does_not_get_what_it_would_refuse_because_another_monitor_lists_it(kind):
    note = "seen by the night team, who found her stable"
    values = {"lactate": 2, "pulse": 80, "TriageNote": "pain", "load": 123456789, "plan": note}
    config = configured(kind(features="all"), kind(name="other", features=sorted(values.keys() - {"pulse"})))
    facts = standing_facts(config, [predicted(0, covariates=values)])
    of_all, of_listed = (
        closed_results(facts, Rules.under(config, watched), micros_at(500)).rows.features
        for watched in config.monitors
    )
    assert of_listed.keys == ("lactate", "load", "plan", "triagenote")
    assert of_listed.values("plan") == [note]
    kept = {key: of_all.values(key) for key in of_all.keys}
    assert kept == {"lactate": [2], "plan": ["(other)"], "pulse": [80]}


@pytest.mark.parametrize(
    "monitors", [stories.monitors, stories.continuous_monitors], ids=["fixed", "continuous"]
)
@settings(quick, max_examples=25)
@given(st.data(), stories.events, stories.rescoring, st.randoms(use_true_random=True))
def test_features_and_producers_change_nothing_that_a_monitor_is_given(
    monitors, data, events, scores, chance
):
    def with_twins(score):
        """Add a copy, and a tied score that has another age."""
        age = {"covariates": {"age": 60}}
        return score, score, ("predictions", score[1] | age | {"event_id": str(chance.random())})

    def logged(event):
        feed, record = event
        values = {"lactate": chance.choice([None, 1, 2, "high"]), **(record.get("covariates") or {})}
        return feed, record | {"covariates": values, "producer": chance.choice([None, "north", "south"])}

    def joined(watched, events):
        facts, rules = prepared(watched, events)
        given = closed_episodes(facts, rules, micros_at(500))
        rows = closed_results(facts, rules, micros_at(500)).rows
        rows = replace(rows, features=FeatureTable.none(len(rows)), covariates={"age": rows.covariate("age")})
        return repr({name: column.tolist() for name, column in vars(given).items()}), in_any_order(rows)

    watched = data.draw(monitors)
    events = events + [twin for score in scores for twin in with_twins(score)]
    with_features = [logged(event) if event[0] == "predictions" else event for event in events]
    assert joined(watched | {"features": "all"}, with_features) == joined(watched, events)


@pytest.mark.parametrize("follow_up", ["fixed", "continuous"])
@pytest.mark.parametrize("chart", ["calendar", "period"])
def test_features_change_no_point_fate_or_alarm_id(follow_up, chart):
    (watched,) = (watcher for watcher in watchers() if watcher["name"] == follow_up)
    if chart == "period":
        watched |= {"chart": PERIOD_CHARTS[follow_up], "covariates": [], "subgroup_by": []}
    records = coarse_records(24)
    numbers = iter(np.random.default_rng(0).normal(size=len(records)).tolist())
    with_features = [
        (feed, record | {"covariates": record["covariates"] | {"lactate": next(numbers)}})
        if feed == "predictions"
        else (feed, record)
        for feed, record in records
    ]

    def charted(watched, records):
        (status,) = replayed(configured(watched), records, micros_at(24 * (DAYS + 5)))["monitors"]
        return status["chart"], status["episodes"], [alarm["alarm_id"] for alarm in status["alarms"]]

    points, fates, alarms = charted(watched, records)
    assert points
    assert alarms
    assert charted(watched | {"features": "all"}, with_features) == (points, fates, alarms)
