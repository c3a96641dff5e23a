"""The service keeps challengers' scores and a hold-out's arms as `replay` does, and no chart notices."""

import random

import numpy as np
import pytest

from calwatch.results.arms import Arm
from calwatch.stream.store.patients import loading
from calwatch.stream.store.step import read_state
from tests.faults.trial import differences
from tests.results.compare import row_differences, unlike_replay
from tests.stream.stepper import Stepper
from tests.stream.trials.ward import (
    RIVAL,
    TRIALS,
    both_kinds,
    code_of,
    events_of,
    live_through,
    rows_of,
    steps_of,
    watching,
)
from tests.upgrades.stored import contents
from tests.ward import discharged, followed, micros_at, monitor, predicted, replayed

either_kind = pytest.mark.parametrize("kind", [monitor, followed], ids=["fixed", "continuous"])


def check_against_replay(store, seed):
    rng = random.Random(seed)
    watched = both_kinds(**TRIALS, join_on=("patient", "encounter")[seed % 2])
    events = events_of(seed)
    worker = Stepper(store, *watched, redis={"retention": "6h"})
    held_back = []
    for hour, batch in steps_of(events, rng, stride=rng.choice([7, 11])):
        if rng.random() < 0.15:
            worker.reconfigure(*watched)
        # Now and then the predictions feed falls behind the others by a step.
        is_behind = rng.random() < 0.2
        batch = [*held_back, *batch]
        held_back = [event for event in batch if is_behind and event[0] == "predictions"]
        worker.send(*(event for event in batch if not (is_behind and event[0] == "predictions")))
        worker.beat(hour, ["treatments", "outcomes", *["predictions"] * (not is_behind)])
    worker.send(*held_back)

    for now in (hour + 2, 600):
        worker.beat(now)
        assert unlike_replay(worker, events, micros_at(now)) == []
    assert differences(worker.status(), replayed(worker.config, events, micros_at(600))) == []
    assert worker.outbox("dead_letters") == []
    assert not worker.redis.exists(worker.keys.patients, worker.keys.chunks, worker.keys.event_ids)
    return worker


@pytest.mark.parametrize("seed", range(2))
def test_the_results_are_those_of_replay_whatever_the_order_the_batches_and_the_restarts(store, seed):
    worker = check_against_replay(store, seed)
    for place in range(2):
        rows = rows_of(worker, place)
        assert set(rows.arm.tolist()) == {Arm.shown, Arm.hidden}
        assert np.isfinite(rows.challenger(code_of(worker, "next"))).mean() > 0.5
        assert np.isfinite(rows.challenger(code_of(worker, "rival"))).any()


def test_challengers_and_a_hold_out_change_no_chart_and_no_fate(store):
    events = events_of(0, every=2)
    workers = [
        Stepper(store, *both_kinds(**settings), suffix=str(len(settings)))
        for settings in (TRIALS, {"version": "1.*"})
    ]
    for worker in workers:
        live_through(worker, events, 0, 250, stride=50)
    tried, plain = (worker.status()["monitors"] for worker in workers)
    for key in ("chart", "episodes", "positives", "time", "alarms", "gaps"):
        assert [each[key] for each in tried] == [each[key] for each in plain]
    assert all(each["episodes"]["monitored"] for each in plain)


@either_kind
def test_a_challengers_score_that_comes_late_is_no_late_record_and_changes_no_final_row(store, kind):
    worker = Stepper(store, watching(kind, challengers=[RIVAL]))
    worker.send(predicted(1), predicted(1.5, 0.3, model="rival"), predicted(1, patient="b"), discharged(4))
    worker.beat(30)
    before = (rows_of(worker), worker.status())
    assert before[0].is_final.all()

    worker.send(predicted(1, 0.4, model="rival"), predicted(1, 0.5, "b", model="rival"))
    worker.beat(30)
    assert worker.status() == before[1]
    worker.beat(60)
    assert row_differences(rows_of(worker), before[0]) == []
    assert worker.outbox("dead_letters") == []
    assert not any(topic.late for topic in read_state(store.redis, worker.keys).topics.values())


@either_kind
def test_a_challenger_that_rescores_has_no_patient_read_whole(store, monkeypatch, kind):
    worker = Stepper(store, watching(kind, challengers=[RIVAL]))
    sizes = []
    opened = loading.LoadedPatients.opened

    def note_size(*arguments):
        read = opened(*arguments)
        sizes.append(len(read.facts))
        return read

    def score(hours):
        for model in ("rival", "sepsis"):
            worker.send(*(predicted(hour / 100, 1 / (2 + hour), model=model) for hour in hours))

    score(range(300))
    monkeypatch.setattr(loading.LoadedPatients, "opened", note_size)
    for start in range(300, 309, 3):
        score(range(start, start + 3))
    assert len(sizes) == 6
    assert max(sizes) < 20


def test_a_version_that_too_few_patients_have_had_is_watched_and_its_name_is_not_stored(store):
    worker = Stepper(store, monitor(version="1.*", challengers=[{"name": "next", "version": "2.*"}]))
    worker.send(predicted(1, model_version="1.0-smith"), predicted(1, 0.4, model_version="2.0-smith"))
    assert "smith" not in repr(contents(store))
    worker.beat(60)
    assert worker.counts() == {"monitored": 1}
    assert rows_of(worker).challenger(code_of(worker, "next")).tolist() == [0.4]
    assert "smith" not in repr([contents(store), rows_of(worker).version.tolist()])
