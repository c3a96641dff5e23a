"""Every alarm is raised, may be acknowledged, and is closed, and only its raising reaches the alarm topic."""

import time
from datetime import UTC, datetime

import pytest

from calwatch.charts.life_cycle import LifeCycle
from calwatch.errors import InputError, ServiceError
from calwatch.events.inputs import FEEDS
from calwatch.findings.gaps import Gap
from calwatch.stream.admin import actions
from calwatch.stream.join.feed_alarms import report_gap
from calwatch.stream.store.liveness import Liveness
from calwatch.stream.store.step import begin
from tests.monitoring.clinics import from_day, times, visits, watching
from tests.stream.stepper import Stepper
from tests.ward import at, micros_at

FALLS = watching("falls")
DECAYING = visits(130, spoil=from_day(40, times(3)))
PAUSING = visits(80, spoil=from_day(30, lambda visit: None, 50)) + visits(80, 5, model="falls", seed=1)


def between(events, first_day, last_day):
    return [event for event in events if at(24 * first_day) <= event[1]["time"] < at(24 * last_day)]


def steps(worker):
    return [(step["kind"], step["step"], step["by"]) for step in worker.outbox("alarm_steps")]


def ack(worker, name_or_id, by="on call"):
    return actions.acknowledge(worker.redis, worker.config, name_or_id, by, "looking")


def restart(worker):
    actions.restart(worker.redis, worker.config, worker.config.monitors[0], "the owner", "mended", None)


def ask_the_brokers_again(worker):
    """A new leader asks at once."""
    worker.reconfigure(*(monitor.model_dump(mode="json") for monitor in worker.config.monitors))
    worker.settle()


def calibration(store, monkeypatch):
    worker = Stepper(store, watching())
    worker.send(*between(DECAYING, 0, 90))
    return worker, lambda: restart(worker), "the owner"


def monitor_failed(store, monkeypatch):
    worker = Stepper(store, watching())
    with monkeypatch.context() as patched:
        patched.setattr(LifeCycle, "update", lambda *_: 1 / 0)
        worker.send(*between(DECAYING, 0, 40))
    return worker, lambda: restart(worker), "the owner"


def not_watched(store, monkeypatch):
    worker = Stepper(store, watching(), FALLS)
    worker.send(*between(PAUSING, 0, 45))
    return worker, lambda: worker.send(*between(PAUSING, 45, 60)), "calwatch"


def feed_stalled(store, monkeypatch):
    worker = Stepper(store, watching())
    worker.beat(1)
    with begin(worker.redis, worker.keys) as step:
        topic = step.state.topics["calwatch.outcomes"]
        topic.heard_at = topic.moved_at = 0
        step.commit()
    ask_the_brokers_again(worker)
    return worker, lambda: worker.beat(2), "calwatch"


every_kind = pytest.mark.parametrize("cause", [calibration, monitor_failed, not_watched, feed_stalled])


@every_kind
def test_an_alarm_is_raised_acknowledged_by_its_id_and_closed(store, monkeypatch, cause):
    started = datetime.now(UTC)
    worker, end_it, closer = cause(store, monkeypatch)
    kind = cause.__name__
    (record,) = worker.outbox("alarms")
    (raised,) = worker.reader.health().alarms
    assert (raised.alarm_id, raised.kind, raised.acknowledged) == (record["alarm_id"], kind, None)

    ack(worker, record["alarm_id"])
    ask_the_brokers_again(worker)
    (raised,) = worker.reader.health().alarms
    assert (raised.acknowledged.by, raised.acknowledged.note) == ("on call", "looking")

    end_it()
    assert worker.reader.health().alarms == []
    assert steps(worker) == [
        (kind, "raised", "calwatch"),
        (kind, "acknowledged", "on call"),
        (kind, "closed", closer),
    ]
    published = worker.outbox("alarm_steps")
    assert {(step["alarm_id"], step["summary"]) for step in published} == {
        (record["alarm_id"], record["summary"])
    }
    moments = [started, *(datetime.fromisoformat(step["at"]) for step in published), datetime.now(UTC)]
    assert moments == sorted(set(moments))
    assert worker.outbox("alarms") == [record]
    with pytest.raises(InputError, match="not the id of a raised alarm"):
        ack(worker, record["alarm_id"])


@pytest.mark.parametrize("cause", [calibration, monitor_failed, not_watched])
def test_a_monitors_name_acknowledges_its_alarm_of_any_kind(store, monkeypatch, cause):
    worker, _, _ = cause(store, monkeypatch)
    (taken,) = ack(worker, "sepsis")
    (action,) = worker.status()["monitors"][0]["history"]
    assert (taken.kind, action["action"], action["alarm_id"]) == (cause.__name__, "ack", taken.alarm_id)
    assert worker.reader.health().is_taken("sepsis")


def test_a_name_takes_all_of_that_monitors_alarms_and_no_other(store):
    worker = Stepper(store, watching(), FALLS, watching("aki"))
    worker.send(*between(DECAYING, 0, 90), *visits(110, 5, model="falls", seed=1), *visits(50, model="aki"))
    assert sorted(alarm.kind for alarm in ack(worker, "sepsis")) == ["calibration", "not_watched"]
    untaken = [
        (alarm.monitor, alarm.kind) for alarm in worker.reader.health().alarms if not alarm.acknowledged
    ]
    assert untaken == [("aki", "not_watched")]

    restart(worker)
    assert [alarm.kind for alarm in worker.reader.health().alarms_of("sepsis")] == ["not_watched"]


