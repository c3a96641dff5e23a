"""What the service does about a hole: hold back, leave out as `replay` does, and page the feed's owner."""

import json
import time

import pytest
import yaml

from calwatch.events.inputs import FEEDS
from calwatch.stream.admin import actions
from calwatch.stream.store.health.counts import read_counts
from calwatch.stream.store.step import begin, read_state
from tests.command import run
from tests.deploy.stack import monitoring
from tests.stream.stepper import Stepper
from tests.ward import at, followed, micros_at, monitor, outcome, predicted, treated

SEPSIS = monitor(owner="the sepsis committee")
FALLS = monitor(name="falls", outcome={"codes": ["fall"]})
FOLLOWED = followed(name="followed", chart={"batch": "1h"})
OWNED = {"outcomes": {"owner": "the interface team"}}
FAULT = 24 * 10
"""The hour in which the outcomes of sepsis begin to be spoiled."""


def ward(first, end, spoiled=range(0), spoil=lambda record: record | {"patient_id": ""}, codes=("sepsis",)):
    """A patient an hour. Every other one gets sepsis, and the rest fall. `codes` fail in `spoiled` hours."""
    events = []
    for hour in range(first, end):
        patient = f"p{hour}"
        feed, record = outcome(hour + 0.5, patient, code="fall" if hour % 2 else "sepsis", producer="North")
        is_spoiled = hour in spoiled and record["code"] in codes
        events += [predicted(hour + 0.25, 0.5, patient), (feed, spoil(record) if is_spoiled else record)]
        if hour % 8 == 1:
            events.append(treated(hour + 0.3, patient))
    return events


def heartbeats(hour):
    return [(feed, {"heartbeat": at(hour)}) for feed in FEEDS]


def feed(worker, first, end, spoiled=range(0), every=24, **options):
    for start in range(first, end, every):
        stop = min(start + every, end)
        worker.send(*ward(start, stop, spoiled, **options), *heartbeats(stop))


def state_of(worker):
    return read_state(worker.redis, worker.keys)


def alarms(worker, kind="feed_incomplete"):
    return [alarm for alarm in worker.outbox("alarms") if alarm["kind"] == kind]


def steps(worker):
    return [step["step"] for step in worker.outbox("alarm_steps") if step["kind"] == "feed_incomplete"]


def replayed(folder, monitors, events, hour):
    """The gaps and the episodes that `replay` gives each monitor, if the files are vouched for to `hour`."""
    (folder / "calwatch.yaml").write_text(yaml.safe_dump({"pseudonym_key": "key", "monitors": monitors}))
    arguments = ["--config", folder / "calwatch.yaml", "--skip-invalid", "--as-of", at(hour), "--json"]
    for name in FEEDS:
        lines = (json.dumps(record) for its_feed, record in events if its_feed == name)
        (folder / f"{name}.jsonl").write_text("\n".join(lines))
        arguments += [f"--{name}", folder / f"{name}.jsonl"]
    return coverage(json.loads(run("replay", *arguments).stdout))


def coverage(status):
    return [(found["gaps"], found["episodes"], found["positives"]) for found in status["monitors"]]


def test_a_hole_holds_back_and_then_leaves_out_only_the_monitors_it_concerns_as_in_replay(store, tmp_path):
    monitors = [SEPSIS, FALLS, FOLLOWED]
    worker = Stepper(store, *monitors)
    spoiled = range(FAULT, FAULT + 60)
    feed(worker, 0, FAULT, every=120)

    def agrees_with_replay(hour):
        return coverage(worker.status()) == replayed(tmp_path, monitors, ward(0, hour, spoiled), hour)

    hour = FAULT
    while not state_of(worker).health.holes:
        assert hour < spoiled.stop
        feed(worker, hour, hour + 1, spoiled)
        hour += 1
    (hole,) = state_of(worker).health.holes
    closed = {name: entry.closed_through for name, entry in state_of(worker).monitors.items()}
    feed(worker, hour, hour + 2, spoiled)
    hour += 2
    entries = state_of(worker).monitors
    assert (hole.found, alarms(worker)) == (None, [])
    assert [name for name in entries if entries[name].closed_through > closed[name]] == ["falls"]
    assert agrees_with_replay(hour)

    feed(worker, hour, FAULT + 48, spoiled, every=7)
    assert [len(gaps) for gaps, _, _ in coverage(worker.status())] == [1, 0, 1]
    assert agrees_with_replay(FAULT + 48)

    feed(worker, FAULT + 48, FAULT + 200, spoiled)
    assert [episodes["uncovered"] > 50 for _, episodes, _ in coverage(worker.status())] == [True, False, True]
    assert agrees_with_replay(FAULT + 200)


