"""The common faults of an interface, fed day by day to a worker, with a sound model at 200 patients a day."""

from dataclasses import replace

import numpy as np
import pytest

from calwatch.events.inputs import FEEDS
from calwatch.simulation.feeds.incidents import INCIDENTS
from calwatch.simulation.feeds.records import day_of
from tests.faults.feeding import RealService

OWNERS = {feed: {"owner": f"the {feed} team"} for feed in FEEDS}


@pytest.fixture
def serving(apache_kafka, site):
    """Starts the service of an incident's hospital, and feeds it until the fault is about to begin."""

    def serve(incident, days=None):
        history = incident.draw(np.random.default_rng(0), days)
        service = RealService(site, incident.hospital, history, incident.fault.start - 2, feeds=OWNERS)
        service.feed_until(incident.fault.start)
        service.eventually(lambda: service.morning().verdict == "quiet", "a live chart with no change found")
        return service

    return serve


def told(service, feed, kind="feed_incomplete"):
    """Wait for the alarm about a feed, with no more records sent. It must go to that feed's owner."""
    (alarm,) = service.eventually(
        lambda: [alarm for alarm in service.alarms(kind) if alarm["feed"] == feed], f"{kind} of {feed}"
    )
    assert alarm["owner"] == f"the {feed} team"
    assert "SIM" not in alarm["summary"]
    return alarm


def closing_of(service, alarm):
    def closings():
        return [
            step
            for step in service.steps()
            if (step["alarm_id"], step["step"]) == (alarm["alarm_id"], "closed")
        ]

    return service.eventually(closings, f"{alarm['kind']} to be closed")[0]


def assert_stays_raised_until(service, last_day):
    """The alarm is raised, and the verdict is not `quiet`, from now on and each morning up to `last_day`."""
    first = len(service.diary)
    mornings = [service.morning(), *service.feed_until(last_day).diary[first:]]
    assert [morning for morning in mornings if morning.verdict == "quiet"] == []
    assert [morning for morning in mornings if "feed_incomplete" not in morning.raised] == []


def assert_recovers(service, alarm, fault, days_to_tell=2):
    """The alarm closes, the chart goes on with no page, and few patients were misread before it was told."""
    service.feed_until(service.history.days)
    assert closing_of(service, alarm)["by"] == "calwatch"
    service.eventually(lambda: not service.raised(), "no alarm to be raised")
    service.eventually(lambda: day_of(service.monitor().time) > service.day - 4, "the chart to go on")
    assert service.monitor().gaps[-1].end < service.monitor().time
    assert service.alarms("calibration") == []
    assert [found for found in service.alarms("feed_incomplete") if found["feed"] == alarm["feed"]] == [alarm]
    assert service.misread(after_day=fault.start + days_to_tell)[1:] == (0, 0)


@pytest.mark.parametrize(
    ("name", "feed", "words"),
    [
        ("blank_times", "outcomes", ["north", "rejected", "time: is blank"]),
        ("renamed_code", "outcomes", ["sepsis-onset"]),
        ("placeholder_outcomes", "outcomes", ["placeholder", "missing"]),
        ("placeholder_patients", "predictions", ["placeholder", "missing"]),
        ("rejected_treatments", "treatments", ["north", "rejected", "time: is blank"]),
    ],
)
def test_a_hole_is_told_to_its_feeds_owner_within_two_days_and_never_reads_as_drift(
    serving, name, feed, words
):
    fault = INCIDENTS[name].fault
    service = serving(INCIDENTS[name]).feed_until(fault.start + 2)
    alarm = told(service, feed)
    assert [word for word in words if word not in alarm["summary"]] == []
    assert_stays_raised_until(service, fault.end)
    assert_recovers(service, alarm, fault)


def test_a_second_hospital_with_no_outcomes_is_told_on_the_third_day_and_never_reads_as_drift(serving):
    incident = INCIDENTS["second_hospital"]
    # The hole is found within two days of event time. But 20 outcomes a day are spread over five partitions,
    # with no heartbeats, and on the second day the feed's clock waits for one of them that is quiet.
    service = serving(incident).feed_until(incident.fault.start + 3)
    alarm = told(service, "outcomes")
    assert "south" in alarm["summary"]
    assert "no outcomes" in alarm["summary"]
    assert_stays_raised_until(service, incident.fault.end)
    assert_recovers(service, alarm, incident.fault)


