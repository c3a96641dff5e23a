"""Both commands read Kafka again, and must end where a service that had seen everything would."""

import json
from collections import Counter

import numpy as np
from kafka import TopicPartition

from calwatch.episodes.fates import Fate
from calwatch.episodes.pseudonyms import Pseudonyms
from calwatch.stream.admin.reader import Reader
from calwatch.stream.store.keys import Keys
from tests.command import run
from tests.faults.trial import Trial, differences, rescoring_scenario, yardstick
from tests.results.compare import replayed_results, result_differences, row_differences
from tests.servers.sending import send_events
from tests.upgrades.stored import contents
from tests.ward import (
    at,
    configured,
    followed,
    merged,
    micros_at,
    monitor,
    outcome,
    part_of,
    predicted,
    replayed,
    treated,
)

NEW_KEY = "another key for tests, long enough for real use"


def calwatch(site, *args, status=0):
    return run(*args, "--config", site.config_file, status=status).output


def test_added_monitors_are_filled_as_if_they_had_always_been_there(site, apache_kafka):
    trial, monitors = Trial(site), rescoring_scenario().monitors
    # It reads the same scores as the first, but none of their covariates.
    bare = monitors[2] | {"name": "bare", "covariates": [], "subgroups": []}
    worker = site.configure([bare]).serve()
    trial.send(0.75)
    trial.wait_until_read()
    assert "nothing to fill" in calwatch(site, "fill", "bare", status=2)

    site.configure([*monitors[:2], bare])
    assert "start it first" in calwatch(site, "fill", "sepsis", status=1)
    worker.stop()
    worker.start()
    trial.send(0.8)
    for added in monitors[:2]:
        assert "fill by on call" in calwatch(site, "fill", added["name"], "--by", "on call")
    trial.end()

    def settled():
        """The figures about patients are renewed some time after the last episode has closed."""
        monitors = site.status()["monitors"]
        assert not any(each["episodes"]["open"] for each in monitors)
        without_history = [each | {"history": []} for each in monitors[:2]]
        assert differences(without_history, trial.expected["monitors"][:2]) == []
        return monitors

    filled = site.eventually(settled, "replay's result")
    trial.check_results(trial.config.monitors[:2])
    assert filled[2]["episodes"] == trial.expected["monitors"][2]["episodes"]
    published = site.eventually(
        lambda: [each for each in site.alarms("calibration") if each["monitor"] == "sepsis"]
    )
    assert published == trial.expected["monitors"][0]["alarms"]
    assert site.read("dead_letters") == []


def test_a_new_key_keeps_the_charts_alarms_and_history_and_leaves_no_old_pseudonym(site, apache_kafka):
    trial, old_key = Trial(site), site.config.key
    worker = site.serve()
    trial.send(0.9)
    site.eventually(lambda: site.status()["monitors"][2]["state"] == "alarmed")
    trial.wait_until_read()
    calwatch(site, "ack", "sepsis-fixed", "--by", "on call")
    assert "already in use" in calwatch(site, "rekey", status=2)
    site.configure(rescoring_scenario().monitors, pseudonym_key=NEW_KEY)
    assert "run `calwatch rekey`" in calwatch(site, "check", "--connect", status=2)
    site.eventually(lambda: worker.health()["joining"])
    assert "a worker is running" in calwatch(site, "rekey", status=1)
    worker.stop()

    def old_pseudonyms_stored():
        patients = sorted({record["patient_id"] for _, record in trial.events[: trial.sent]})[::-20]
        stored = b"".join(part for parts in contents(site).values() for part in parts)
        return sum(np.uint64(each).tobytes() in stored for each in Pseudonyms(old_key).of(patients))

    before = json.loads(run("status", "--json", "--config", site.config_file).stdout)["monitors"]
    assert old_pseudonyms_stored() > 50
    said = calwatch(site, "rekey", "--by", "security")
    assert old_pseudonyms_stored() == 0
    kept = json.loads(run("status", "--json", "--config", site.config_file).stdout)["monitors"]
    assert [each["history"].pop()["action"] for each in kept] == ["rekey"] * 3
    assert differences(kept, before) == []
    assert "sepsis: {0:,} of its {0:,} open episodes go on".format(before[0]["episodes"]["open"]) in said

    worker.start()
    trial.end()
    expected = yardstick(rescoring_scenario(), old_key)["monitors"]
    counts = [(each["episodes"], each["positives"]) for each in expected]
    site.eventually(
        lambda: [(each["episodes"], each["positives"]) for each in site.status()["monitors"]] == counts
    )
    assert site.status()["monitors"][2]["alarms"] == expected[2]["alarms"]
    trial.check_results()


def test_both_commands_carry_on_with_patients_whose_scores_are_sealed(site, apache_kafka):
    scores = [predicted(n / 4, (1 + n % 50) / 100, name) for n in range(480) for name in "abc"]
    watched = [monitor(), monitor(outcome={"window": "10h"}, name="short"), followed(name="followed")]

    def send(start, end):
        send_events(site.config, scores[12 * start : 12 * end], micros_at(end))
        site.eventually(lambda: worker.health()["feeds"][0]["clock"] == at(end).replace("+00:00", "Z"))

    worker = site.configure(watched[:1]).serve()
    send(0, 40)
    worker.stop()
    site.configure(watched)
    worker.start()
    for added in watched[1:]:
        calwatch(site, "fill", added["name"])
    send(40, 80)
    worker.stop()
    old = set(site.redis.hkeys(Keys(site.group).chunks))
    site.configure(watched, pseudonym_key=NEW_KEY)
    calwatch(site, "rekey")
    assert old
    assert old.isdisjoint(site.redis.hkeys(Keys(site.group).chunks))
    worker.start()
    send(80, 120)

    def figures(status):
        return [(each["episodes"], each["days_at_risk"]) for each in status["monitors"]]

    expected = figures(replayed(configured(*watched), scores, micros_at(120)))
    site.eventually(lambda: figures(site.status()) == expected)
    expected = replayed_results(site.config, scores, micros_at(120))
    assert result_differences(Reader(site.redis, site.config), site.config.monitors, expected) == []
    assert site.read("dead_letters") == []


