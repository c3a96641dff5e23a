"""A model that never changes, on feeds with holes that would read as drift."""

import json
from dataclasses import replace
from functools import cache

import pytest
from kafka import TopicPartition

from calwatch.simulation import hospital
from calwatch.stream.admin.reader import Reader
from calwatch.stream.store.keys import Keys
from tests.faults.trial import END, PRODUCERS, Scenario, Trial, wait_for_status
from tests.results.compare import replayed_results, row_differences
from tests.servers.sending import send_events
from tests.ward import configured, replayed

pytestmark = pytest.mark.usefixtures("apache_kafka")


@cache
def sound():
    pathways = [replace(pathway, decay=1.0) for pathway in hospital.PATHWAYS]
    monitors = [each | {"chart": {"batch": "10d"}} for each in hospital.monitors()]
    return Scenario(monitors, list(hospital.events(6_000, pathways=pathways, producers=PRODUCERS)))


def alarms_in(status):
    return [alarm for monitor in status["monitors"] for alarm in monitor["alarms"]]


def fates(status):
    return [monitor["episodes"] for monitor in status["monitors"]]


def if_trusted(events):
    """What these events lead to if nothing is known of their producers and every feed is taken as whole."""
    feeds = {feed: {"complete_from": "2000-01-01"} for feed in ("treatments", "outcomes")}
    anonymous = [(feed, {**record, "producer": None}) for feed, record in events]
    return replayed(configured(*sound().monitors, feeds=feeds), anonymous, END)


def send(site, events, as_of=None):
    send_events(site.config, events, as_of)


@pytest.mark.parametrize("feed", ["outcomes", "treatments"])
def test_a_first_start_leaves_out_what_a_shorter_retention_no_longer_covers(site, feed):
    site.configure(sound().monitors)
    send(site, sound().events, END)
    dropped = [r for r in site.records(feed) if json.loads(r.value).get("time", "9") < "2024-07"]
    site.admin.delete_records({TopicPartition(r.topic, r.partition): r.offset + 1 for r in dropped})
    kept = [event for event in sound().events if event[0] != feed or event[1]["time"] >= "2024-07"]
    assert fates(if_trusted(kept)) != fates(if_trusted(sound().events))
    assert feed == "treatments" or alarms_in(if_trusted(kept))

    said = site.run("check", "--connect").stdout
    site.serve()
    site.eventually(lambda: all(m["time"] and not m["episodes"]["open"] for m in site.status()["monitors"]))
    status = site.status()
    (gap,) = status["monitors"][1]["gaps"]
    assert (gap["feed"], gap["cause"], gap["start"], gap["end"][:7]) == (feed, "retention", None, "2024-07")
    assert gap["message"] in said
    assert gap["message"] in site.run("status").stdout
    # Every episode that counts is as it would be had nothing been dropped.
    whole = replayed(
        site.configure(sound().monitors, feeds={feed: {"complete_from": gap["end"]}}).config,
        sound().events,
        END,
    )
    assert fates(status) == fates(whole)
    assert [m["chart"] for m in status["monitors"]] == [m["chart"] for m in whole["monitors"]]
    expected = replayed_results(site.config, sound().events, END)
    for monitor in site.config.monitors:
        found = Reader(site.redis, site.config).results(monitor).rows
        assert row_differences(found, expected[monitor.name].rows, ["opened", "fate", "first_risk"]) == []
    assert site.read("alarms") == []


def test_a_feed_that_is_switched_on_later_counts_from_then_as_in_replay(site):
    events = [event for event in sound().events if event[0] != "outcomes" or event[1]["time"] >= "2024-05"]
    assert alarms_in(if_trusted(events))
    worker = site.configure(sound().monitors).serve()
    first = next(place for place, event in enumerate(events) if event[0] == "outcomes") + 1
    send(site, events[:first])
    site.eventually(lambda: "more of it must come" in (site.status()["monitors"][0]["waiting"] or ""))
    assert all(monitor["time"] is None for monitor in site.status()["monitors"])
    send(site, events[first:], END)
    expected = replayed(site.config, events, END)
    wait_for_status(site, expected)
    assert [gap["cause"] for gap in expected["monitors"][0]["gaps"]] == ["late_start"]
    assert "began only at 2024-05-01" in worker.get("/monitor?name=sepsis").text
    assert site.read("alarms") == []