def test_outcomes_that_thin_with_the_feeds_other_codes_are_told_before_they_read_as_drift(serving):
    incident = INCIDENTS["thinning_with_other_codes"]
    # For its first days this looks like a long holiday, so the monitor only waits, and nobody is paged.
    service = serving(incident).feed_until(incident.fault.start + 3)
    service.eventually(lambda: "Held back" in service.monitor().verdict.sentence, "the monitor to wait")
    service.feed_until(incident.fault.start + 5)
    alarm = told(service, "outcomes")
    assert "whatever their code" in alarm["summary"]
    assert_stays_raised_until(service, incident.fault.end)
    assert_recovers(service, alarm, incident.fault)


def test_outcomes_that_thin_with_no_sign_page_and_the_page_names_the_feed_first(serving):
    incident = INCIDENTS["thinning_with_no_sign"]
    service = serving(incident).feed_until(incident.fault.end)
    (page,) = service.eventually(lambda: service.alarms("calibration"), "a page")
    assert page["next_step"].startswith("First ask the outcomes team whether the outcomes feed has lost")
    assert "Nothing else was seen" not in page["summary"]
    assert service.alarms("feed_incomplete") == []


def test_a_feed_that_is_silent_for_ten_days_is_told_at_once_and_leaves_a_gap(serving):
    incident = INCIDENTS["silent_feed"]
    fault = incident.fault
    service = serving(incident).feed_until(fault.start + 2)
    # A silence is timed by the wall clock, on which these days take a moment.
    service.restart(kafka={"max_silence": "1s"})
    stall = told(service, "outcomes", "feed_stalled")
    service.restart()
    first = len(service.diary)
    service.feed_until(fault.end + 2)
    assert [morning for morning in service.diary[first:] if morning.verdict == "quiet"] == []

    closing_of(service, stall)
    assert_recovers(service, told(service, "outcomes"), fault, days_to_tell=0)
    (gap,) = service.monitor().gaps
    assert day_of(gap.start) <= fault.start - incident.hospital.window_days
    assert day_of(gap.end) >= fault.end


def day_of_first_late_record(service):
    records = service.history.records
    return int(records["arrival"][records["arrival"] > records["time"] + 1].min()) + 1


def test_late_coding_is_told_within_two_days_of_the_first_late_record(serving):
    incident = INCIDENTS["late_coding"]
    fault = incident.fault
    service = serving(incident, days=int(fault.end + fault.most_days) + 7)
    # The diary's days are whole, so this is between one and two days after that record.
    service.feed_until(day_of_first_late_record(service) + 1)
    alarm = told(service, "outcomes")
    assert "after their episodes have closed" in alarm["summary"]
    service.eventually(lambda: not service.raised("calibration"), "any earlier page to be closed")
    pages = service.alarms("calibration")
    assert_stays_raised_until(service, fault.end)
    assert "late_records" in service.morning().warnings

    service.feed_until(service.history.days)
    closing_of(service, alarm)
    assert service.alarms("calibration") == pages
    assert service.alarms("feed_incomplete") == [alarm]
    assert service.misread(after_day=day_of_first_late_record(service))[1:] == (0, 0)


def test_the_first_late_records_close_the_page_that_their_absence_raised(serving):
    incident = INCIDENTS["late_coding"]
    incident = replace(incident, fault=replace(incident.fault, least_days=10))
    service = serving(incident)
    first_late = day_of_first_late_record(service)
    service.feed_until(first_late - 1)
    (page,) = service.eventually(lambda: service.alarms("calibration"), "a page")
    assert service.alarms("feed_incomplete") == []

    service.feed_until(first_late + 1)
    told(service, "outcomes")
    closing = closing_of(service, page)
    assert closing["by"] == "calwatch"
    assert "outcomes feed of producer north came too late" in closing["note"]
    assert_stays_raised_until(service, incident.fault.end)
    assert service.alarms("calibration") == [page]


def test_records_dated_2062_are_refused_and_move_no_clock(serving):
    incident = INCIDENTS["wrong_year"]
    service = serving(incident).feed_until(incident.fault.start + 1)
    letters = service.site.read("dead_letters", at_least=9)
    assert all("in the future" in letter["reason"] for letter in letters)

    service.feed_until(service.history.days)
    service.eventually(lambda: service.morning()[1:] == ("quiet", [], []), "all to be well")
    feeds = service.reader.health().feeds
    assert [(feed.rejected, feed.late) for feed in feeds] == [(3, 0)] * 3
    assert all(day_of(feed.clock) < service.history.days for feed in feeds)
    service.eventually(
        lambda: day_of(service.monitor().time) > service.history.days - 4, "the chart to go on"
    )
    assert service.misread(after_day=incident.fault.end)[1:] == (0, 0)
    assert service.alarms("calibration") == []
