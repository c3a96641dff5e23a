from datetime import UTC, datetime

import pytest

from calwatch.charts.life_cycle import LifeCycle
from calwatch.errors import InputError
from calwatch.events.inputs import FEEDS
from calwatch.events.times import to_micros
from calwatch.simulation import hospital
from calwatch.stream.admin import actions
from tests.faults.trial import MONITORS, hospital_scenario, yardstick
from tests.stream.stepper import Stepper
from tests.ward import at, monitor, outcome, predicted, treated

CLOSING = [(feed, {"heartbeat": hospital.END.isoformat()}) for feed in FEEDS]


def send_part(worker, start, end):
    events = hospital_scenario().events
    worker.send(*events[round(start * len(events)) : round(end * len(events))])


def test_a_monitor_rebuilt_from_checkpoint_and_log_goes_on_as_if_it_had_stayed_in_memory(store):
    worker = Stepper(store, *MONITORS)
    for step in range(8):
        send_part(worker, step / 8, (step + 1) / 8)
        worker.reconfigure(*MONITORS)
    worker.send(*CLOSING)
    assert worker.status() == yardstick(hospital_scenario(), "key")


def test_a_step_does_not_rewrite_the_bootstrap_state(store):
    worker = Stepper(store, *MONITORS)
    send_part(worker, 0, 0.3)
    keys = worker.keys.checkpoint(hospital.STEADY), worker.keys.log(hospital.STEADY)
    checkpoint, logged = worker.redis.get(keys[0]), worker.redis.llen(keys[1])
    send_part(worker, 0.3, 0.31)
    assert worker.redis.get(keys[0]) == checkpoint
    assert worker.redis.llen(keys[1]) > logged


def test_one_monitors_numerical_failure_is_paged_and_does_not_stop_the_others(store, monkeypatch):
    update = LifeCycle.update

    def failing(self, *args, **kwargs):
        if self.settings.seed == 13:
            raise FloatingPointError("overflow")
        return update(self, *args, **kwargs)

    monkeypatch.setattr(LifeCycle, "update", failing)
    broken = {**MONITORS[1], "chart": {**MONITORS[1]["chart"], "seed": 13}}
    worker = Stepper(store, MONITORS[0], broken)
    send_part(worker, 0, 0.5)
    monkeypatch.undo()
    worker.reconfigure(MONITORS[0], broken)
    send_part(worker, 0.5, 1)
    worker.send(*CLOSING)

    (sound, failed), expected = worker.status()["monitors"], yardstick(hospital_scenario(), "key")["monitors"]
    assert sound == expected[0]
    assert (failed["state"], failed["episodes"]) == ("failed", expected[1]["episodes"])
    assert [a["monitor"] for a in worker.outbox("alarms") if a["kind"] == "monitor_failed"] == [
        broken["name"]
    ]


def test_an_alarm_is_acknowledged_and_restarted_under_a_running_worker_and_stays_readable(store):
    worker = Stepper(store, *MONITORS)
    decayed = worker.config.monitor(hospital.DECAYED)
    send_part(worker, 0, 0.2)
    with pytest.raises(InputError, match="no raised alarm"):
        actions.acknowledge(worker.redis, worker.config, decayed.name, "on call", "")
    send_part(worker, 0.2, 0.95)
    before = worker.status()["monitors"][0]
    (alarm,) = before["alarms"]

    actions.acknowledge(worker.redis, worker.config, decayed.name, "on call", "looking")
    assert worker.status()["monitors"][0]["state"] == "alarmed"
    since = datetime(2025, 8, 1, tzinfo=UTC)
    actions.restart(worker.redis, worker.config, decayed, "on call", "recalibrated", to_micros(since, UTC))
    send_part(worker, 0.95, 1)
    worker.send(*CLOSING)

    after = worker.status()["monitors"][0]
    assert (after["state"], after["period"], after["alarms"]) == ("monitoring", before["period"] + 1, [alarm])
    assert after["chart"][: len(before["chart"])] == before["chart"]
    assert after["episodes"] == yardstick(hospital_scenario(), "key")["monitors"][0]["episodes"]
    assert [(a["action"], a["note"], a["alarm_id"], a["since"]) for a in after["history"]] == [
        ("ack", "looking", alarm["alarm_id"], None),
        ("restart", "recalibrated", alarm["alarm_id"], "2025-08-01T00:00:00Z"),
    ]


def test_ids_that_do_not_match_are_still_reported_after_a_backfill_has_been_deleted(store):
    worker = Stepper(store)
    worker.send(
        *(event for n in range(1, 40) for event in (predicted(n, patient=f"{n:05}"), outcome(n, str(n))))
    )
    worker.beat(2_000)
    assert not worker.redis.exists(worker.keys.patients)
    kinds = {notice["kind"] for notice in worker.status()["monitors"][0]["warnings"]}
    assert {"unmatched_patients", "unmatched_treatment_codes"} <= kinds


@pytest.mark.parametrize("again", [outcome, treated])
def test_old_events_that_are_sent_again_are_not_taken_for_ids_that_do_not_match(store, again):
    worker, old = Stepper(store), [again(n + 1, f"old{n}") for n in range(40)]
    worker.send(*(predicted(n, patient=f"old{n}") for n in range(40)), *old)
    worker.beat(2_000)
    new = [predicted(2_900 + n, patient=f"new{n}") for n in range(40)]
    worker.send(*new, *old, *((feed, {"heartbeat": at(3_000)}) for feed in FEEDS))
    assert "unmatched_patients" not in {
        notice["kind"] for notice in worker.status()["monitors"][0]["warnings"]
    }


def test_a_monitors_name_cannot_reach_another_monitors_keys(store):
    worker = Stepper(
        store, monitor(name="a"), monitor(name="a:log *", model="x"), monitor(name="A", model="y")
    )
    worker.send(predicted(0))
    worker.beat(100)
    assert [worker.counts(place) for place in range(3)] == [{"monitored": 1}, {}, {}]


def test_what_is_stored_about_patients_follows_the_open_episodes_and_not_history(store):
    worker, sizes = Stepper(store, monitor(chart={"baseline": 100, "horizon": 400, "sequences": 200})), []
    for month in range(11):
        hours = [720 * month + n * 0.72 for n in range(1_000)]
        worker.send(*(predicted(hour, 0.1 + n % 5 / 10, f"{month}-{n}") for n, hour in enumerate(hours)))
        worker.send(*(outcome(hour, f"{month}-{n}") for n, hour in enumerate(hours) if n % 7 < 2))
        worker.beat(hours[-1])
        keys = worker.redis.keys(f"{store.group}:*")
        bounded = (b":points:", b":log:", b":journal:", b":checkpoint:", b":status:", b":results")
        bounded += (b":feed-counts",)
        sizes.append(
            sum(worker.redis.memory_usage(k, samples=0) for k in keys if not any(b in k for b in bounded))
        )
    assert worker.counts()["monitored"] > 9_000
    # The first month begins with nobody open, so it is the second that shows the usual size.
    assert max(sizes) < 1.05 * sizes[1]
