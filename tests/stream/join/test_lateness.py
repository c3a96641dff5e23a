"""What the service counts as late coding."""

import pytest

from calwatch.events.times import HOUR
from calwatch.stream.store.health.counts import read_counts
from tests.stream.stepper import Stepper
from tests.ward import at, followed, micros_at, monitor, outcome, predicted


def late_by_hour(worker):
    """The late outcomes in the account, by their producer and the hour in which they are counted."""
    tallies = read_counts(worker.redis, worker.keys).of("outcomes", ["late"]).tallies
    return {
        (series.producer, int(hour) - micros_at(0) // HOUR): int(records)
        for series, tally in tallies.items()
        for hour, records in zip(tally.hours, tally.records, strict=True)
    }


def began(store, *monitors, **settings):
    """Return a service that has closed the episodes of two patients, one of whom had the outcome."""
    worker = Stepper(store, *monitors, **settings)
    worker.beat(0)
    worker.send(predicted(1, patient="a"), predicted(2, patient="b"), outcome(10, "a", event_id="1"))
    worker.beat(100)
    return worker


@pytest.mark.parametrize("settings", [monitor(), followed()], ids=["fixed", "continuous"])
def test_an_event_in_closed_time_counts_once_in_the_hour_that_its_feed_had_reached(store, settings):
    worker = began(store, settings)
    late = outcome(20, "b", producer="North")
    worker.send(late, late, outcome(99.5, "c"), outcome(20, "b", code="unlisted"))
    worker.send(late)
    assert late_by_hour(worker) == {("north", 100): 1}


@pytest.mark.parametrize("retention", ["7d", "0h"])
@pytest.mark.parametrize(
    "copy", [{"event_id": "1"}, {"event_id": "2"}, {"event_id": "1", "recorded_at": at(99)}]
)
def test_a_record_that_is_sent_again_is_not_late_even_if_redis_has_forgotten_it(store, retention, copy):
    worker = began(store, redis={"retention": retention})
    worker.send(outcome(10, "a", **copy))
    assert late_by_hour(worker) == {}
    worker.send(outcome(10, "b"))
    assert late_by_hour(worker) == {("", 100): 1}


def test_history_from_before_the_first_episode_is_not_late(store):
    worker = began(store)
    worker.send(outcome(-200, "b"))
    assert late_by_hour(worker) == {}


def test_a_record_that_fills_a_known_gap_is_not_late(store):
    worker = began(store, feeds={"outcomes": {"complete_from": at(30)}})
    worker.send(outcome(20, "b"), outcome(40, "b"))
    assert late_by_hour(worker) == {("", 100): 1}


def test_an_event_is_late_even_if_its_episode_was_left_out(store):
    worker = began(store, feeds={"treatments": {"complete_from": at(30)}})
    assert worker.counts() == {"uncovered": 2}
    worker.send(outcome(20, "b"))
    assert late_by_hour(worker) == {("", 100): 1}
