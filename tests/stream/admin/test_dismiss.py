"""`dismiss` in the service, and an alarm that supersedes another."""

import pytest

from calwatch.errors import InputError
from calwatch.stream.admin import actions
from tests.monitoring.clinics import CHART, from_day, times, visits, watching
from tests.stream.stepper import Stepper
from tests.stream.store.test_alarms import (
    ack,
    ask_the_brokers_again,
    between,
    feed_stalled,
    lose_records,
    monitor_failed,
    not_watched,
    steps,
)

CALENDAR = {"false_pages": 0.03, "baseline": "30d", "sequences": 300}


def dismiss(worker, name_or_id):
    return actions.dismiss(worker.redis, worker.config, name_or_id, "the owner", "influenza")


def spoiled(*spells):
    """Each spell is its first day, its last, and the factor on the risks."""

    def spoil(visit):
        for first, last, factor in spells:
            visit = from_day(first, times(factor), last)(visit)
        return visit

    return visits(150, spoil=spoil)


@pytest.mark.parametrize("chart", [CHART, CALENDAR], ids=["period", "calendar"])
def test_a_dismissal_is_recorded_outlasts_the_worker_and_lets_a_later_change_page(store, chart):
    events = spoiled((40, 65, 3), (115, 150, 3))
    worker = Stepper(store, watching(chart=chart))
    worker.send(*between(events, 0, 80))
    # These are only in the log, which the command must run through the checkpoint.
    worker.send(*between(events, 80, 85))
    (first,) = worker.outbox("alarms")
    (raised,) = worker.status()["monitors"]
    dismiss(worker, first["alarm_id"])
    (monitor,) = worker.status()["monitors"]
    assert (monitor["state"], monitor["episodes"]) == ("monitoring", raised["episodes"])
    assert monitor["alarm_sizes"][0]["level"] == raised["alarm_sizes"][0]["level"] is not None
    assert [(action["action"], action["note"], action["alarm_id"]) for action in monitor["history"]] == [
        ("dismiss", "influenza", first["alarm_id"])
    ]
    assert steps(worker)[1:] == [("calibration", "closed", "the owner")]
    assert worker.outbox("alarm_steps")[-1]["note"] == "dismissed: influenza"

    worker.send(*between(events, 85, 100))
    ask_the_brokers_again(worker)
    worker.send(*between(events, 100, 115))
    assert worker.reader.health().alarms == []
    worker.send(*between(events, 115, 150))
    assert [alarm["kind"] for alarm in worker.outbox("alarms")] == ["calibration"] * 2

    sizes = worker.status()["monitors"][0]["alarm_sizes"]
    actions.restart(worker.redis, worker.config, worker.config.monitors[0], "the owner", "", None)
    after_restart = worker.status()["monitors"][0]["alarm_sizes"]
    assert [size["level"] for size in after_restart] == [size["level"] for size in sizes]


def test_a_worse_change_pages_though_the_first_alarm_was_acknowledged(store):
    events = spoiled((40, 150, 2.2), (110, 150, 2.5))
    worker = Stepper(store, watching(chart=CALENDAR))
    worker.send(*between(events, 0, 110))
    (first,) = ack(worker, "sepsis")
    worker.send(*between(events, 110, 150))
    (second,) = worker.reader.health().alarms
    assert second.acknowledged is None
    assert [(step["alarm_id"], step["step"], step["note"]) for step in worker.outbox("alarm_steps")[2:]] == [
        (first.alarm_id, "closed", f"superseded by {second.alarm_id}"),
        (second.alarm_id, "raised", ""),
    ]
    with pytest.raises(InputError, match="not the id of a raised alarm"):
        dismiss(worker, first.alarm_id)
    assert dismiss(worker, "sepsis") == second


@pytest.mark.parametrize(
    ("cause", "closing"),
    [
        (monitor_failed, "`calwatch restart` closes it"),
        (not_watched, "watched again"),
        (feed_stalled, "stalled"),
    ],
)
def test_another_kind_of_alarm_is_refused_with_what_closes_it(store, monkeypatch, cause, closing):
    worker, _, _ = cause(store, monkeypatch)
    (alarm,) = worker.reader.health().alarms
    with pytest.raises(InputError, match=f"only a calibration alarm .* is {alarm.kind}. .*{closing}"):
        dismiss(worker, alarm.monitor or alarm.alarm_id)
    assert worker.reader.health().alarms == [alarm]


def test_lost_records_are_closed_by_ack_and_a_monitor_with_no_alarm_has_none_to_dismiss(store):
    worker = Stepper(store)
    (loss,) = lose_records(worker, 1)
    with pytest.raises(InputError, match="`calwatch ack` closes it"):
        dismiss(worker, loss.alarm_id)
    with pytest.raises(InputError, match="'sepsis' has no raised alarm to dismiss"):
        dismiss(worker, "sepsis")
