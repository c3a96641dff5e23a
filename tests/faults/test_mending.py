"""A mended monitor is the one that whole feeds would have given, however little of its life Kafka holds."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from calwatch.errors import ServiceError
from calwatch.events.times import DAY
from calwatch.monitoring import spill
from calwatch.simulation.feeds import faults
from calwatch.simulation.feeds.hospital import SendingHospital
from calwatch.simulation.feeds.records import OUTCOME, RENAMED, day_of
from calwatch.simulation.ordinary import step
from calwatch.stream.admin import actions
from calwatch.stream.store.monitors.journal import Journal
from tests.faults.twins import Twins, said
from tests.results.compare import unlike_replay
from tests.stream.admin.topics import MendedStepper
from tests.upgrades.stored import contents
from tests.ward import at, followed, micros_at, monitor, outcome, predicted, replayed, treated

FIXED = SendingHospital(patients=100, heartbeat_hours=12)
CONTINUOUS = replace(FIXED, is_rescored=True)
PERIOD_CHART = {"method": "score", "baseline": 1500, "horizon": 4000, "batch": 50, "sequences": 500}
TIMED_CHART = {"method": "score", "baseline": "21d", "horizon": "60d", "sequences": 500}
BLANK_TIMES = faults.BlankTimes(40, 48, share=0.7)


@pytest.mark.parametrize(
    "hospital",
    [FIXED, CONTINUOUS, replace(FIXED, chart=PERIOD_CHART), replace(CONTINUOUS, chart=TIMED_CHART)],
    ids=["fixed", "continuous", "fixed period chart", "continuous period chart"],
)
def test_once_records_are_sent_again_a_monitor_is_as_if_none_had_been_lost(store, monkeypatch, hospital):
    # So few rows fit in a share that there are several of them.
    monkeypatch.setattr(spill, "ROWS_AT_ONCE", 2_000)
    twins = Twins(store, hospital, BLANK_TIMES).feed_until(28)
    twins.worker.let_kafka_delete_all_so_far()
    twins.feed_until(58, stride=10)
    assert twins.monitor()["episodes"]["uncovered"] > 500
    twins.send_again()

    (report,) = twins.worker.mend(monkeypatch)
    assert {made_good.is_whole for made_good in report.holes} == {True}
    assert twins.differences() == []
    twins.feed_until(70)
    assert twins.differences() == []
    assert [action["action"] for action in twins.monitor()["history"]] == ["mend"]
    assert twins.worker.mend(monkeypatch) == []


@pytest.mark.parametrize(
    "fault",
    [faults.PlaceholderEvents(35, 45, share=0.5), faults.BlankTimes(35, 45, "predictions", share=0.6)],
    ids=["placeholder ids", "lost scores"],
)
def test_events_that_had_no_prediction_are_matched_again(store, monkeypatch, fault):
    twins = Twins(store, FIXED, fault).feed_until(25)
    twins.worker.let_kafka_delete_all_so_far()
    twins.feed_until(52, stride=9).send_again()
    (report,) = twins.worker.mend(monkeypatch)
    assert "unmatched" in {made_good.hole.cause for made_good in report.holes}
    assert twins.feed_until(60).differences() == []


def test_a_hole_that_is_not_made_good_stays_a_gap_from_its_first_sign(store, monkeypatch):
    twins = Twins(store, FIXED, BLANK_TIMES).feed_until(58, stride=10)
    uncovered = twins.monitor()["episodes"]["uncovered"]
    (gap,) = twins.monitor()["gaps"]

    (report,) = twins.worker.mend(monkeypatch)
    assert "Not made good: records of the outcomes feed" in said(report)
    twins.feed_until(60)
    (wider,) = twins.monitor()["gaps"]
    assert (wider["start"] < gap["start"], wider["end"]) == (True, gap["end"])
    assert twins.monitor()["episodes"]["uncovered"] > uncovered

    before = contents(store)
    (report,) = twins.worker.mend(monkeypatch)
    assert "stays as it is" in said(report)
    assert contents(store) == before


def test_an_alarm_that_missing_records_caused_is_closed_with_that_reason(store, monkeypatch):
    twins = Twins(store, FIXED, faults.Thinning(30, 48, share=0.65)).feed_until(52)
    (page,) = twins.pages()
    twins.send_again()
    (report,) = twins.worker.mend(monkeypatch, "sepsis")
    assert report.closed_alarm == page
    closing = [step for step in twins.worker.outbox("alarm_steps") if step["alarm_id"] == page][-1]
    assert (closing["step"], closing["by"]) == ("closed", "on call")
    assert closing["note"].startswith("missing records caused it")
    assert [(done["action"], done["alarm_id"]) for done in twins.monitor()["history"]] == [("mend", page)]
    assert twins.differences() == []


@pytest.mark.parametrize("mended_on", [52, 54], ids=["at once", "once they were taken for late coding"])
def test_records_sent_again_for_a_loss_with_no_sign_leave_no_hole_once_mended(store, monkeypatch, mended_on):
    twins = Twins(store, FIXED, faults.Thinning(30, 48, share=0.65)).feed_until(52)
    twins.send_again()
    twins.feed_until(mended_on).worker.mend(monkeypatch, "sepsis")
    twins.feed_until(56, stride=1)
    assert twins.worker.reader.health().alarms == []
    assert twins.differences() == []


def test_a_real_alarm_keeps_its_id_and_is_not_paged_again(store, monkeypatch):
    twins = Twins(store, FIXED, faults.BlankTimes(30, 36, share=0.7), step(38, odds=3)).feed_until(55)
    (page,) = twins.pages()
    twins.send_again()
    (report,) = twins.worker.mend(monkeypatch)
    twins.feed_until(57)
    assert (report.kept_alarm, twins.pages()) == (page, [page])
    assert [alarm.alarm_id for alarm in twins.worker.reader.health().alarms] == [page]
    assert twins.twin.status()["monitors"][0]["alarms"][0]["alarm_id"] != page
    assert twins.differences(ids=[page]) == []


def test_a_change_that_a_hole_hid_is_paged_once(store, monkeypatch):
    twins = Twins(store, FIXED, faults.BlankTimes(30, 48, "treatments", 0.7), step(36, odds=3)).feed_until(47)
    assert twins.pages() == []
    twins.send_again()
    (report,) = twins.worker.mend(monkeypatch)
    # The fault lasts, so its last days take a second mending.
    assert "Made good up to" in said(report)
    assert twins.feed_until(56).monitor()["gaps"]
    twins.send_again()
    twins.worker.mend(monkeypatch)
    assert twins.pages() == [report.new_alarm]
    assert twins.differences() == []


def test_restarts_and_dismissals_stay_where_they_were_in_event_time(store, monkeypatch):
    twins = Twins(store, FIXED, faults.BlankTimes(50, 56, share=0.7), step(26, odds=3))
    for day, action, arguments in [(40, "dismiss", ()), (45, "restart", (None,))]:
        twins.feed_until(day)
        for worker in (twins.worker, twins.twin):
            named = "sepsis" if action == "dismiss" else worker.config.monitor("sepsis")
            getattr(actions, action)(worker.redis, worker.config, named, "on call", "", *arguments)
    twins.feed_until(70)
    pages = twins.pages()
    twins.send_again()
    twins.worker.mend(monkeypatch)
    assert twins.differences() == []
    assert [done["action"] for done in twins.monitor()["history"]] == ["dismiss", "restart", "mend"]
    assert twins.pages() == pages != []


def test_a_hole_whose_other_events_kafka_has_deleted_is_refused_and_nothing_changes(store, monkeypatch):
    twins = Twins(store, FIXED, BLANK_TIMES).feed_until(45)
    twins.worker.let_kafka_delete_all_so_far()
    twins.feed_until(56).send_again()
    before = contents(store)
    (report,) = twins.worker.mend(monkeypatch)
    assert "but Kafka holds all the events only of the episodes that opened from" in report.refusal
    assert contents(store) == before


def test_a_renamed_code_is_taken_on_with_no_new_baseline(store, monkeypatch):
    twins = Twins(store, FIXED, faults.RenamedOutcome(40, 100)).feed_until(50)
    renamed = FIXED.monitor()
    renamed["outcome"]["codes"] = [RENAMED]
    (report,) = twins.worker.mend(monkeypatch, wanted=twins.worker.configuration(renamed))
    assert "List the old codes beside the new" in report.refusal

    renamed["outcome"]["codes"] = [OUTCOME, RENAMED]
    (report,) = twins.worker.mend(monkeypatch, wanted=twins.worker.configuration(renamed))
    assert "It has taken on outcome.codes from" in said(report)
    twins.worker.reconfigure(renamed, feeds={"outcomes": {"no_warning_for": [OUTCOME]}})
    twins.feed_until(60, stride=5)
    # Its sentences name both codes.
    assert [found for found in twins.differences() if RENAMED not in found] == []
    assert twins.monitor()["verdict"]["kind"] == "quiet"
    assert twins.worker.reader.health().alarms == []


def test_late_records_are_charted_but_for_the_latest_weeks(store, monkeypatch):
    twins = Twins(store, FIXED, faults.LateCoding(30, 100, share=0.6, most_days=12), days=80)

    def first_left_out():
        return min(day_of(datetime.fromisoformat(gap["start"])) for gap in twins.monitor()["gaps"])

    twins.feed_until(30).feed_until(80, stride=4)
    assert first_left_out() < 45
    (report,) = twins.worker.mend(monkeypatch)
    assert "Made good up to" in said(report)
    rows = twins.worker.reader.results(twins.worker.config.monitors[0]).rows
    misread = twins.whole.truth.misread(rows)
    assert first_left_out() > 80 - 2 * 12
    assert misread.cases_as_non_cases <= 0.02 * twins.monitor()["positives"]


@pytest.mark.parametrize("hospital", [FIXED, CONTINUOUS], ids=["fixed", "continuous"])
def test_what_the_workers_take_in_meanwhile_is_not_lost(store, monkeypatch, hospital):
    twins = Twins(store, hospital, BLANK_TIMES).feed_until(55)
    twins.send_again()
    twins.worker.mend(monkeypatch, meanwhile=lambda: twins.feed_until(68, stride=7))
    assert twins.feed_until(69).differences() == []


def test_an_action_or_a_kill_before_the_last_step_leaves_the_monitor_as_it_was(store, monkeypatch):
    twins = Twins(store, FIXED, BLANK_TIMES).feed_until(55)
    twins.send_again()
    worker = twins.worker

    def die(*arguments):
        raise KeyboardInterrupt

    before = contents(store)
    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr("calwatch.stream.admin.past.installing.replace_journal", die)
        worker.mend(monkeypatch)
    assert contents(store) == before

    def restart():
        actions.restart(worker.redis, worker.config, worker.config.monitor("sepsis"), "other", "", None)

    with pytest.raises(ServiceError, match="nothing was changed"):
        worker.mend(monkeypatch, meanwhile=restart)
    assert [done["action"] for done in twins.monitor()["history"]] == ["restart"]


def test_an_old_monitor_keeps_its_past_although_its_journal_and_kafka_hold_only_the_end(store, monkeypatch):
    hospital = replace(FIXED, patients=40)
    twins = Twins(store, hospital, faults.BlankTimes(380, 392, share=0.9), days=410).feed_until(
        360, stride=45
    )
    twins.worker.let_kafka_delete_all_so_far()
    twins.feed_until(406).send_again()
    journal = Journal.of(store.redis.lrange(twins.worker.keys.journal("sepsis"), 0, -1))
    assert 90 * DAY < np.ptp(journal.episodes.time) < 230 * DAY
    twins.worker.mend(monkeypatch)
    assert twins.feed_until(410).differences() == []


def test_patients_who_are_scored_from_before_what_kafka_holds_keep_their_episodes(store, monkeypatch):
    """Which score opens a window depends on all earlier ones, and a long stay on how it began."""
    watched = [
        monitor(name="by-patient", outcome={"window": "50h"}),
        monitor(name="by-encounter", outcome={"window": "50h"}, join_on="encounter"),
        followed(name="stays"),
    ]
    stays = {"long": range(0, 900, 7), "ends": range(3, 600, 7), "treated": range(5, 900, 7)}
    stays["new"] = range(500, 900, 7)
    events = [predicted(hour, 0.2, name, encounter_id="e") for name in stays for hour in stays[name]]
    events.append(treated(40, "treated"))
    for feed in ("treatments", "outcomes"):
        events += [
            (feed, {"patient_id": "x", "time": at(hour), "code": "other"}) for hour in range(0, 1100, 2)
        ]
    late = outcome(640, "new")

    def send(worker, start, end, *more):
        worker.send(*(event for event in [*events, *more] if at(start) <= event[1]["time"] < at(end)))
        worker.beat(end)

    worker = MendedStepper(store, *watched)
    send(worker, 0, 200)
    worker.let_kafka_delete_all_so_far()
    send(worker, 200, 800)
    worker.send(late)
    reports = worker.mend(monkeypatch, *(settings["name"] for settings in watched))
    assert [report.is_changed for report in reports] == [True] * 3
    send(worker, 800, 1100)
    assert unlike_replay(worker, [*events, late], micros_at(1100)) == []
    expected = replayed(worker.config, [*events, late], micros_at(1100))["monitors"]
    for found, wanted in zip(worker.status()["monitors"], expected, strict=True):
        assert (found["episodes"], found["positives"]) == (wanted["episodes"], 1)


def test_once_grace_covers_late_coding_its_hole_is_neither_paged_again_nor_left_out(store, monkeypatch):
    late_coding = faults.LateCoding(30, 95, share=0.8, least_days=9)
    twins = Twins(store, FIXED, late_coding, days=95).feed_until(30)
    twins.feed_until(50, stride=2)
    twins.worker.reconfigure(replace(FIXED, grace="30d").monitor())
    twins.worker.settle()
    (report,) = twins.worker.mend(monkeypatch)
    assert "Judged anew under the longer grace" in said(report)

    twins.feed_until(95, stride=9)
    steps = [done["step"] for done in twins.worker.outbox("alarm_steps") if done["kind"] == "feed_incomplete"]
    assert steps == ["raised", "closed"]
    assert (twins.monitor()["gaps"], twins.monitor()["episodes"]["uncovered"]) == ([], 0)