def test_the_feeds_owner_is_paged_once_and_the_models_owner_never(store):
    worker = Stepper(store, SEPSIS, FALLS, feeds=OWNED)
    spoiled = range(FAULT, FAULT + 24 * 9)
    feed(worker, 0, FAULT, every=120)
    feed(worker, FAULT, FAULT + 48, spoiled)
    feed(worker, FAULT + 48, spoiled.stop, spoiled, codes=("sepsis", "fall"))
    (alarm,) = worker.outbox("alarms")
    assert [alarm[key] for key in ("kind", "feed", "producers", "cause", "owner")] == [
        "feed_incomplete",
        "outcomes",
        ["North"],
        "rejected",
        "the interface team",
    ]
    assert "patient_id" in alarm["reason"]
    assert all(part in alarm["summary"] for part in (alarm["reason"], "2024-03-11", "`calwatch mend`"))
    assert [hole.codes for hole in state_of(worker).health.holes] == [("sepsis",), ("fall",)]

    actions.acknowledge(worker.redis, worker.config, alarm["alarm_id"], "Kim", "")
    worker.reconfigure(SEPSIS, FALLS)
    feed(worker, spoiled.stop, spoiled.stop + 24 * 7)
    assert steps(worker) == ["raised", "acknowledged", "closed"]
    assert worker.outbox("alarms") == [alarm]


@pytest.mark.parametrize(("days_since", "pages"), [(0, 1), (10, 0)])
def test_a_backlog_pages_only_for_a_hole_that_lasts_and_under_the_same_id(store, days_since, pages):
    spoiled = range(FAULT, FAULT + 48)
    live = Stepper(store, SEPSIS)
    feed(live, 0, spoiled.stop, spoiled, every=48)
    (first,) = alarms(live)

    store.redis.delete(*store.redis.keys(f"{store.group}:*"))
    rebuilt = Stepper(store, SEPSIS)
    end = spoiled.stop + 24 * days_since
    feed(rebuilt, 0, end, spoiled, every=end)
    assert [alarm["alarm_id"] for alarm in alarms(rebuilt)] == [first["alarm_id"]] * pages
    assert len(rebuilt.status()["monitors"][0]["gaps"]) >= 1


def test_nobody_is_paged_while_the_records_that_may_end_the_hole_are_unread(store):
    worker = Stepper(store, SEPSIS, kafka={"max_silence": "1000d"})
    spoiled = range(FAULT, FAULT + 48)
    feed(worker, 0, FAULT, every=120)
    with_the_hole = ward(FAULT, spoiled.stop, spoiled) + heartbeats(spoiled.stop)
    ranges = [worker.write(name, [record for its, record in with_the_hole if its == name]) for name in FEEDS]
    unread = worker.write("treatments", [treated(spoiled.stop + 1, f"q{n}")[1] for n in range(1_500)])
    worker.intake.store(ranges)
    worker.settle()
    assert any(hole.found for hole in state_of(worker).health.holes)
    assert alarms(worker) == []

    worker.intake.store([unread])
    worker.settle()
    assert len(alarms(worker)) == 1


def test_no_monitor_runs_ahead_of_predictions_that_are_unread(store):
    worker = Stepper(store, SEPSIS)
    feed(worker, 0, 120, every=120)
    events = ward(120, 240) + heartbeats(240)
    ranges = [worker.write(name, [record for its, record in events if its == name]) for name in FEEDS]
    worker.intake.store(ranges[1:])
    worker.settle()
    # Those predictions may show a hole in the outcomes from hour 120, which takes episodes from hour 72.
    assert state_of(worker).monitors["sepsis"].closed_through < micros_at(72)

    worker.intake.store(ranges[:1])
    worker.settle()
    assert state_of(worker).monitors["sepsis"].closed_through == micros_at(240 - 49)


def test_a_stalled_feed_is_not_also_paged_as_incomplete_until_it_moves(store):
    worker = Stepper(store, SEPSIS, feeds=OWNED | {"outcomes": OWNED["outcomes"] | {"max_missing": 1}})
    spoiled = range(FAULT, FAULT + 72)
    feed(worker, 0, FAULT + 48, spoiled, every=144)
    with begin(worker.redis, worker.keys) as step:
        topic = step.state.topics["calwatch.outcomes"]
        topic.heard_at = topic.moved_at = time.time() - 10**7
        step.commit()
    worker.reconfigure(SEPSIS, feeds=OWNED)
    worker.settle()
    assert any(hole.found for hole in state_of(worker).health.holes)
    assert [(alarm["kind"], alarm["owner"]) for alarm in worker.outbox("alarms")] == [
        ("feed_stalled", "the interface team")
    ]

    feed(worker, FAULT + 48, spoiled.stop, spoiled)
    assert [alarm.kind for alarm in worker.reader.health().alarms] == ["feed_incomplete"]


