"""From records in to the page out: what an alarm says of the feeds, in the service and in `replay`."""

import re

import numpy as np

from calwatch.events.times import LONG_AGO, NEVER
from calwatch.monitoring.reviews import ReviewScope, review_of_service
from calwatch.simulation.feeds import faults
from calwatch.simulation.feeds.hospital import SendingHospital
from calwatch.simulation.ordinary import step
from calwatch.web.report import render_page
from calwatch.web.review.document import render_review
from tests.command import run
from tests.faults.feeding import SteppedService, replay_extract, write_extract

OWNED = {"feeds": {"outcomes": {"owner": "the coding office"}}}


def history_of(hospital, days, *faulty):
    random = np.random.default_rng(0)
    return hospital.draw(random, days).suffering(random, *faulty)


def text_of(html):
    return " ".join(re.sub(r"<[^>]*>", " ", html).split())


def test_the_first_late_records_close_the_page_that_their_absence_raised(store):
    hospital = SendingHospital(patients=100)
    history = history_of(hospital, 46, faults.LateCoding(30, 46, share=0.8, least_days=9))
    service = SteppedService(store, hospital, history, **OWNED).feed_until(46)

    (alarm,) = service.alarms("calibration")
    raised, closed = [done for done in service.steps() if done["kind"] == "calibration"]
    reason = (
        "a hole in the data explains it, since records of the outcomes feed of producer north came too late"
    )
    assert (raised["alarm_id"], closed["step"], closed["by"]) == (alarm["alarm_id"], "closed", "calwatch")
    assert closed["note"].startswith(f"dismissed: {reason}")
    monitor = service.monitor()
    assert (monitor.state, [alarm.kind for alarm in service.raised()]) == ("monitoring", ["feed_incomplete"])
    assert monitor.verdict.sentence.startswith("Held back since")
    assert "the coding office" in monitor.verdict.next_step
    assert "miscalibrated" not in [warning.kind for warning in monitor.warnings]

    service.stepper.reconfigure(hospital.monitor())
    reader = service.stepper.reader
    assert reader.running(service.config.monitors[0])[0].status().explained.keys() == {alarm["alarm_id"]}
    health = reader.health()
    status = reader.status(charts=True)
    review = review_of_service(service.config, reader.results, health, ReviewScope())
    records = reader.records((LONG_AGO, NEVER))
    document = text_of(render_review(review, status, service.config, health=health, records=records))
    page = text_of(render_page(status, service.config, health, reader.records()))
    for text in (document, page):
        assert f"calwatch dismissed the alarm as needless: {reason}" in text
        assert "There is a hole: records of the outcomes feed of producer north came too late" in text
        assert "were charted before a hole in the outcomes feed was known" in text
    assert "Some of these patients were counted before a hole in a feed was known" in document


def test_a_page_of_too_few_cases_names_the_feed_and_says_what_was_seen_of_it(store, tmp_path):
    hospital = SendingHospital(patients=100, producers=("north", "south"))
    history = history_of(hospital, 42, faults.Thinning(30, 42, share=0.7))
    service = SteppedService(store, hospital, history, **OWNED).feed_until(42)

    (alarm,) = service.alarms("calibration")
    assert alarm["next_step"].startswith("First ask the coding office whether the outcomes feed has lost")
    assert "Of its outcomes since the change, none were rejected" in alarm["summary"]
    assert "too few other codes to show whether it has thinned" in alarm["summary"]
    assert "heartbeats" not in alarm["summary"]
    verdict = service.monitor().verdict
    assert verdict.next_step.startswith(verdict.check_first)
    # No version is named, and the records are too few to compare their rejections, so neither is listed.
    (unmoved,) = [sentence for sentence in verdict.context if "no move was seen" in sentence]
    assert unmoved.endswith("the share treated, the scores or the producers.")
    assert replay_extract(tmp_path, hospital, history, 42, **OWNED)["monitors"][0]["alarms"] == [alarm]


def test_the_status_takes_in_a_rise_in_rejections_that_the_alarm_came_too_soon_to_see(tmp_path):
    hospital = SendingHospital(patients=100)
    thinning = faults.Thinning(30, 60, share=0.7)
    history = history_of(hospital, 60, thinning, faults.BlankTimes(40, 60, "treatments", share=0.5))
    unchecked = {"feeds": {"treatments": {"max_missing": 1}}}
    (monitor,) = replay_extract(tmp_path, hospital, history, **unchecked)["monitors"]

    rise = "The share of treatments that were rejected went from 0% to "
    assert not any(rise in sentence for sentence in monitor["alarms"][0]["coincided"])
    assert any(rise in sentence for sentence in monitor["coincided"])
    assert set(monitor["coincided"]) <= set(monitor["verdict"]["context"])


def test_the_report_of_files_counts_each_feeds_records_and_rounds_them_down(tmp_path):
    hospital = SendingHospital(patients=100)
    history = history_of(hospital, 40, faults.BlankTimes(30, 35, share=0.6))
    run("replay", *write_extract(tmp_path, hospital, history), "--report", tmp_path / "report.html")

    times = history.extract("outcomes", None)["time"].to_pylist()
    blank = sum(not time for time in times)
    accepted, rejected = (count - count % 10 for count in (len(times) - blank, blank))
    report = text_of((tmp_path / "report.html").read_text())
    assert re.search(
        rf"Outcomes \d+ Jan 2024 to \d+ Feb 2024 {accepted:,} {rejected} 0 {accepted:,} ", report
    )
    assert "There is a hole: records of the outcomes feed of producer north were rejected from 3" in report


def test_a_monitor_whose_feed_has_stalled_is_not_quiet_until_that_goes_on(store):
    hospital = SendingHospital(patients=100)
    service = SteppedService(store, hospital, history_of(hospital, 28)).feed_until(27)
    assert service.monitor().verdict.kind == "quiet"

    stepper = service.stepper
    stepper.reconfigure(hospital.monitor(), kafka={"group": stepper.keys.group, "max_silence": "0s"})
    stepper.settle()
    verdict = service.monitor().verdict
    assert (verdict.kind, verdict.severity) == ("out_of_date", None)
    assert verdict.sentence == "Held back since 27 January 2024: it waits for the predictions feed to go on."

    stepper.reconfigure(hospital.monitor())
    assert service.feed_until(28).monitor().verdict.kind == "quiet"


def test_outcomes_that_thin_with_the_discharges_are_a_hole_and_no_drift(tmp_path):
    hospital = SendingHospital(is_rescored=True)
    history = history_of(hospital, 42, faults.Thinning(30, 42, share=0.5))
    (monitor,) = replay_extract(tmp_path, hospital, history)["monitors"]
    assert ([gap["cause"] for gap in monitor["gaps"]], monitor["alarms"]) == (["thinned"], [])


def test_a_page_of_too_few_cases_says_that_the_discharges_went_on(tmp_path):
    hospital = SendingHospital(is_rescored=True)
    history = hospital.draw(np.random.default_rng(0), 42, step(30, odds=0.3))
    (monitor,) = replay_extract(tmp_path, hospital, history)["monitors"]
    assert "its other codes went on as usual" in monitor["alarms"][0]["summary"]
    assert monitor["gaps"] == []


def test_a_feed_that_was_silent_has_not_thinned_as_well(tmp_path):
    hospital = SendingHospital(is_rescored=True, other_codes=0.5, producers=())
    history = history_of(hospital, 65, faults.Thinning(30, 40, share=1))
    (monitor,) = replay_extract(tmp_path, hospital, history)["monitors"]
    assert [gap["cause"] for gap in monitor["gaps"]] == ["hole"]
