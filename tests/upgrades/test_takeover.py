"""A real earlier release serves part of a stream, and this one the rest."""

import json
import signal
import sys
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

import pytest

from calwatch.events.inputs import FEEDS
from calwatch.events.times import DAY, to_micros
from calwatch.simulation import hospital
from calwatch.storage import FORMAT
from calwatch.stream.admin.reader import Reader
from calwatch.stream.store.keys import Keys
from tests.command import status_of
from tests.faults.trial import MONITORS, Scenario, Trial, hospital_scenario, wait_until_read
from tests.monitoring.clinics import from_day, times, visits, watching
from tests.results.compare import replayed_results, row_differences
from tests.results.rows import NUMBERS
from tests.review import years
from tests.servers.sending import send_events
from tests.upgrades.releases import LATER
from tests.upgrades.stored import but_for_corrections, holds
from tests.ward import at, micros_at

pytestmark = pytest.mark.usefixtures("apache_kafka")

DIES_MIGRATING = [sys.executable, Path(__file__).with_name("dies_migrating.py")]
SCORE = {**MONITORS[0], "name": "score", "subgroups": [], "chart": MONITORS[0]["chart"] | {"method": "score"}}
BAYES = {**SCORE, "name": "bayes", "covariates": [], "chart": SCORE["chart"] | {"method": "bayes"}}


class Upgrade(Trial):
    """A trial whose yardstick is the earlier release's own `replay`."""

    def __init__(self, site, release, monitors=MONITORS):
        super().__init__(site, Scenario(monitors, hospital_scenario().events))
        self.release, files = release, []
        for feed in FEEDS:
            path = site.folder / f"{feed}.jsonl"
            path.write_text("".join(f"{json.dumps(record)}\n" for own, record in self.events if own == feed))
            files += [f"--{feed}", path]
        replay = site.run("replay", *files, "--as-of", hospital.END.isoformat(), "--json", env=release.env)
        self.expected = status_of(replay)

    def serve_the_first_half(self):
        """Returns the earlier release's worker, with charts under way and their alarms still to come."""
        worker = self.site.serve(env=self.release.env)
        self.send(0.5)
        self.site.eventually(lambda: all(each["chart"] for each in self.site.status()["monitors"]), "charts")
        assert self.alarm_ids(self.site.status()) < self.alarm_ids(self.expected)
        return worker

    @staticmethod
    def alarm_ids(status):
        return {alarm["alarm_id"] for monitor in status["monitors"] for alarm in monitor["alarms"]}

    def end(self):
        self.handed_over = time_of(self.events[self.sent - 1])
        super().end()

    def check(self, dead_letters=0):
        def same():
            status = self.site.status()
            for found, expected in zip(status["monitors"], self.expected["monitors"], strict=True):
                assert holds(found["chart"], expected["chart"], tolerance=0)
            assert holds(status, but_for_corrections(self.expected), tolerance=0)
            assert {alarm["alarm_id"] for alarm in self.site.alarms("calibration")} == self.alarm_ids(
                self.expected
            )
            return True

        self.site.eventually(same, f"the result of {self.release.commit}'s replay")
        assert len(self.site.read("dead_letters")) == dead_letters
        for monitor in self.config.monitors:
            expected = self.expected_results[monitor.name].rows
            check_upgraded_results(self.site, monitor, expected, self.handed_over)

    @property
    def stored(self):
        return json.loads(self.site.redis.get(Keys(self.site.group).state))


def check_upgraded_results(site, monitor, expected, handed_over):
    """From `whole_from` on the rows must be replay's in what was remembered, and later on in all.

    `handed_over` is the time of the last event that the earlier release may have read. It may have closed
    far less than that, since it reads ahead of its clocks.
    """
    kept = Reader(site.redis, site.config).results(monitor)
    (upgrade,) = kept.interruptions
    assert kept.whole_from <= upgrade.through + 1

    def compare(select, columns=None):
        found = kept.rows[select(kept.rows)]
        assert len(found) > 100
        assert row_differences(found, expected[select(expected)], columns) == []

    compare(lambda rows: rows.opened >= kept.whole_from, ["opened", "fate", "is_label", "window_counts"])
    compare(
        lambda rows: (rows.opened >= kept.whole_from) & rows.window_counts,
        ["opened", "first_risk", "window_onset", "window_cut_short"],
    )
    # Scores that the earlier release stored have no version, and no spelling of their covariates.
    compare(lambda rows: rows.opened > upgrade.through, list(NUMBERS))
    compare(lambda rows: rows.opened > handed_over)


