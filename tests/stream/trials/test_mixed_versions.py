"""The service counts doubled scores as `replay` does, although it reads only a patient's latest facts."""

import random

import pytest

from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.events.times import DAY
from calwatch.monitoring.replay import score_history_of
from calwatch.monitoring.scores.mixing.counting import (
    DOUBLED,
    DOUBLED_MINUTES,
    DOUBLED_UPWARD,
    SURELY_DOUBLED,
)
from calwatch.stream.store.monitors.scores import read_score_history
from calwatch.stream.store.step import read_state
from tests.monitoring.scores.shadows import as_events, ward_scores, with_shadow
from tests.stream.stepper import Stepper
from tests.stream.trials.ward import restart, steps_of, watching
from tests.ward import followed, micros_at, monitor, replayed, standing_facts


def doubled(history):
    days = history.days(micros_at(0) // DAY, micros_at(120) // DAY)
    return [days.tally(name).tolist() for name in (DOUBLED, SURELY_DOUBLED, DOUBLED_UPWARD, DOUBLED_MINUTES)]


def mixed(status):
    warnings = status["monitors"][0]["warnings"]
    return [notice["message"] for notice in warnings if notice["kind"] == "versions_mixed"]


@pytest.mark.parametrize(("kind", "when"), [(monitor, 0.001), (followed, "nightly")])
def test_the_counts_and_the_warning_are_those_of_replay_until_a_version_is_chosen(store, kind, when):
    random_order = random.Random(0)
    events = as_events(with_shadow(ward_scores(1, a_day=5, days=4), when, start=30, end=96))
    events += random_order.sample(events, 50)
    worker = Stepper(store, watching(kind))
    for hour, batch in steps_of(events, random_order, stride=5):
        worker.send(*batch)
        worker.beat(hour)

    rules = Rules.of(worker.config.monitors[0])
    stored = read_score_history(
        worker.redis, worker.keys, kind.__name__, read_state(worker.redis, worker.keys)
    )
    assert doubled(stored) == doubled(
        score_history_of(in_force(standing_facts(worker.config, events)), rules, [])
    )
    (message,) = mixed(worker.status())
    assert message.startswith("Versions 1 and 2 of model sepsis")
    assert mixed(replayed(worker.config, events, micros_at(hour))) == [message]

    restart(worker, watching(kind, version="1"))
    worker.beat(hour + 1)
    assert mixed(worker.status()) == []
