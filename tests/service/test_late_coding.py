"""Weeks of late coding through the service: the warning, and the `grace` that ends it."""

import pytest

from tests.stream.join.test_lateness import late_by_hour
from tests.stream.stepper import Stepper
from tests.ward import at, monitor, outcome, predicted


def send_days(worker, days, is_recorded):
    """Each day has four patients with the outcome, and that of every other one comes three days later."""
    for day in days:
        now = 24 * day + 12
        stamp = {"recorded_at": at(now)} if is_recorded else {}
        scores = [predicted(now - 8, patient=f"{day}-{bed}") for bed in range(4)]
        prompt = [outcome(now, f"{day}-{bed}", **stamp) for bed in (0, 1)]
        coded = [outcome(now - 72, f"{day - 3}-{bed}", **stamp) for bed in (2, 3) if day >= 3]
        worker.send(*scores, *prompt, ("treatments", {"heartbeat": at(now)}))
        worker.send(*coded)


def late_records(worker):
    warnings = worker.status()["monitors"][0]["warnings"]
    return [warning["message"] for warning in warnings if warning["kind"] == "late_records"]


@pytest.mark.parametrize("is_recorded", [True, False])
def test_the_grace_that_late_records_names_ends_the_lateness_with_no_restart(store, is_recorded):
    worker = Stepper(store, feeds={"outcomes": {"max_missing": 1}})
    send_days(worker, range(12), is_recorded)
    (message,) = late_records(worker)
    assert message.endswith("A grace of 3d would cover 99%.")
    before = worker.status()["monitors"][0]

    worker.reconfigure(monitor(grace="4d"))
    late_by_then = late_by_hour(worker)
    send_days(worker, range(12, 20), is_recorded)
    after = worker.status()["monitors"][0]
    assert late_by_hour(worker).items() <= late_by_then.items()
    assert late_records(worker) == []
    assert (after["period"], [action["action"] for action in after["history"]]) == (1, ["configure"])
    assert after["episodes"]["monitored"] > before["episodes"]["monitored"]
    assert "change_refused" not in [warning["kind"] for warning in after["warnings"]]


def test_a_dump_in_the_order_of_its_patients_is_not_late_coding(store):
    worker = Stepper(store, kafka={"clock": "heartbeat"})
    for day in range(12):
        hours = [24 * day + hour for hour in (23, 2, 20, 5, 12)]
        for bed, hour in enumerate(hours):
            patient = f"{day}-{bed}"
            worker.send(
                predicted(hour - 1, patient=patient), outcome(hour, patient, recorded_at=at(24 * day + 25))
            )
        worker.beat(24 * day + 24)
    assert (late_by_hour(worker), late_records(worker)) == ({}, [])


def test_check_says_what_grace_the_topics_need_before_the_service_has_run(site):
    site.configure([monitor()])
    for day in range(15):
        for bed, days_late in enumerate((0, 0, 3)):
            site.send(*outcome(24 * (day - days_late), f"{day}-{bed}"), partition=0)
    assert (
        "grace must be 3d for outcomes. It is 1h, which is too short."
        in site.run("check", "--connect").stdout
    )