def time_of(event):
    return to_micros(datetime.fromisoformat(event[1]["time"]), UTC)


def halves(events, outcomes_late_by):
    """Split the events in two. The outcomes are split earlier than the other feeds, as if they were late."""
    middle = time_of(events[len(events) // 2])
    ends = dict.fromkeys(FEEDS, middle) | {"outcomes": middle - outcomes_late_by}
    first = [event for event in events if time_of(event) < ends[event[0]]]
    second = [event for event in events if time_of(event) >= ends[event[0]]]
    return first, second


def kill(worker):
    worker.signal(signal.SIGKILL)
    worker.wait()


def test_this_release_finishes_the_charts_of_one_that_was_killed_halfway(site, release):
    upgrade = Upgrade(site, release, [*MONITORS, SCORE, BAYES])
    kill(upgrade.serve_the_first_half())
    assert f"will migrate it to format {FORMAT}" in site.run("check", "--connect").stdout

    site.serve()
    upgrade.finish()
    assert "migrate" not in site.run("check", "--connect").stdout


@pytest.mark.parametrize("days_late", [0, 70])
def test_stays_that_are_under_way_at_an_upgrade_each_get_one_result(site, release, days_late):
    if release.commit == "593ab5c":
        pytest.skip("it had no continuous follow-up")
    watched = [{key: value for key, value in each.items() if key != "groups"} for each in years.monitors()]
    events = years.events(stays=3_000)
    end = to_micros(years.END, UTC)
    site.configure([each | {"grace": "20d"} for each in watched], timezone=years.ZONE)
    first, second = halves(events, days_late * DAY)
    old = site.serve(env=release.env)
    send_events(site.config, first)
    site.eventually(lambda: all(each["period"] > 1 for each in site.status()["monitors"][1:]), "a rollover")
    if days_late:
        wait_until_read(site, site.config)
    kill(old)

    site.serve()
    send_events(site.config, second, end)
    expected = replayed_results(site.config, events, end)
    for monitor in site.config.monitors:
        site.eventually(
            lambda monitor=monitor: (
                Reader(site.redis, site.config).results(monitor).through == expected[monitor.name].through
            )
        )
        check_upgraded_results(site, monitor, expected[monitor.name].rows, time_of(first[-1]))


def test_an_earlier_worker_that_is_still_running_stops_and_a_killed_migration_is_finished(site, release):
    upgrade = Upgrade(site, release)
    old = upgrade.serve_the_first_half()

    # Looking, and being refused, leave the earlier release at work.
    assert json.loads(site.run("status", "--json").stdout)["monitors"][0]["chart"]
    assert "a worker is running" in site.run("restart", hospital.DECAYED, check=False).stderr
    settings = site.config_file.read_text()
    site.config_file.write_text(f"{settings}timezone: Europe/Paris\n")
    assert "would invalidate" in site.run("serve", check=False).stderr
    site.config_file.write_text(settings)
    assert old.running
    assert upgrade.stored["format"] < FORMAT

    # It dies part way through the first migration, and that from format 5 has only three parts.
    parts = "3" if release.commit == "593ab5c" else "2"
    dying = site.serve(program=[*DIES_MIGRATING, parts], wait=False)
    upgrade.send(0.7)
    assert dying.wait() == -signal.SIGKILL
    assert old.wait() == 1
    assert "run the release that wrote it, or a later one" in old.log
    assert "migrating" in upgrade.stored
    assert site.run("serve", env=release.env, check=False).returncode == 1

    site.serve()
    upgrade.finish()


def test_a_release_with_other_defaults_goes_on_under_the_stored_ones(site, release):
    upgrade = Upgrade(site, release)
    kill(upgrade.serve_the_first_half())
    notes = site.run("check", "--connect", program=LATER).stdout
    curve = "line" if release.commit == "593ab5c" else "auto"
    assert f'Monitor {hospital.DECAYED} keeps chart.curve: "{curve}"' in notes

    site.serve(program=LATER)
    upgrade.finish()
    site.run("status", "--report", report := site.folder / "report.html", program=LATER)
    assert f"curve: {curve}" in report.read_text()


def test_the_alarms_that_an_earlier_release_raised_keep_their_ids_and_can_be_closed(site, release):
    if release.commit == "593ab5c":
        pytest.skip("it had no not_watched alarm")
    paused = visits(100, 5, model="falls", seed=1, spoil=from_day(50, lambda visit: None, 90))
    events = visits(100, spoil=from_day(40, times(3))) + paused
    site.configure([watching(), watching("falls")], kafka={"max_silence": "15s"})
    old = site.serve(env=release.env)
    send_events(
        site.config, [event for event in events if event[1]["time"] < at(24 * 90)], micros_at(24 * 90)
    )

    def raised():
        kinds = Counter(alarm["kind"] for alarm in site.read("alarms"))
        return kinds == {"calibration": 1, "not_watched": 1, "feed_stalled": 3} and site.read("alarms")

    sent = {alarm["alarm_id"]: alarm["kind"] for alarm in site.eventually(raised, "an alarm of each kind")}
    site.run("ack", "sepsis", "--by", "on call", env=release.env)
    kill(old)

    site.configure([watching(), watching("falls")])
    worker = site.serve()
    found = worker.health()["alarms"]
    assert {alarm["alarm_id"]: alarm["kind"] for alarm in found} == sent
    assert [(a["kind"], a["acknowledged"]["by"]) for a in found if a["acknowledged"]] == [
        ("calibration", "on call")
    ]

    send_events(
        site.config, [event for event in events if event[1]["time"] >= at(24 * 90)], micros_at(24 * 100)
    )
    site.run("restart", "sepsis", "--by", "the owner")
    expected = {
        id_: [("closed", "the owner" if kind == "calibration" else "calwatch")] for id_, kind in sent.items()
    }
    site.eventually(lambda: {id_: site.steps(id_) for id_ in sent} == expected, "each to be closed")
    assert {alarm["alarm_id"] for alarm in site.read("alarms")} == sent.keys()


def test_a_monitor_on_the_old_defaults_keeps_its_chart_until_a_restart_and_the_worker_goes_on(site, release):
    def send_days(first, last):
        days = [event for event in events if at(24 * first) <= event[1]["time"] < at(24 * last)]
        send_events(site.config, days, micros_at(24 * last))

    def the_monitor():
        return site.status()["monitors"][0]

    events = visits(220, spoil=from_day(80, times(2)))
    site.configure([watching(chart={})])
    files = []
    for feed in FEEDS:
        path = site.folder / f"{feed}.jsonl"
        records = [record for own, record in events if own == feed and record["time"] < at(24 * 110)]
        path.write_text("".join(f"{json.dumps(record)}\n" for record in records))
        files += [f"--{feed}", path]
    replay = site.run("replay", *files, "--as-of", at(24 * 110), "--json", env=release.env)
    (expected,) = status_of(replay)["monitors"]
    assert expected["state"] == "alarmed"

    old = site.serve(env=release.env)
    send_days(0, 75)
    site.eventually(lambda: the_monitor()["chart"], "the earlier release's chart")
    kill(old)
    assert "`calwatch restart sepsis` gives it a calendar chart" in site.run("check", "--connect").stdout
    worker = site.serve()
    send_days(75, 110)
    site.eventually(lambda: holds(the_monitor()["chart"], expected["chart"], tolerance=0), "the same chart")

    said = site.run("restart", "sepsis", "--by", "the owner", "--from", at(24 * 85)).stdout
    assert "Its alarm is closed" in said
    assert "It now has a calendar chart" in said
    send_days(110, 220)
    points = site.eventually(lambda: [p for p in the_monitor()["chart"] if p["period"] > 1], "a new chart")
    assert {point["chart"] for point in points} == {"shift"}
    alarm_id = expected["alarms"][0]["alarm_id"]
    site.eventually(lambda: ("closed", "the owner") in site.steps(alarm_id), "the alarm to be closed")
    assert worker.running
