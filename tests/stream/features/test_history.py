"""A monitor's feature history through changes of its settings, failures and the years."""

import pytest

from calwatch.episodes.rules import Rules
from calwatch.events.inputs import FEEDS
from calwatch.monitoring.features.judging import HISTORY_DAYS, past_shifts
from calwatch.stream.admin import actions
from calwatch.stream.join.scoring import features as counting
from tests.stream.features.ward import (
    FIRST_DAY,
    INPUTS,
    admissions,
    between,
    live_through,
    shifts,
    stored_sums,
    watching,
)
from tests.stream.stepper import Stepper
from tests.ward import micros_at, predicted

BLANK_FROM = 70
WARD = admissions(BLANK_FROM + 5, BLANK_FROM)


def stored_days(worker, name="sepsis"):
    days = sorted(int(day) - FIRST_DAY for day in worker.redis.hkeys(worker.keys.feature_history(name)))
    assert len(days) == worker.redis.zcard(worker.keys.feature_days(name))
    return days


def scored_on(day, patient="a", hour=1):
    return predicted(24 * day + hour, patient=patient, covariates={"pulse": 80})


@pytest.mark.parametrize(
    "settings",
    [
        (["pulse"], INPUTS, "all"),
        (INPUTS, ["pulse"], INPUTS),
        ("all", ["pulse"], "all"),
        (INPUTS, [], "all"),
    ],
    ids=str,
)
def test_a_change_of_features_restarts_nothing_and_is_no_shift(store, settings):
    worker = Stepper(store, watching(features=settings[0]))
    live_through(worker, WARD, 0, 50)
    for features, day in zip(settings[1:], (50, 56), strict=True):
        # The change comes in the middle of a day, with scores in the inbox that were read before it.
        read = between(WARD, day, day + 1.7)
        worker.intake.store(
            [worker.write(feed, [record for of, record in read if of == feed]) for feed in FEEDS]
        )
        worker.reconfigure(watching(features=features))
        for first, end in ((day + 1.7, day + 2), (day + 2, day + 3), (day + 3, day + 6)):
            worker.send(*between(WARD, first, end))
            worker.beat(24 * end)
            assert shifts(worker) == []
    watched = worker.config.monitors[0]
    history = worker.reader.running(watched)[1].features
    assert (
        past_shifts(history, Rules.of(watched), FIRST_DAY, micros_at(24 * 62), worker.config.min_cell) == []
    )
    status = worker.status()["monitors"][0]
    assert (status["period"], status["error"], status["gaps"]) == (1, None, [])
    assert worker.reader.results(watched).interruptions == ()
    assert stored_days(worker)[-1] == 61


def test_a_feature_that_stays_listed_keeps_its_past_and_its_warning_goes_when_it_is_taken_off(store):
    worker = Stepper(store, watching(features=["lactate"]))
    live_through(worker, WARD, 0, BLANK_FROM - 2)
    worker.reconfigure(watching())
    live_through(worker, WARD, BLANK_FROM - 2, BLANK_FROM + 3)
    assert len(shifts(worker)) == 1
    worker.reconfigure(watching(features=["pulse"]))
    worker.settle()
    assert shifts(worker) == []


def test_scores_that_come_after_their_day_was_judged_are_judged_at_once(store):
    worker = Stepper(store, watching(grace="5d"))
    live_through(worker, WARD, 0, BLANK_FROM)
    worker.beat(24 * (BLANK_FROM + 3))
    assert shifts(worker) == []
    worker.send(*between(WARD, BLANK_FROM, BLANK_FROM + 3))
    assert len(shifts(worker)) == 1


def test_a_later_score_of_a_patients_day_leaves_the_history_unread(store, monkeypatch):
    worker = Stepper(store, watching())
    worker.send(scored_on(0))
    counted = stored_sums(worker, 1)
    monkeypatch.setattr(counting, "read_feature_history", None)
    worker.send(scored_on(0, hour=2))
    assert stored_sums(worker, 1) == counted != {}


@pytest.mark.fails_a_monitor
@pytest.mark.parametrize("day_of_next_score", [0, 1], ids=["counting", "judging"])
def test_a_damaged_day_fails_only_its_monitor_whose_chart_goes_on_and_a_restart_begins_anew(
    store, day_of_next_score
):
    worker = Stepper(store, watching(), watching(name="other"))
    worker.send(scored_on(0))
    worker.redis.hset(worker.keys.feature_history("sepsis"), FIRST_DAY, b"damage")
    worker.send(scored_on(day_of_next_score, "b"))
    worker.beat(24 * 5)
    assert [each["state"] == "failed" for each in worker.status()["monitors"]] == [True, False]
    assert [alarm["kind"] for alarm in worker.outbox("alarms")] == ["monitor_failed"]
    assert worker.counts() == worker.counts(1) == {"monitored": 2}

    actions.restart(worker.redis, worker.config, worker.config.monitors[0], "on call", "", None)
    worker.send(scored_on(5, "c"))
    worker.beat(24 * 7)
    assert worker.status()["monitors"][0]["error"] is None
    assert stored_days(worker) == [5]


def test_days_expire_with_the_results_but_not_while_warnings_rest_on_them_even_after_removal(store):
    settings = {"redis": {"keep_results": "30d"}, "kafka": {"max_leap": "999d"}}
    worker = Stepper(store, watching(), watching(name="removed"), **settings)
    worker.send(scored_on(0), scored_on(20, "b"))
    worker.reconfigure(watching())
    worker.beat(24 * HISTORY_DAYS)
    assert stored_days(worker) == stored_days(worker, "removed") == [0, 20]
    worker.beat(24 * (HISTORY_DAYS + 10))
    assert stored_days(worker) == stored_days(worker, "removed") == [20]


def test_a_restart_under_another_model_forgets_the_features_of_the_first(store):
    worker = Stepper(store, watching())
    worker.send(scored_on(0))
    config = worker.configuration(watching(model="other"))
    actions.restart(worker.redis, config, config.monitors[0], "on call", "", None)
    assert stored_days(worker) == []
