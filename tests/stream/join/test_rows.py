"""The rows that the service's join makes when events are late, sent again or linked, on a real Redis."""

from collections import Counter
from itertools import count

import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from calwatch.episodes.fates import Fate
from calwatch.episodes.rules import Rules
from calwatch.monitoring.replay import replay_each
from calwatch.stream.join.trackers import fixed
from tests.episodes import stories
from tests.results.rows import in_any_order
from tests.stream.join.test_following import late
from tests.stream.stepper import Stepper
from tests.ward import (
    followed,
    merged,
    micros_at,
    monitor,
    outcome,
    part_of,
    predicted,
    recording_of,
    treated,
)

_groups = count()
both_kinds = pytest.mark.parametrize("kind", [monitor, followed])
quick = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=10,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
links = st.lists(
    st.builds(merged, st.just(0), st.sampled_from("abc"), st.sampled_from("abc"))
    | st.builds(part_of, st.just(0), st.just("y"), st.just("x"), st.sampled_from("ab")),
    max_size=3,
)


def of_three_patients(*versions):
    """The service names a version only once three patients have had it, and a story has only two."""
    return [
        predicted(0, patient=f"{version}{n}", model_version=version) for version in versions for n in "123"
    ]


def rows(worker, *columns):
    found = in_any_order(worker.reader.results(worker.config.monitors[0]).rows)
    return [tuple(row.get(name) for name in columns) for row in found] if columns else found


@quick
@given(stories.monitors | stories.continuous_monitors, stories.reviewed, stories.events, stories.described)
def test_events_that_are_deleted_at_once_give_the_rows_of_replay(store, watched, keys, events, scores):
    events = sorted(events + scores + of_three_patients("1.0", "2.0"), key=lambda event: event[1]["time"])
    worker = Stepper(store, watched | keys, suffix=str(next(_groups)), redis={"retention": "0d"})
    for start in range(0, len(events), 8):
        worker.send(*events[start : start + 8])
    for now in (127, 300):
        worker.beat(now)
        (replayed,) = replay_each(worker.config, *in_one_share(worker.config, events), micros_at(now))
        assert rows(worker) == in_any_order(replayed.results.rows)


def in_one_share(config, events):
    facts, profiles = recording_of(config, events)
    return [facts], profiles


