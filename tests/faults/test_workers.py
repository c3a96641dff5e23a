import json
import random
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from calwatch.stream.store.keys import Keys
from tests.faults.trial import Trial

pytestmark = pytest.mark.usefixtures("apache_kafka")


@pytest.fixture
def site(make_site):
    """Each worker is a new interpreter, as in use, so that no two hash a string alike."""
    return make_site(forks=False)


def test_workers_killed_at_random_moments_lose_nothing(site):
    trial, chance = Trial(site), random.Random(0)
    worker = site.serve()
    with ThreadPoolExecutor(1) as sender:
        for share in (0.3, 0.6, 0.9):
            before = trial.closed()
            sending = sender.submit(trial.send, share)
            trial.wait_for_progress(before)
            time.sleep(chance.uniform(0, 0.2))
            worker.signal(signal.SIGKILL)
            worker.wait()
            worker.start()
            sending.result()
    trial.finish()


def test_three_workers_joining_and_leaving_under_load_count_nothing_twice(site):
    trial = Trial(site)
    first = site.serve()

    def trickle():
        for step in range(1, 60):
            trial.send(step / 60)
            time.sleep(0.15)

    with ThreadPoolExecutor(1) as sender:
        sending = sender.submit(trickle)
        second, third = site.serve(wait=False), site.serve()
        site.eventually(second.ready)
        assert first.stop() == 0
        assert second.stop() == 0
        sending.result()
    trial.finish()
    assert third.stop() == 0
    assert sum(feed["events"] for feed in json.loads(first.start().get("/api/health").text)["feeds"]) == len(
        trial.events
    )


def test_a_worker_frozen_past_its_session_cannot_undo_the_work_of_another(site):
    trial = Trial(site)
    frozen = site.serve()
    trial.send(0.4)
    before = trial.wait_for_progress()
    frozen.signal(signal.SIGSTOP)
    other = site.serve()
    trial.send(0.7)
    trial.wait_for_progress(before + len(trial.events) // 10)
    frozen.signal(signal.SIGCONT)
    trial.send(0.8)
    assert other.stop() == 0
    trial.finish()


def test_sigterm_ends_a_busy_worker_cleanly_and_quietly(site):
    trial = Trial(site)
    worker = site.serve()
    trial.send(0.3)
    worker.signal(signal.SIGTERM)
    assert worker.wait() == 0
    assert [json.loads(line)["message"] for line in worker.log.splitlines()] == ["serving"]
    assert not site.redis.exists(Keys(site.group).lease)
    worker.start()
    trial.finish()


@pytest.mark.parametrize(("ending", "status"), [("stop", 0), ("fail", 1)])
def test_a_worker_that_ends_in_the_middle_of_a_computation_exits_with_its_own_status(site, ending, status):
    Trial(site)
    worker = site.serve(
        program=[sys.executable, Path(__file__).with_name("computing.py"), ending], wait=False
    )
    worker.expected_to_end = True
    site.eventually(lambda: "computing" in worker.log)
    if ending == "stop":
        worker.signal(signal.SIGTERM)
    assert worker.wait() == status
    assert ("error: the worker failed (ZeroDivisionError)" in worker.log) == (ending == "fail")


@pytest.mark.parametrize(("moment", "copies"), [("before", 1), ("after", 2)])
def test_a_crash_around_publishing_an_alarm_delivers_it_with_the_same_id(site, moment, copies):
    trial = Trial(site)
    trial.end()
    crashing = site.serve(program=[sys.executable, Path(__file__).with_name("crash.py"), moment], wait=False)
    assert crashing.wait() == -signal.SIGKILL
    first = json.loads(site.redis.lindex(Keys(site.group).alarms, 0))
    site.serve()
    trial.check()
    site.eventually(lambda: not site.redis.exists(Keys(site.group).alarms))
    assert site.read("alarms").count(first) == copies