def test_a_new_key_leaves_out_the_open_episodes_whose_outcomes_kafka_has_dropped(site, apache_kafka):
    trial = Trial(site)
    worker = site.serve()
    trial.send(0.3)
    trial.wait_until_read()
    worker.stop()
    day = trial.events[trial.sent - 60][1]["time"]
    dropped = [record for record in site.records("outcomes") if json.loads(record.value)["time"] < day]
    site.admin.delete_records(
        {TopicPartition(each.topic, each.partition): each.offset + 1 for each in dropped}
    )
    site.configure(rescoring_scenario().monitors, pseudonym_key=NEW_KEY)
    calwatch(site, "rekey")
    worker.start()
    trial.send(0.4)
    site.eventually(lambda: site.status()["monitors"][1]["episodes"]["uncovered"] > 30)
    assert [[gap["cause"] for gap in each["gaps"]] for each in site.status()["monitors"]] == [["rekeyed"]] * 3


def test_filling_a_monitor_keeps_the_results_that_are_older_than_what_kafka_holds(site, apache_kafka):
    scores = [predicted(3 * n, (1 + n % 50) / 100, f"p{n}") for n in range(400)]
    watched = [monitor(), monitor(name="added")]

    def send(start, end):
        send_events(site.config, scores[start:end], micros_at(3 * end))
        site.eventually(lambda: kept().through >= micros_at(3 * end - 50))

    def kept():
        return Reader(site.redis, site.config).results(site.config.monitors[-1])

    worker = site.configure(watched[:1]).serve()
    send(0, 100)
    worker.stop()
    site.configure(watched)
    worker.start()
    send(100, 400)
    before = kept()
    assert before.whole_from == micros_at(297) + 1

    dropped = [r for r in site.records("predictions") if json.loads(r.value).get("time", "9") < at(900)]
    site.admin.delete_records({TopicPartition(r.topic, r.partition): r.offset + 1 for r in dropped})
    calwatch(site, "fill", "added")
    assert len(before.rows) > 250
    assert row_differences(kept().rows, before.rows) == []
    assert kept().whole_from == before.whole_from


def test_links_hold_through_a_new_key_and_for_a_monitor_that_is_filled(site, apache_kafka):
    def send(events, hours):
        for feed, record in events:
            site.send(feed, record)
        for feed in site.config.kafka.topics.feeds:
            site.send(feed, {"heartbeat": at(hours)})
        site.eventually(
            lambda: all(
                feed["clock"] == at(hours).replace("+00:00", "Z") for feed in worker.health()["feeds"]
            )
        )

    monitors = [monitor(name=name, join_on="encounter") for name in ("first", "added")]
    worker = site.configure(monitors[:1], kafka={"clock": "heartbeat"}).serve()
    scores = [predicted(0, patient=each, encounter_id="stay") for each in ("a", "temporary")]
    send([*scores, part_of(1, "icu", "stay"), merged(1, "own", "temporary")], 2)
    worker.stop()
    site.configure(monitors, pseudonym_key=NEW_KEY, kafka={"clock": "heartbeat"})
    calwatch(site, "rekey")
    worker.start()
    calwatch(site, "fill", "added")
    send([treated(3, encounter_id="icu"), outcome(9, "own")], 100)
    site.eventually(
        lambda: (
            [(each["episodes"]["treated"], each["positives"]) for each in site.status()["monitors"]]
            == [(1, 1)] * 2
        )
    )


def test_a_new_key_loses_no_result_in_silence_when_kafka_has_dropped_the_scores(site, apache_kafka):
    stays = [predicted(hour, patient=name) for hour in range(0, 100, 10) for name in ("open", "treated")]
    events = [*stays, treated(75, "treated"), predicted(80, patient="gone"), predicted(99, patient="new")]
    watched = [monitor(), followed(name="followed")]

    def kept():
        return [Reader(site.redis, site.config).results(each) for each in site.config.monitors]

    worker = site.configure(watched).serve()
    send_events(site.config, sorted(events, key=lambda event: event[1]["time"]), micros_at(100))
    site.eventually(
        lambda: [len(each.rows) for each in kept()] == [4, 3] and kept()[1].through > micros_at(90)
    )
    worker.stop()
    dropped = [r for r in site.records("predictions") if json.loads(r.value).get("time", "9") < at(85)]
    site.admin.delete_records({TopicPartition(r.topic, r.partition): r.offset + 1 for r in dropped})
    site.configure(watched, pseudonym_key=NEW_KEY)
    calwatch(site, "rekey")
    worker.start()
    send_events(site.config, [], micros_at(300))
    site.eventually(lambda: min(each.through for each in kept()) > micros_at(200))

    windows, stays = kept()
    found = Counter(zip(stays.rows.opened.tolist(), stays.rows.fate.tolist(), strict=True))
    assert found[micros_at(0), Fate.treated] == found[micros_at(0), Fate.uncovered] == 1
    assert found[micros_at(80), Fate.uncovered] == 1
    assert stays.rows.is_final.all()
    (lost,) = windows.interruptions
    assert micros_at(80) not in windows.rows.opened
    assert (lost.cause, lost.after < micros_at(80) <= lost.through) == ("lost", True)