@quick
@given(
    stories.continuous_monitors, stories.events, stories.described, links, st.randoms(use_true_random=True)
)
def test_however_late_events_come_each_counted_episode_has_one_row_and_a_final_row_stays(
    store, watched, events, scores, links, chance
):
    events = sorted(events + scores, key=lambda event: event[1]["time"])
    delayed = [events.pop(chance.randrange(len(events))) for _ in range(8)]
    for event in delayed + links:
        events.insert(chance.randrange(len(events) // 3, len(events)), event)
    retention = chance.choice(["0d", "7d"])
    worker = Stepper(store, watched, suffix=str(next(_groups)), redis={"retention": retention})
    final = Counter()
    for step in range(8):
        worker.send(*events[len(events) * step // 7 : len(events) * (step + 1) // 7])
        worker.beat(18 * (step + 1) if step < 7 else 400)
        counted = {fate: n for fate, n in worker.counts().items() if fate not in ("open", "positives")}
        assert Counter(Fate(fate).name for (fate,) in rows(worker, "fate") if fate != Fate.open) == counted
        was_final = final
        final = Counter(repr(row) for row in rows(worker) if row["is_final"])
        assert was_final <= final
    assert final.total() == len(rows(worker))


def test_a_treated_patients_row_waits_for_the_onset_even_one_that_is_reported_late(store):
    worker = Stepper(store, followed())
    worker.send(predicted(0), treated(2))
    worker.beat(25)
    assert rows(worker, "fate", "is_final", "to_end") == [(Fate.treated, False, 24 * 3600)]
    worker.send(outcome(10))
    worker.beat(31)
    assert rows(worker, "fate", "is_final", "to_onset") == [(Fate.treated, True, 24 * 3600)]
    assert not worker.redis.exists(worker.keys.followed("sepsis"))


def test_an_episode_that_comes_after_its_treatment_was_charted_past_has_no_row(store):
    worker = Stepper(store, followed())
    worker.send(predicted(0, patient="b"))
    worker.beat(25)
    worker.send(predicted(1), treated(2))
    worker.beat(200)
    assert (worker.counts(), rows(worker, "fate")) == ({"monitored": 1}, [(Fate.monitored,)])


@pytest.mark.parametrize("ids", ["ab", "ba"])
@pytest.mark.parametrize(("other", "episodes"), [(predicted(5, patient="b"), 2), (outcome(5, "b"), 1)])
def test_a_late_merge_does_not_lose_a_treated_patients_row(store, ids, other, episodes):
    worker = Stepper(store, followed())
    worker.send(predicted(0), treated(2), other)
    worker.beat(25)
    worker.send(merged(25, *ids))
    worker.beat(900)
    assert rows(worker, "fate", "is_final").count((Fate.treated, True)) == 1
    assert len(rows(worker)) == episodes
    assert not worker.redis.exists(worker.keys.patients)


@both_kinds
@pytest.mark.parametrize("ids", [{}, {"event_id": "e"}])
def test_adding_groups_refuses_nothing_and_a_score_sent_again_with_one_is_a_copy(store, kind, ids):
    scores = [
        predicted(0, covariates={"unit": "ICU"}, **ids),
        predicted(90, patient="b", covariates={"unit": 3}),
    ]
    worker = Stepper(store, kind())
    worker.send(*scores)
    worker.beat(100)
    worker.reconfigure(kind(groups=["unit"]))
    worker.send(*scores)
    worker.beat(200)
    assert (worker.counts(), late(worker)) == ({"monitored": 2}, 0)
    assert rows(worker, "covariates.unit") == [(None,), (3,)]


@both_kinds
def test_versions_and_groups_outlast_sealing_and_compaction(store, kind):
    worker = Stepper(store, kind(groups=["unit"]), redis={"retention": "0d"})
    worker.send(*of_three_patients("é\n0", "é\n2"))
    for day in range(4):
        described = {"model_version": f"é\n{day}", "covariates": {"unit": f"Ward {day}"}}
        worker.send(*(predicted(24 * day + hour, **described if hour < 20 else {}) for hour in range(24)))
        worker.beat(24 * day + 24)
    worker.beat(300)
    expected = [("é\n0", "Ward 0"), ("é\n2", "Ward 2")]
    with_a_unit = [row for row in rows(worker, "version", "covariates.unit") if row[1]]
    assert with_a_unit == expected[: 2 if kind is monitor else 1]


def test_a_window_is_charted_while_the_predictions_are_silent_and_its_row_waits_for_them(store):
    worker = Stepper(store, monitor(threshold=0.3), redis={"retention": "0d"})
    worker.send(predicted(0, 0.1), predicted(0, 0.1, "b"), outcome(20))
    worker.beat(2, ["predictions"])
    worker.beat(500, ["treatments", "outcomes"])
    assert worker.counts() == {"monitored": 2, "positives": 1}
    assert rows(worker, "is_final", "highest_risk") == [(False, 0.1)] * 2

    worker.send(predicted(10, 0.5), predicted(30, 0.9), merged(30, "b", "c"), predicted(30, 0.2, "c"))
    worker.beat(500)
    found = rows(worker, "had_onset", "is_final", "highest_risk", "to_alert")
    assert sorted(found) == [(False, True, 0.2, None), (True, True, 0.5, 10 * 3600)]
    assert (worker.counts(), late(worker)) == ({"monitored": 2, "positives": 1}, 0)
    assert not worker.redis.exists(
        worker.keys.patients, worker.keys.predictions(Rules.of(worker.config.monitors[0]).model)
    )


def test_a_late_outcome_does_not_change_the_fate_of_a_row_that_waits_for_scores(store):
    worker = Stepper(store, monitor())
    worker.send(predicted(0))
    worker.beat(2, ["predictions"])
    worker.beat(500, ["treatments", "outcomes"])
    worker.send(outcome(20), treated(1))
    worker.beat(500)
    assert rows(worker, "fate", "had_onset", "is_final") == [(Fate.monitored, False, True)]


@quick
@given(stories.monitors, stories.reviewed, stories.events, stories.described)
def test_predictions_that_come_last_give_the_rows_of_replay(
    store, monkeypatch, watched, keys, events, scores
):
    monkeypatch.setattr(fixed, "PATIENTS_PER_STEP", 1)
    monkeypatch.setattr(fixed, "_FEWEST_PER_MONITOR", 1)
    others = [event for event in events if event[0] != "predictions"]
    scores = sorted(scores + of_three_patients("1.0", "2.0"), key=lambda event: event[1]["time"])
    worker = Stepper(store, watched | keys, suffix=str(next(_groups)), redis={"retention": "0d"})
    worker.send(*sorted(others, key=lambda event: event[1]["time"]))
    worker.beat(300, ["treatments", "outcomes"])
    for start in range(0, len(scores), 8):
        worker.send(*scores[start : start + 8])
    worker.beat(300)
    (replayed,) = replay_each(worker.config, *in_one_share(worker.config, others + scores), micros_at(300))
    assert rows(worker) == in_any_order(replayed.results.rows)
