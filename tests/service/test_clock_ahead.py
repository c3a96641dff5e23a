"""A clock that has run ahead is paged, and `calwatch mend` leaves the monitor as if it never had."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from calwatch.events.inputs import FEEDS
from calwatch.events.times import DAY
from calwatch.feeds.wrong_clocks.dating import Dating
from calwatch.simulation.feeds.hospital import SendingHospital
from calwatch.stream.admin.reader import Reader
from calwatch.stream.store.state import JournalProgress
from calwatch.stream.store.step import begin
from tests.faults.feeding import replay_extract
from tests.faults.trial import differences
from tests.results.compare import row_differences
from tests.servers.choice import in_ci
from tests.stream.admin.topics import MendedStepper
from tests.upgrades.releases import RELEASES, Release, in_history

FIXED = SendingHospital(patients=60)
CONTINUOUS = replace(FIXED, is_rescored=True)
OWNERS = {feed: {"owner": f"team of {feed}"} for feed in FEEDS}


def strays(history, day, days_ahead, feeds=FEEDS):
    """Three records on each feed, of a patient and a code of their own, that are dated so far ahead."""
    found = []
    for feed in feeds:
        record = next(record for own, record in history.arriving(day, day + 1) if own == feed)
        for minutes in range(3):
            time = datetime.fromisoformat(record["time"]) + timedelta(days_ahead, minutes=minutes)
            name = {"model" if feed == "predictions" else "code": "other"}
            found.append((feed, record | name | {"patient_id": "stray", "time": time.isoformat()}))
    return found


class Hospital:
    """A service that is sent wrong times, and its twin that is not."""

    def __init__(self, store, hospital=FIXED):
        self.history = hospital.draw(np.random.default_rng(2), 45)
        self.worker = MendedStepper(store, hospital.monitor(), feeds=OWNERS)
        self.twin = MendedStepper(store, hospital.monitor(), suffix="-twin", feeds=OWNERS)
        self.day = 0

    def feed_until(self, day):
        for worker in (self.worker, self.twin):
            worker.send(*self.history.arriving(self.day, day))
        self.day = day
        return self

    def paged(self):
        alarms = self.worker.reader.health().alarms
        return {alarm.feed: alarm.owner for alarm in alarms if alarm.kind == "clock_ahead"}

    def monitor(self):
        return self.worker.status()["monitors"][0]

    def differences(self):
        found, expected = (worker.status()["monitors"][0] for worker in (self.worker, self.twin))
        rows = (worker.reader.results(worker.config.monitors[0]).rows for worker in (self.worker, self.twin))
        return differences(found | {"history": []}, expected | {"history": []}) + row_differences(*rows)


@pytest.mark.parametrize(
    ("hospital", "days_ahead", "feeds"),
    [(FIXED, 400, FEEDS), (CONTINUOUS, 400, FEEDS), (FIXED, 6, FEEDS), (FIXED, 30, ["outcomes"])],
    ids=["a wrong year", "continuous", "within max_leap", "one feed"],
)
def test_a_wrong_date_in_the_past_is_paged_to_the_feeds_owners_and_mended(
    store, monkeypatch, hospital, days_ahead, feeds
):
    site = Hospital(store, hospital).feed_until(30)
    site.worker.send(*strays(site.history, 30, days_ahead, feeds))
    site.feed_until(31).feed_until(32)
    assert site.paged() == {feed: f"team of {feed}" for feed in feeds}
    assert not site.worker.reader.health().is_current
    assert "has run ahead" in site.monitor()["verdict"]["sentence"]

    site.worker.mend(monkeypatch)
    site.worker.settle()
    assert site.paged() == {}
    assert site.monitor()["history"][-1]["action"] == "mend"
    site.feed_until(33).feed_until(45)
    assert site.differences() == []
    assert site.worker.reader.health().alarms == []


def test_a_clock_that_its_records_have_caught_up_with_still_needs_mending(store, monkeypatch):
    site = Hospital(store).feed_until(30)
    site.worker.send(*strays(site.history, 30, 6))
    site.feed_until(31).feed_until(40)
    assert len(site.paged()) == 3
    site.worker.mend(monkeypatch)
    site.feed_until(45)
    assert site.differences() == []


def test_feeds_that_only_began_in_the_future_are_not_followed_there_again(store, monkeypatch):
    site = Hospital(store)
    wrong = strays(site.history, 3, 14_000)
    site.worker.send(*wrong)
    site.feed_until(10)
    assert len(site.paged()) == 3
    site.worker.mend(monkeypatch)
    site.worker.send(*wrong)
    site.feed_until(45)
    assert site.differences() == []


def test_what_kafka_has_deleted_since_the_clock_ran_ahead_is_left_as_a_gap(store, monkeypatch):
    site = Hospital(store).feed_until(30)
    site.worker.send(*strays(site.history, 30, 400))
    site.feed_until(33).worker.let_kafka_delete_all_so_far()
    site.feed_until(38).worker.mend(monkeypatch)
    site.feed_until(45)
    assert site.paged() == {}
    assert site.monitor()["gaps"]
    rows = site.worker.reader.results(site.worker.config.monitors[0]).rows
    misread = site.history.truth.misread(rows)
    assert (misread.treated_as_untreated, misread.cases_as_non_cases) == (0, 0)
    assert site.monitor()["time"] == site.twin.status()["monitors"][0]["time"]


@pytest.mark.parametrize("hospital", [FIXED, CONTINUOUS], ids=["fixed", "continuous"])
def test_a_monitor_with_no_journal_and_little_in_kafka_is_watched_again_after_a_gap(
    store, monkeypatch, hospital
):
    site = Hospital(store, hospital).feed_until(30)
    worker = site.worker
    with monkeypatch.context() as as_released:
        as_released.setattr(Dating, "is_present", False)
        worker.send(*strays(site.history, 30, 14_000))
    site.feed_until(33)
    worker.let_kafka_delete_all_so_far()
    with begin(worker.redis, worker.keys) as step:
        step.writes.delete(worker.keys.journal(site.monitor()["name"]))
        step.state.monitors[site.monitor()["name"]].journal = JournalProgress()
        step.commit()
    assert len(site.feed_until(38).paged()) == 3

    worker.mend(monkeypatch)
    site.feed_until(39).feed_until(45)
    assert worker.reader.health().alarms == []
    assert site.monitor()["gaps"]
    found, expected = (each.reader.results(each.config.monitors[0]).rows for each in (worker, site.twin))
    since = expected.opened.max() - 5 * DAY
    assert row_differences(found[found.opened > since], expected[expected.opened > since]) == []


def test_records_that_are_sent_again_or_late_are_no_sign_of_a_clock_ahead(store):
    site = Hospital(store).feed_until(10)
    history = site.history

    # Every feed is out for five days, and what the outcomes missed later comes without the others.
    site.day = 15
    site.feed_until(20).worker.send(*history.arriving(2, 8))
    site.worker.send(*(event for event in history.arriving(20, 30) if event[0] != "outcomes"))
    site.day = 30
    site.feed_until(31)
    site.worker.send(*(event for event in history.arriving(20, 25) if event[0] == "outcomes"))
    assert site.paged() == {}


@pytest.mark.usefixtures("apache_kafka")
def test_clocks_that_an_earlier_release_left_in_2062_are_paged_and_mended_by_its_successor(site, tmp_path):
    if not in_history(RELEASES[-1]):
        (pytest.fail if in_ci() else pytest.skip)("needs the last release: use a full git clone")
    release = Release.install(RELEASES[-1], tmp_path)
    hospital = replace(FIXED, chart={"method": "score", "baseline": 500, "horizon": 4000, "sequences": 500})
    history = hospital.draw(np.random.default_rng(2), 45)
    reader = Reader(site.redis, site.configure([hospital.monitor()]).config)

    def send(events):
        for feed in FEEDS:
            site.send_all(feed, [record for own, record in events if own == feed], partition=0)

    def clocks(worker):
        return [feed["clock"] or "" for feed in worker.health()["feeds"]]

    send(history.arriving(0, 30))
    earlier = site.serve(env=release.env)
    site.eventually(lambda: min(clocks(earlier)) > "2024-01-29")
    send(strays(history, 30, 14_000))
    site.eventually(
        lambda: min(clocks(earlier)) > "2062" and not site.status()["monitors"][0]["episodes"]["open"]
    )
    send(history.arriving(30, 38))
    site.eventually(lambda: all(feed["late"] and not feed["lag"] for feed in earlier.health()["feeds"]))

    # The new worker starts beside the old one, as in a rolling upgrade.
    earlier.expected_to_end = True
    worker = site.serve()
    site.eventually(lambda: {alarm["feed"] for alarm in site.alarms("clock_ahead")} == set(FEEDS))
    assert site.status()["monitors"][0]["verdict"]["kind"] != "quiet"

    site.run("mend", "--by", "on call")
    assert max(clocks(worker)) < "2024-02-09"
    for alarm in site.alarms("clock_ahead"):
        site.eventually(lambda alarm=alarm: site.steps(alarm["alarm_id"])[-1] == ("closed", "on call"))

    end = max(record["time"] for _, record in history.arriving(44, 45))
    send(history.arriving(38, 45) + [(feed, {"heartbeat": end}) for feed in FEEDS])
    (expected,) = replay_extract(tmp_path, hospital, history, 45)["monitors"]

    def is_as_in_replay():
        (found,) = site.status()["monitors"]
        for field in ("episodes", "positives", "chart", "gaps", "verdict"):
            assert found[field] == expected[field], field
        return True

    site.eventually(is_as_in_replay)
    assert reader.health().alarms == []
