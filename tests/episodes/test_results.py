"""The rows that the join makes, under both kinds of follow-up."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from calwatch.episodes.continuous.following import Following
from calwatch.episodes.continuous.results import followed_results
from calwatch.episodes.fates import Fate
from calwatch.episodes.retention import Retention
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.events.times import LONG_AGO
from calwatch.monitoring.closing import closed_results
from calwatch.results import Results
from tests.episodes import stories
from tests.episodes.literal_results import literal_results
from tests.results.rows import in_any_order
from tests.ward import (
    HOUR,
    configured,
    discharged,
    followed,
    micros_at,
    monitor,
    on_its_day,
    outcome,
    predicted,
    standing_facts,
    treated,
)

# Shrinking a story that fails would take minutes.
quick = settings(derandomize=True, database=None, deadline=None, max_examples=50, phases=[Phase.generate])
FRACTIONS = ("predicted", "window_followed")
both_kinds = pytest.mark.parametrize("kind", [monitor, followed])


def prepared(watched, events, **keys):
    config = configured(watched, **keys)
    return in_force(standing_facts(config, events)), Rules.under(config, config.monitors[0])


def rows_of(watched, *events, through=500, gaps=(), **keys):
    facts, rules = prepared(watched, events, **keys)
    kept = closed_results(facts, replace(rules, gaps=gaps), micros_at(through) + rules.closes_after)
    return sorted(in_any_order(kept.rows), key=lambda row: row["opened"])


def has(row, **columns):
    return {name: row.get(name) for name in columns} == columns


@pytest.mark.parametrize(
    "monitors", [stories.monitors, stories.continuous_monitors], ids=["fixed", "continuous"]
)
@quick
@given(st.data(), stories.reviewed, stories.events, stories.described, st.sampled_from([60, 180]))
def test_rows_follow_the_written_rules(monitors, data, keys, events, scores, through):
    watched = data.draw(monitors) | keys
    events = scores + [event for event in events if event[0] != "predictions"]
    expected = literal_results(configured(watched).monitors[0], events, through)
    found = rows_of(watched, *events, through=through)
    assert len(found) == len(expected)
    for row in expected:
        fractions = {name: pytest.approx(row[name], abs=1e-7) for name in FRACTIONS if name in row}
        matches = [match for match in found if has(match, **row | fractions)]
        assert matches, row
        found.remove(matches[0])


@quick
@given(
    stories.continuous_monitors,
    stories.reviewed,
    stories.events,
    stories.described | stories.rescoring,
    st.sets(st.integers(1, 29), max_size=8),
    st.sampled_from([0, 9]),
)
def test_compaction_at_any_times_changes_no_row_and_each_is_final_once(
    watched, keys, events, scores, batches, retained
):
    facts, rules = prepared(watched | keys, events + scores)
    retention = Retention([rules], retained * HOUR)
    whole = Following(facts, rules)
    remaining = facts
    final = []
    after = LONG_AGO
    for through in [micros_at(6 * batch) for batch in (*sorted(batches), 30)]:
        known = Following(remaining[remaining.time <= through], rules)
        rows = followed_results(known, after, through).rows
        final.append(rows[rows.is_final])
        so_far = Results.concat([*final, rows[~rows.is_final]])
        assert in_any_order(so_far) == in_any_order(followed_results(whole, LONG_AGO, through).rows)
        remaining = retention.prune(remaining, through + rules.grace)
        after = through


@both_kinds
def test_the_highest_score_and_the_alerts_end_with_the_time_at_risk_and_the_onset_does_not(kind):
    risks = [0.1, 0.4, 0.2, 0.3, 0.5, 0.9]
    scores = [predicted(hour, risk) for hour, risk in enumerate(risks)]
    (row,) = rows_of(kind(threshold=0.3), *scores, treated(4), outcome(20))
    assert has(row, fate=Fate.treated, first_risk=0.1, highest_risk=0.5, alerts=2, to_alert=3600)
    assert has(row, to_treatment=4 * 3600, to_onset=20 * 3600, to_end=20 * 3600, had_onset=True)
    assert has(row, window_counts=True, window_onset=False, window_cut_short=True)


@both_kinds
def test_a_label_of_one_is_an_alert_with_no_threshold(kind):
    labels = [predicted(hour, None, label=label) for hour, label in enumerate([0, 1, 1, 0, 1])]
    (row,) = rows_of(kind(), *labels)
    assert has(row, is_label=True, threshold=None, highest_risk=1, alerts=2, to_alert=3600)


@both_kinds
def test_a_treatment_with_only_a_date_comes_no_sooner_than_the_opening(kind):
    events = predicted(10), on_its_day(treated(0)), treated(12, code="fluids")
    (row,) = rows_of(kind({"codes": ["antibiotics", "fluids"]}), *events)
    (needs_two,) = rows_of(kind({"codes": ["antibiotics", "fluids"], "min_count": 2}), *events)
    assert (row["to_treatment"], needs_two["to_treatment"]) == (0, 2 * 3600)


@both_kinds
def test_a_treatment_in_the_lookback_comes_before_the_first_alert(kind):
    (row,) = rows_of(kind({"lookback": "6h"}, threshold=0.1), predicted(10), treated(7))
    assert has(row, to_alert=0, to_treatment=-3 * 3600)


@both_kinds
def test_a_score_at_the_instant_of_the_onset_is_no_alert(kind):
    (row,) = rows_of(kind(threshold=0.5), predicted(0), predicted(3, 0.9), outcome(3))
    assert has(row, highest_risk=0.2, alerts=0)


def test_a_treatment_after_its_window_is_noted_and_leaves_the_patient_at_risk():
    (late,) = rows_of(monitor(), predicted(0), treated(7), predicted(8, 0.9))
    (rescue,) = rows_of(monitor(), predicted(0), outcome(7), treated(8))
    assert has(late, fate=Fate.monitored, to_treatment=None, to_late_treatment=7 * 3600, highest_risk=0.9)
    assert has(rescue, to_treatment=None, to_late_treatment=None)


@both_kinds
def test_a_window_outside_the_cohort_or_of_an_unknown_one_is_no_evidence(kind):
    ages = [70, 10, None]
    scores = [predicted(hour, patient=str(hour), covariates={"age": age}) for hour, age in enumerate(ages)]
    rows = rows_of(kind(where={"age": {"min": 18}}), *scores)
    assert [(row["fate"], row["window_counts"], row["covariates.age"]) for row in rows] == [
        (Fate.monitored, True, 70),
        (Fate.ineligible, False, 10),
        (Fate.incomplete, False, None),
    ]


def test_time_under_a_score_that_lacks_a_covariate_is_at_risk_and_predicts_nothing():
    scores = predicted(0, 0.5, covariates={"age": 70}), predicted(12, 0.5)
    (row,) = rows_of(followed(covariates=["age"]), *scores, discharged(24))
    assert (sum(row["exposure"]), row["predicted"]) == (24 * 3600, pytest.approx(np.log(2) / 4))


@pytest.mark.parametrize(("retention", "is_first"), [("7d", False), ("4d", True)])
def test_an_episode_follows_on_only_from_a_score_that_the_service_would_still_have(retention, is_first):
    scores = [predicted(hour) for hour in (0, 40, 140, 400)]
    rows = rows_of(monitor(), *scores, redis={"retention": retention})
    assert [row["is_first"] for row in rows] == [True, is_first, True]


def test_a_gap_ends_the_observation_of_a_treated_patient():
    events = predicted(0), treated(2), outcome(30)
    (row,) = rows_of(followed(), *events, gaps=((micros_at(10), micros_at(20)),), through=12)
    assert has(row, fate=Fate.treated, is_final=True, to_end=10 * 3600, had_onset=False)


def compacted(watched, events, hour):
    facts, rules = prepared(watched, events)
    return Retention([rules], 0).prune(facts, micros_at(hour))


def resumed_row(watched, facts):
    (row,) = in_any_order(closed_results(facts, prepared(watched, [])[1], micros_at(500)).rows)
    return row


LONG_STAY = [predicted(10 * step, risk) for step, risk in enumerate([0.1, 0.4, 0.1, 0.6, 0.1, 0.4])]


def test_an_episode_keeps_the_threshold_by_which_its_deleted_scores_were_counted():
    facts = compacted(followed(threshold=0.3), LONG_STAY, 25)
    assert [resumed_row(followed(threshold=0.5), facts)] == rows_of(followed(threshold=0.3), *LONG_STAY)


def test_what_the_snapshot_of_an_earlier_release_did_not_keep_is_unknown():
    watched = followed(threshold=0.3)
    facts = compacted(watched, [*LONG_STAY, outcome(60)], 25)
    (snapshot,) = np.flatnonzero(facts.covariates)
    facts.covariates[snapshot] = json.dumps(json.loads(facts.covariates[snapshot])[:8])
    # A further snapshot must not make it known.
    facts = Retention([prepared(watched, [])[1]], 0).prune(facts, micros_at(45))
    row = resumed_row(watched, facts)
    assert has(row, highest_risk=None, alerts=0, to_alert=None, predicted=None, exposure=[None] * 6)
    assert has(row, fate=Fate.monitored, first_risk=0.1, to_onset=60 * 3600, window_counts=True)