def test_records_that_come_after_all_end_the_hole_and_its_alarm_and_leave_its_gap(store):
    worker = Stepper(store, SEPSIS)
    renamed = range(FAULT + 240, FAULT + 312)
    feed(worker, 0, renamed.start, every=120)
    feed(worker, renamed.start, renamed.stop, renamed, spoil=lambda record: record | {"code": "A41"})
    (gap,) = worker.status()["monitors"][0]["gaps"]
    assert (gap["cause"], steps(worker)) == ("code_stopped", ["raised"])

    worker.send(*(event for event in ward(renamed.start, renamed.stop) if event[0] == "outcomes"))
    assert steps(worker) == ["raised", "closed"]
    assert [found["start"] for found in worker.status()["monitors"][0]["gaps"]] == [gap["start"]]


def test_a_hole_that_begins_and_ends_within_one_dump_is_still_told(store):
    worker = Stepper(store, SEPSIS)
    feed(worker, 0, FAULT, every=120)
    feed(worker, FAULT, FAULT + 96, range(FAULT, FAULT + 24), every=96)
    worker.settle()
    (alarm,) = alarms(worker)
    assert alarm["time"] < alarm["end"]
    assert steps(worker) == ["raised"]

    feed(worker, FAULT + 96, FAULT + 100, every=2)
    assert steps(worker) == ["raised", "closed"]


def test_a_model_whose_scores_are_all_rejected_pages_the_feeds_owner_and_not_its_own(store):
    worker = Stepper(store, SEPSIS)
    for day in range(0, 28, 4):
        events = ward(24 * day, 24 * (day + 4))
        if day >= 20:
            events = [(name, record | {"risk": 7} if "risk" in record else record) for name, record in events]
        of_another_model = [predicted(hour, model="other") for hour in range(24 * day, 24 * (day + 4), 2)]
        in_order = sorted(events + of_another_model, key=lambda event: event[1]["time"])
        worker.send(*in_order, *heartbeats(24 * (day + 4)))
    assert "not_watched" in [warning["kind"] for warning in worker.status()["monitors"][0]["warnings"]]
    raised = [(alarm["kind"], alarm["feed"]) for alarm in worker.outbox("alarms")]
    assert raised == [("feed_incomplete", "predictions")]


def test_a_model_that_falls_silent_after_a_few_bad_scores_pages_its_own_owner(store):
    worker = Stepper(store, SEPSIS)
    for day in range(0, 28, 4):
        events = ward(24 * day, 24 * (day + 4))
        if day >= 20:
            events = [(name, record) for name, record in events if name != "predictions"]
        if day == 20:
            events += [predicted(24 * day + 0.1, 7, f"q{number}") for number in range(3)]
        of_another_model = [predicted(hour, model="other") for hour in range(24 * day, 24 * (day + 4), 2)]
        in_order = sorted(events + of_another_model, key=lambda event: event[1]["time"])
        worker.send(*in_order, *heartbeats(24 * (day + 4)))
    assert ("predictions", None) in [(hole.feed, hole.found) for hole in state_of(worker).health.holes]
    assert [alarm["kind"] for alarm in worker.outbox("alarms")] == ["not_watched"]


def test_a_patient_id_that_has_slipped_into_a_rejected_records_producer_is_kept_nowhere(store):
    def shifted(record):
        return record | {"patient_id": "", "producer": f"MRN-90817{record['patient_id'][1:]}"}

    worker = Stepper(store, SEPSIS)
    feed(worker, 0, FAULT, every=120)
    feed(worker, FAULT, FAULT + 48, range(FAULT, FAULT + 48), spoil=shifted)
    (alarm,) = alarms(worker)
    assert "90817" not in json.dumps([alarm, worker.status()])
    assert "90817" not in repr(read_counts(worker.redis, worker.keys))


def test_alertmanager_pages_the_feeds_receiver_with_the_owner_until_the_feed_is_whole(site):
    spoiled = range(FAULT, FAULT + 48)

    def send(first, end):
        events = ward(first, end, spoiled) + heartbeats(end)
        for name in FEEDS:
            site.send_all(name, [record for its_feed, record in events if its_feed == name], 0)

    site.configure([SEPSIS], feeds=OWNED).serve()
    send(0, spoiled.stop)
    (alarm,) = site.read("alarms", at_least=1)
    with monitoring(site) as stack:
        page, *_ = site.eventually(lambda: stack.delivered("CalwatchFeedIncomplete"), "the page")
        assert (page["path"], page["labels"]["alarm_id"]) == ("/feed-page", alarm["alarm_id"])
        assert page["annotations"]["summary"] == alarm["summary"]
        assert page["annotations"]["owner"] == "the interface team"
        assert list(stack.query('max(calwatch_feed_holes{state="found"})').values()) == [1]

        send(spoiled.stop, spoiled.stop + 96)
        site.eventually(lambda: stack.delivered("CalwatchFeedIncomplete", "resolved"), "the page to resolve")
        assert stack.pages("firing") == []
