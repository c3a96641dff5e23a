"""When the service renews the figures about patients, and what a reader sees in the meantime."""

import pytest

from calwatch.events.inputs import FEEDS
from calwatch.monitoring.levels.patients import PatientFigures
from calwatch.stream.admin import actions
from calwatch.stream.join.timekeeper import NEARLY_READ
from calwatch.stream.store.monitors import assessing
from tests.monitoring.clinics import from_day, times, visits, watching
from tests.stream.stepper import Stepper
from tests.ward import at, followed, micros_at, replayed

CHART = {"baseline": 200, "horizon": 400, "batch": 100, "alpha": 0.01, "sequences": 500}
EVENTS = sorted(visits(80, spoil=from_day(18, times(3))), key=lambda event: event[1]["time"])


def between(first_day, last_day):
    events = [event for event in EVENTS if at(24 * first_day) <= event[1]["time"] < at(24 * last_day)]
    return [*events, *((feed, {"heartbeat": at(24 * last_day)}) for feed in FEEDS)]


def status_of(worker):
    return worker.status()["monitors"][0]


@pytest.fixture
def worker(store):
    return Stepper(store, watching(chart=CHART, threshold=0.2))


@pytest.fixture
def with_no_time_to_spare(worker, monkeypatch):
    """A worker that has used up all the time that there is for renewing figures."""
    monkeypatch.setattr(assessing, "_SHARE", 1e-9)
    # The first renewal is urgent, and so is free.
    worker.send(*between(0, 7))
    worker.send(*between(7, 10))
    worker.round.assessor.advance_seconds = 0
    return worker


def test_counts_go_on_while_the_figures_wait_their_turn_and_say_how_far_they_reach(
    with_no_time_to_spare,
):
    worker = with_no_time_to_spare
    earlier = status_of(worker)
    worker.send(*between(10, 17))
    status = status_of(worker)
    assert status["episodes"]["monitored"] > earlier["episodes"]["monitored"] > 0
    assert status["assessed_through"] == earlier["time"] < status["time"]
    assert all(status[name] == earlier[name] for name in PatientFigures.model_fields.keys() & status)

    worker.reconfigure(watching(chart=CHART, threshold=0.2))
    worker.settle()
    known = [event for event in EVENTS if event[1]["time"] < at(24 * 17)]
    assert worker.status() == replayed(worker.config, known, micros_at(24 * 17))


def test_a_catch_up_is_not_over_until_the_figures_have_caught_up_too(with_no_time_to_spare):
    worker = with_no_time_to_spare
    backlog = between(10, 17)
    # With so many records, the leader finds itself behind.
    backlog += [backlog[-1]] * NEARLY_READ
    first = worker.write("outcomes", [{"heartbeat": at(24 * 10)}])
    ranges = [worker.write(feed, [record for of, record in backlog if of == feed]) for feed in FEEDS]
    worker.intake.store([first])
    worker.settle()
    assert worker.reader.health().catching_up

    worker.intake.store(ranges)
    for _ in range(100):
        worker.round()
        if not worker.reader.health().catching_up:
            break
    status = status_of(worker)
    assert not worker.reader.health().catching_up
    assert status["assessed_through"] == status["time"] > at(24 * 14)


def test_the_step_that_raises_an_alarm_also_stores_its_size(with_no_time_to_spare, monkeypatch):
    worker = with_no_time_to_spare
    monkeypatch.setattr(worker.round.assessor, "is_due", lambda is_idle: False)
    worker.send(*between(10, 40))
    status = status_of(worker)
    assert (len(worker.outbox("alarms")), status["verdict"]["kind"]) == (1, "alarm")
    assert "times the predicted cases" in status["verdict"]["sentence"]
    assert status["levels"][0]["after"]["start"] == status["alarms"][0]["change_time"]


def test_closing_an_alarm_keeps_the_size_that_it_had_grown_to(worker):
    worker.send(*between(0, 70))
    raised = status_of(worker)
    actions.restart(worker.redis, worker.config, worker.config.monitors[0], "on call", "", None)
    assert status_of(worker)["levels"] == []
    worker.reconfigure(watching(chart=CHART, threshold=0.2))
    worker.send(*between(70, 80))
    (alarm,), (size,) = (status_of(worker)[name] for name in ("alarms", "alarm_sizes"))
    assert size["extra"] == raised["verdict"]["extra"] > 4 * (alarm["observed"] - alarm["predicted"])
    assert size["level"] == raised["levels"][0]["after_alarm"]
    assert size["sentence"].endswith(" to 7 May 2024, counting from the alarm.")


@pytest.mark.fails_a_monitor
def test_damaged_results_cost_an_alarm_its_level_but_do_not_keep_it_from_being_raised(store):
    chart = {"baseline": "12d", "horizon": "60d", "batch": "4d", "alpha": 0.05, "sequences": 500}
    codes = {"treatment": {"codes": ["sepsis-drug"]}, "outcome": {"codes": ["sepsis-onset"]}}
    worker = Stepper(store, followed(name="sepsis", model="sepsis", chart=chart, **codes))
    worker.send(*between(0, 17))
    worker.redis.lset(worker.keys.results_tail("sepsis"), 0, b"damage")
    worker.send(*between(17, 40))
    (alarm,) = [alarm for alarm in worker.outbox("alarms") if alarm["kind"] == "calibration"]
    assert "the usual cases" in alarm["verdict"]
    assert status_of(worker)["error"] and status_of(worker)["levels"] == []
