"""A monitor with the calendar chart stores little, and goes on from that as if nothing had happened."""

import signal

import numpy as np
import pytest

from calwatch.events.times import DAY
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.closing import closed_episodes
from calwatch.simulation import hospital
from calwatch.simulation.ordinary import ROUGH, watching
from tests.faults.trial import MONITORS, Scenario, Trial

CALENDAR = {"grace": "10d", "chart": {"false_pages": 0.03}}


@pytest.mark.usefixtures("apache_kafka")
def test_the_service_charts_as_replay_does_through_kills(site):
    continuous, _ = hospital.monitors()
    fixed = MONITORS[0] | {"name": "sepsis-fixed", "subgroup_by": ["unit"]}
    trial = Trial(site, Scenario([continuous | CALENDAR, fixed | CALENDAR], list(hospital.events(5_000))))
    for expected in trial.expected["monitors"]:
        assert expected["alarms"]
        assert len(expected["periods"]) == 1

    worker = site.serve()
    # The kills fall in the baseline, in the quiet months, and after the alarms.
    for share in (0.1, 0.5, 0.85):
        before = trial.closed()
        trial.send(share)
        trial.wait_until_read()
        trial.wait_for_progress(before)
        assert [monitor["error"] for monitor in site.status()["monitors"]] == [None, None]
        worker.signal(signal.SIGKILL)
        worker.wait()
        trial.check_so_far()
        worker.start()
    trial.finish()


@pytest.mark.parametrize("follow_up", ["fixed", "continuous"])
def test_a_checkpoint_stays_under_ten_megabytes_at_three_hundred_episodes_a_day(follow_up):
    days = 3 * 365
    rules = watching(follow_up, CALENDAR["chart"])
    facts = ROUGH.admit(np.random.default_rng(0), 300, days, rules).facts(rules)
    episodes = closed_episodes(facts, rules, days * DAY)
    running = RunningMonitor(rules.monitor)
    start = 0
    # It is largest on the baseline's last day, when all the rows so far are waiting.
    for day in range(89, days, 30):
        stop = episodes.time.searchsorted(day * DAY, "right")
        running.update(episodes[start:stop])
        start = stop
        assert len(running.to_bytes()) < 10_000_000
    assert running.status().period == 3
