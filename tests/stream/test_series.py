"""What is kept between requests for `/api/monitors` is never stale."""

import json

import pytest

from calwatch.stream.admin import series
from tests.stream.join.test_joiner import EVERY_EPISODE
from tests.stream.stepper import Stepper
from tests.ward import monitor, outcome, predicted


def scores(hours, risk=0.2, **fields):
    return [predicted(hours, risk, f"{hours}-{risk}-{bed}", **fields) for bed in range(12)]


def served(worker):
    answer = json.loads(worker.reader.status_json())
    assert answer == worker.status()
    return answer["monitors"][0]


def test_the_json_follows_every_change_of_the_stored_state(store):
    worker = Stepper(store, monitor(chart=EVERY_EPISODE), monitor(name="other"))
    worker.beat(0)
    answers = [served(worker)]
    for change in (
        lambda: worker.send(*scores(1), *scores(25, model_version="2"), outcome(10, "1-0.2-0")),
        lambda: worker.send(*scores(2, risk=0.9)),
        lambda: worker.beat(60),
        lambda: worker.beat(24 * 25),
        lambda: worker.send(*scores(24 * 24 + 12)),
    ):
        change()
        answers.append(served(worker))
        assert answers[-1]["scores"] != answers[-2]["scores"]
    assert answers[-1]["chart"]
    assert answers[-1]["versions"]


def test_scores_of_today_do_not_have_the_earlier_days_summarised_again(store, monkeypatch):
    worker = Stepper(store)
    worker.beat(0)
    worker.send(*scores(1), *scores(25))
    before = served(worker)
    assert before["scores"]
    monkeypatch.setattr(series, "scores_over_time", None)
    worker.send(*scores(26))
    assert served(worker)["episodes"]["open"] == before["episodes"]["open"] + 12


@pytest.mark.fails_a_monitor
def test_a_damaged_series_fails_its_monitor_alone(store):
    worker = Stepper(store, monitor(), monitor(name="other"))
    worker.send(*scores(1))
    served(worker)
    worker.redis.rpush(worker.keys.points("sepsis"), b"short")
    answer = json.loads(worker.reader.status_json())
    assert [status["state"] for status in answer["monitors"]] == ["failed", "baseline"]