def test_acknowledging_an_alarm_does_not_cover_the_next(store):
    worker = Stepper(store, watching())
    worker.send(*between(DECAYING, 0, 90))
    (first,) = ack(worker, "sepsis")
    # With the old baseline again, the same change is found at once.
    actions.restart(worker.redis, worker.config, worker.config.monitors[0], "the owner", "", micros_at(0))
    (second,) = worker.reader.health().alarms
    assert second.alarm_id != first.alarm_id
    assert second.acknowledged is None
    assert [step for _, step, _ in steps(worker)] == ["raised", "acknowledged", "closed", "raised"]
    assert worker.status()["monitors"][0]["history"][-1]["alarm_id"] == first.alarm_id


def test_removing_a_monitor_closes_its_alarm_and_a_failed_one_pages_when_it_is_back(store, monkeypatch):
    worker, _, _ = monitor_failed(store, monkeypatch)
    worker.reconfigure(FALLS)
    assert worker.reader.health().alarms == []
    assert worker.outbox("alarm_steps")[-1]["note"] == "it left the configuration"
    worker.reconfigure(watching(), FALLS)
    worker.settle()
    assert [(alarm.monitor, alarm.kind) for alarm in worker.reader.health().alarms] == [
        ("sepsis", "monitor_failed")
    ]


def lose_records(worker, hour):
    with begin(worker.redis, worker.keys) as step:
        report_gap(step, Gap("outcomes", "truncated", micros_at(hour), micros_at(hour + 5)), worker.config)
        step.commit()
    return worker.reader.health().alarms


def test_a_loss_of_records_is_superseded_by_the_next_and_closed_by_its_acknowledgement(store):
    worker = Stepper(store)
    (first,) = lose_records(worker, 1)
    (second,) = lose_records(worker, 100)
    ack(worker, second.alarm_id)
    assert worker.reader.health().alarms == []
    assert [(step["alarm_id"], step["step"]) for step in worker.outbox("alarm_steps")] == [
        (first.alarm_id, "raised"),
        (first.alarm_id, "closed"),
        (second.alarm_id, "raised"),
        (second.alarm_id, "acknowledged"),
        (second.alarm_id, "closed"),
    ]


@pytest.mark.parametrize("is_taken", [False, True])
def test_a_stall_of_the_service_has_an_id_while_it_lasts_and_the_next_leader_closes_it(store, is_taken):
    worker = Stepper(store)
    worker.beat(1)
    an_hour_ago = time.time() - 3_600
    worker.redis.set(worker.keys.liveness, Liveness(at=an_hour_ago, since=an_hour_ago - 9).model_dump_json())
    (stall,) = worker.reader.health().alarms
    assert stall.kind == "service_stalled"
    if is_taken:
        ack(worker, stall.alarm_id)
        assert worker.reader.health().alarms[0].acknowledged

    for hour in (2, 3, 4):
        ask_the_brokers_again(worker)
        worker.beat(hour, FEEDS)
    assert worker.reader.health().alarms == []
    closed = [step["alarm_id"] for step in worker.outbox("alarm_steps") if step["step"] == "closed"]
    assert closed == [stall.alarm_id]


def test_a_stall_is_closed_even_if_the_next_workers_allow_a_longer_one(store):
    worker = Stepper(store)
    worker.beat(1)
    liveness = Liveness.of(worker.redis.get(worker.keys.liveness))
    liveness.at -= 600
    worker.redis.set(worker.keys.liveness, liveness.model_dump_json())
    (stall,) = worker.reader.health().alarms
    ack(worker, stall.alarm_id)

    for _ in range(2):
        patient = Stepper(store, kafka={"max_stall": "30m"})
        patient.ends.update(worker.ends)
        patient.settle()
    assert patient.reader.health().alarms == []
    assert steps(patient)[-1] == ("service_stalled", "closed", "calwatch")
    next_stall = Liveness.of(patient.redis.get(patient.keys.liveness)).stall_alarm(patient.config.kafka)
    assert next_stall.alarm_id != stall.alarm_id


def test_a_monitor_that_the_first_release_let_go_with_its_alarm_has_it_when_it_is_back(store, monkeypatch):
    worker, _, _ = calibration(store, monkeypatch)
    (before,) = worker.reader.health().alarms
    # The migration leaves such a monitor like this.
    with begin(worker.redis, worker.keys) as step:
        step.state.monitors["sepsis"].active = False
        step.state.alarms.clear()
        step.commit()
    worker.reconfigure(FALLS)
    worker.reconfigure(watching(), FALLS)
    assert [alarm.alarm_id for alarm in ack(worker, "sepsis")] == [before.alarm_id]


def test_a_monitor_whose_stored_status_is_damaged_can_be_removed_unless_it_has_alarmed(store):
    worker = Stepper(store, watching(), FALLS)
    worker.send(*between(DECAYING, 0, 90), *visits(90, 5, model="falls", seed=1))
    for name in ("sepsis", "falls"):
        worker.redis.set(worker.keys.status(name), b"damaged")
    worker.reconfigure(watching("aki"))
    assert [monitor.name for monitor in worker.config.monitors] == ["aki", "sepsis"]


@pytest.mark.fails_a_monitor
@pytest.mark.parametrize(("key", "command"), [("checkpoint", "SET"), ("log", "RPUSH")])
def test_a_restart_of_a_monitor_that_cannot_be_loaded_says_what_to_do(store, key, command):
    worker = Stepper(store, watching())
    worker.send(*between(DECAYING, 0, 10))
    worker.redis.execute_command(command, getattr(worker.keys, key)("sepsis"), b"damaged")
    with pytest.raises(ServiceError, match=r"'sepsis' cannot be restarted.*Restore Redis"):
        restart(worker)