@pytest.mark.parametrize("then", ["sends what it missed", "goes on without it"])
def test_one_silent_hospital_of_three_holds_the_clock_and_is_named(site, then):
    def is_missed(event):
        return (
            event[0] == "outcomes"
            and event[1]["producer"] == "south"
            and "2025-01-10" < event[1]["time"] < "2025-01-20"
        )

    early = [event for event in sound().events if event[1]["time"] < "2025-01-20"]
    later = sound().events[len(early) :]
    worker = site.configure(sound().monitors, kafka={"max_silence": "3s"}).serve()
    send(site, [event for event in early if not is_missed(event)])

    def named():
        # The others go on, with heartbeats that speak for the whole feed.
        beats.append(f"2025-01-20T00:00:{len(beats) // 1000:02}.{len(beats) % 1000:03}Z")
        site.send("outcomes", {"heartbeat": beats[-1]})
        return [alarm for alarm in site.alarms("feed_stalled") if alarm["producers"]]

    beats = []
    (alarm,) = site.eventually(named)
    assert (alarm["feed"], alarm["producers"]) == ("outcomes", ["south"])
    assert "producer south" in alarm["summary"]
    assert alarm["time"] < "2025-01-12"
    assert "the clock waits for producer south" in site.run("status").stdout

    missed = list(filter(is_missed, early))
    events = (
        sound().events if then == "sends what it missed" else [e for e in sound().events if not is_missed(e)]
    )
    send(site, missed * (then == "sends what it missed") + later, END)
    expected = replayed(site.config, events, END)
    wait_for_status(site, expected)
    assert [bool(m["episodes"]["uncovered"]) for m in expected["monitors"]] == [
        then != "sends what it missed"
    ] * 2
    assert (site.alarms("calibration"), worker.health()["feeds"][2]["late"]) == ([], 0)


@pytest.mark.parametrize("worker_is", ["running", "stopped"])
def test_a_topic_that_is_made_anew_and_filled_again_loses_nothing(site, worker_is):
    trial = Trial(site)
    worker = site.serve()
    trial.send(0.3)
    trial.wait_until_read()
    # Only records from well before the clock show that everything is being sent again.
    site.eventually(lambda: (worker.health()["feeds"][2]["clock"] or "") > "2024-06")
    if worker_is == "stopped":
        worker.stop()
    site.remake_topic("outcomes", 4)
    trial.resend("outcomes")
    trial.send(0.8)
    if worker_is == "stopped":
        assert "was made anew" in site.run("check", "--connect").stdout
        worker.start()
    trial.finish()
    assert "the topic was made anew" in worker.log
    assert site.alarms("records_lost") == []


def test_a_topic_that_is_made_anew_and_has_passed_the_stored_offsets_is_read_whole(site):
    worker = site.configure(sound().monitors).serve()
    before, lost, after = (
        [event for event in sound().events if start <= event[1]["time"] < end]
        for start, end in (("2024", "2024-06"), ("2024-06", "2024-08"), ("2024-08", "2026"))
    )
    send(site, before)
    site.eventually(lambda: sum(feed["events"] for feed in worker.health()["feeds"]) == len(before))
    site.eventually(lambda: (worker.health()["feeds"][2]["clock"] or "") > "2024-05-30")
    worker.stop()
    send(site, lost)
    site.remake_topic("outcomes", 5)
    send(site, after, END)
    worker.start()
    (alarm,) = site.eventually(lambda: site.alarms("records_lost"))
    assert "was made anew after 2024-05-31" in alarm["summary"]
    site.eventually(lambda: not any(monitor["episodes"]["open"] for monitor in site.status()["monitors"]))
    assert worker.health()["feeds"][2]["events"] == sum(feed == "outcomes" for feed, _ in before + after)
    assert all(monitor["episodes"]["uncovered"] > 400 for monitor in site.status()["monitors"])
    assert alarms_in(if_trusted(before + [event for event in lost if event[0] != "outcomes"] + after))
    assert site.alarms("calibration") == []


def test_records_of_a_deleted_topic_that_outlast_redis_do_not_make_the_new_one_look_cut(
    make_site, make_redis
):
    site = make_site(store=make_redis(), partitions=(1, 1, 1))
    trial, keys = Trial(site), Keys(site.group)
    worker = site.serve()
    site.send_all("outcomes", [b'{"heartbeat": "2000-01-01T00:00:00Z"}'] * 200)
    trial.wait_until_read()
    # The worker reads the partition again from its start, and is left holding the records.
    site.redis.config_set("maxmemory", 1)
    site.redis.delete(keys.offset(site.topics["outcomes"], 0))
    site.eventually(lambda: "cannot store events" in worker.log)

    site.remake_topic("outcomes", 1)
    at_once = site.redis.pipeline(transaction=False)
    at_once.flushall().config_set("maxmemory", 0).set(
        keys.lease, "a leader that has died", px=3_000
    ).execute()
    site.eventually(lambda: site.redis.exists(keys.limits), "the new leader's first look")
    trial.end()
    trial.wait_until_read()
    assert "Kafka has lost records" not in worker.log
    trial.check()
