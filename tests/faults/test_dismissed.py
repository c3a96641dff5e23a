"""A dismissal by the real command outlasts a killed worker."""

import signal

from calwatch.events.inputs import FEEDS
from tests.command import run
from tests.security import ward


def test_after_a_dismissal_and_a_kill_only_new_patients_page(site):
    site.configure(ward.MONITORS)
    worker = site.serve()
    site.run("publish", *ward.file_options(site.folder), "--as-of", ward.END)
    first = ward.await_alarm(site, site.status)

    assert "--note" in run("dismiss", "sepsis", "--config", site.config_file, status=2).stderr
    said = site.run("dismiss", "sepsis", "--by", "A. Nurse", "--note", "A drill").stdout
    assert said.startswith(f"Dismissed alarm {first['alarm_id']}.")
    worker.signal(signal.SIGKILL)
    worker.wait()
    worker.start()
    closed = [("raised", "calwatch"), ("closed", "A. Nurse")]
    site.eventually(lambda: site.steps(first["alarm_id"]) == closed, "the closing step")
    assert site.status()["monitors"][0]["state"] == "monitoring"

    later = range(122, 152)
    site.send_all("predictions", [ward.event(n, 0, model="sepsis", risk=0.1, unit="icu") for n in later], 0)
    site.send_all("outcomes", [ward.event(n, 9, code="sepsis") for n in later], 0)
    for feed in FEEDS:
        site.send(feed, {"heartbeat": "2024-03-25T00:00:00Z"})

    def second_alarm():
        alarms = [alarm for alarm in site.read("alarms") if alarm["kind"] == "calibration"]
        return next((alarm for alarm in alarms if alarm["alarm_id"] != first["alarm_id"]), None)

    second = site.eventually(second_alarm, "a second alarm")
    assert (second["period"], second["change_time"] > ward.END) == (2, True)
