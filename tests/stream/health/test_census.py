"""The service counts matched events and placeholders as `replay` does, however the events come."""

import numpy as np
import pytest

from calwatch.episodes import arrivals
from calwatch.episodes.versions import in_force
from calwatch.feeds.health.counts import FeedCounts
from calwatch.feeds.patients.census import Census
from tests.stream.stepper import Stepper
from tests.ward import (
    at,
    followed,
    merged,
    micros_at,
    monitor,
    on_its_day,
    outcome,
    predicted,
    standing_facts,
    treated,
)

KINDS = ("matched", "unmatched", "placeholder")


def counted(worker):
    tallies = worker.reader.feed_counts().tallies
    return FeedCounts({series: tally for series, tally in tallies.items() if series.kind in KINDS})


def from_files(config, events, hours):
    facts = standing_facts(config, events)
    census = Census(config)
    census.add(in_force(facts))
    return census.result(lambda patient: facts[facts.patient == patient], micros_at(hours)).counts


def totals(worker):
    return {series.kind: int(tally.records.sum()) for series, tally in counted(worker).tallies.items()}


def warnings(worker):
    return {notice["kind"]: notice["message"] for notice in worker.status()["monitors"][0]["warnings"]}


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([predicted(0), outcome(48)], {"matched": 1}),
        ([predicted(0), outcome(49)], {"unmatched": 1}),
        ([predicted(5), outcome(4)], {"unmatched": 1}),
        ([predicted(5), on_its_day(outcome(4))], {"matched": 1}),
        ([outcome(4), outcome(4), predicted(0)], {"matched": 1}),
        ([outcome(4, "b"), predicted(0), merged(5, "a", "b")], {"matched": 1}),
        ([predicted(0), outcome(4), predicted(0, retracted=True)], {"unmatched": 1}),
        (
            [predicted(0), outcome(4, "b", event_id="1"), outcome(4, event_id="1", recorded_at=at(5))],
            {"matched": 1},
        ),
    ],
    ids=["in reach", "too long after", "before", "that day", "copy", "merge", "retraction", "correction"],
)
def test_an_outcome_is_matched_by_the_facts_in_force_when_its_hour_is_complete(store, events, expected):
    worker = Stepper(store, monitor(grace="60h"))
    for event in events:
        worker.send(event)
    worker.beat(200)
    assert totals(worker) == expected
    assert counted(worker) == from_files(worker.config, events, 200)


def test_outcomes_wait_to_be_counted_until_the_predictions_have_come_that_far(store):
    worker = Stepper(store)
    worker.send(outcome(30))
    worker.beat(100, ["treatments", "outcomes"])
    assert totals(worker) == {}
    worker.send(predicted(20))
    worker.beat(100, ["predictions"])
    assert totals(worker) == {"matched": 1}


def test_an_outcome_that_is_retracted_in_the_step_of_an_earlier_one_is_never_counted(store):
    worker = Stepper(store, monitor(grace="24h"))
    worker.send(predicted(0), outcome(30))
    worker.send(outcome(20), outcome(30, retracted=True))
    worker.beat(46)
    worker.beat(100)
    assert totals(worker) == {"matched": 1}


def busy_days(rng, days, share_unknown, scores):
    """Sixty patients a day, as pairs of an hour and an event."""
    timed = []
    for number, admitted in enumerate(np.sort(rng.uniform(0, 24 * days, 60 * days)).tolist()):
        patient = "UNKNOWN" if rng.random() < share_unknown else f"p{number}"
        risk = rng.uniform(0.01, 0.5)
        timed += [(admitted + hour, predicted(admitted + hour, risk, patient)) for hour in range(scores)]
        for event, chance, within in ((treated, 0.2, 6), (outcome, 0.3, 72)):
            if rng.random() < chance:
                hour = admitted + rng.uniform(0, within)
                timed.append((hour, event(hour, patient)))
    return timed


@pytest.mark.parametrize(("settings", "scores"), [(monitor, 1), (followed, 20)])
def test_the_service_counts_as_files_do_with_copies_disorder_and_restarts(store, settings, scores):
    rng = np.random.default_rng(0)
    worker = Stepper(store, settings(grace="6h"))
    timed = busy_days(rng, 3, 0.2, scores)
    sent = [(hour + rng.uniform(0, 5), event) for hour, event in timed + timed[::50]]
    for start in range(0, 153, 9):
        worker.send(*(event for arrival, event in sent if start <= arrival < start + 9))
        if start == 45:
            worker.reconfigure(settings(grace="6h"))
    worker.beat(168)
    assert totals(worker).keys() == set(KINDS)
    assert counted(worker) == from_files(worker.config, [event for _, event in timed], 168)


def test_the_warning_says_where_to_find_a_placeholder_and_never_shows_it(store):
    worker = Stepper(store)
    events = [
        event for _, event in sorted(busy_days(np.random.default_rng(0), 2, 0.3, 1), key=lambda pair: pair[0])
    ]
    worker.send(*events, partition=2)
    worker.beat(120)
    message = warnings(worker)["placeholder_id"]
    assert "inputs.predictions.missing, inputs.treatments.missing and inputs.outcomes.missing" in message
    offset, place = message.split("offset ")[1].split(" ", 1)
    assert place == f"of partition 2 of the topic {worker.config.kafka.topics.predictions}."
    assert [record for feed, record in events if feed == "predictions"][int(offset)][
        "patient_id"
    ] == "UNKNOWN"
    assert "UNKNOWN" not in str(worker.status())

    worker.beat(24 * 40)
    assert "placeholder_id" not in warnings(worker)
    assert not worker.redis.keys(f"{store.group}:waiting:*") + worker.redis.keys(f"{store.group}:loads:*")


def test_a_placeholders_events_still_count_once_it_has_too_many_to_be_held(store, monkeypatch):
    monkeypatch.setattr(arrivals, "MAX_EVENTS_PER_PATIENT", 25)
    worker = Stepper(store)
    timed = busy_days(np.random.default_rng(0), 3, 0.3, 1)
    for start in range(0, 144, 24):
        worker.send(*(event for hour, event in timed if start <= hour < start + 24))
    worker.beat(168)
    assert any(letter["kind"] == "rejected" for letter in worker.outbox("dead_letters"))
    expected = from_files(worker.config, [event for _, event in timed], 168)
    assert counted(worker).of("predictions") == expected.of("predictions")


def test_outcomes_that_are_held_longer_than_their_scores_are_not_taken_for_lost_zeros(store):
    worker = Stepper(store)
    # The id 0 is the only one with a leading zero, and has no outcome.
    worker.send(*(predicted(n / 2, patient=str(n)) for n in range(100)))
    worker.send(*(outcome(n / 2 + 40, str(n)) for n in range(1, 100)))
    for hours in (100, 240, 280):
        worker.beat(hours)
        assert "unmatched_patients" not in warnings(worker)
    assert totals(worker) == {"matched": 99}
