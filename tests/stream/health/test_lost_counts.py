"""How the service counts the records that it refuses."""

from calwatch.episodes import arrivals
from calwatch.events.times import HOUR
from calwatch.feeds.health.counts import Series
from tests.stream.stepper import Stepper
from tests.ward import at, micros_at


def an_outcome(time, **fields):
    return "outcomes", {"patient_id": "a", "time": time, "code": "sepsis", **fields}


def rejected(worker):
    """The records of each series, by the hour."""
    tallies = worker.reader.feed_counts().of("outcomes", ["rejected"]).tallies
    return {
        series: dict(zip(tally.hours - micros_at(0) // HOUR, tally.records, strict=True))
        for series, tally in tallies.items()
    }


def test_a_record_with_no_time_takes_that_of_its_own_partition_even_after_a_restart(store):
    worker = Stepper(store)
    worker.send(an_outcome(""))
    worker.reconfigure()
    worker.send(*(an_outcome(at(hour)) for hour in (1, 2, 3)))
    worker.send(an_outcome(at(9)), partition=1)
    worker.reconfigure()
    worker.send(an_outcome(""))
    assert rejected(worker) == {Series("outcomes", "", "rejected", "sepsis", "time: is blank"): {1: 1, 3: 1}}


def test_an_event_beyond_the_limit_for_its_patient_counts_as_rejected(store, monkeypatch):
    monkeypatch.setattr(arrivals, "MAX_EVENTS_PER_PATIENT", 2)
    worker = Stepper(store)
    worker.send(*(an_outcome(at(hour), producer="North") for hour in range(4)))
    series = Series("outcomes", "north", "rejected", "sepsis", "patient_id: has too many events")
    assert rejected(worker) == {series: {2: 1, 3: 1}}
