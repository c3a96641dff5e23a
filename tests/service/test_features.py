"""The service keeps, counts, judges and diagnoses features as `replay` does."""

import json
import random
from itertools import groupby

import pytest

from calwatch.config.service import RedisSettings
from calwatch.stream.admin import actions
from calwatch.stream.admin.reader import Reader
from calwatch.stream.connections import connect_redis
from tests.faults.trial import differences, wait_until_read
from tests.results.compare import replayed_results, result_differences, unlike_replay
from tests.security.documented import REDIS_RULE
from tests.servers.sending import send_events
from tests.stream.admin.topics import MendedStepper
from tests.stream.features.ward import (
    admissions,
    as_sums,
    between,
    live_through,
    replayed_sums,
    shifts,
    stored_sums,
    watching,
)
from tests.stream.stepper import Stepper
from tests.ward import at, followed, merged, micros_at, monitor, predicted, replayed

BLANK_FROM = 100
DAYS = 125


@pytest.fixture(scope="module")
def ward():
    return admissions(DAYS, BLANK_FROM)


def corrected(event, **changes):
    feed, record = event
    return feed, record | {"recorded_at": at(24 * DAYS)} | changes


def unlike(worker, events, day):
    """Describe how the status and the results differ from those of `replay`, at the start of a day."""
    known = between(events, 0, day)
    now = micros_at(24 * day)
    return differences(worker.status(), replayed(worker.config, known, now)) + unlike_replay(
        worker, known, now
    )


@pytest.mark.parametrize("kind", [monitor, followed])
def test_the_warning_the_alarm_and_its_diagnosis_are_those_of_replay_whatever_the_batches(store, ward, kind):
    rng = random.Random(0)
    scores = [event for event in ward if event[0] == "predictions"]
    extras = rng.sample(scores, 300)
    extras += [corrected(event, retracted=True) for event in rng.sample(scores, 100)]
    extras += [
        corrected(event, covariates=event[1]["covariates"] | {"pulse": 70})
        for event in rng.sample(scores, 100)
    ]
    events = ward + extras
    worker = Stepper(store, watching(kind))

    day = 0
    for end in (BLANK_FROM - 20, BLANK_FROM, BLANK_FROM + 1, BLANK_FROM + 3, BLANK_FROM + 10, DAYS):
        sent = between(ward, day, end)
        # The copies and corrections come to a new worker, before the clocks allow their episodes to close.
        worker.send(*(event for event in sent if event[0] == "predictions"))
        worker.reconfigure(watching(kind))
        worker.send(*between(extras, day, end))
        worker.send(*(event for event in sent if event[0] != "predictions"))
        worker.beat(24 * end)
        day = end
        if day == BLANK_FROM:
            assert shifts(worker) == []
        if day == BLANK_FROM + 3:
            (message,) = shifts(worker)
            assert "lactate" in message.lower()
            assert unlike(worker, events, day) == []

    assert unlike(worker, events, DAYS) == []
    assert stored_sums(worker, DAYS) == replayed_sums(worker.config, between(events, 0, DAYS), DAYS)
    (page,) = [alarm for alarm in worker.outbox("alarms") if alarm["kind"] == "calibration"]
    assert [page] == worker.status()["monitors"][0]["alarms"]
    lead = page["diagnosis"]["findings"][0]
    assert (lead["feature"], lead["what"], lead["group"]) == ("lactate", "blank", "C")
    assert not worker.outbox("dead_letters")


def long_stay(rng, patient):
    """Scores every half hour for days, with copies and corrections. Each comes after the hour it is sent."""
    start = rng.uniform(0, 60)
    inputs = {}
    for number in range(rng.randrange(20, 200)):
        hour = start + number / 2
        if rng.random() < 0.1 or not inputs:
            inputs = {"lactate": rng.choice([None, rng.random()]), "admitted_from": rng.choice(["a", "b"])}
        logged = inputs | {"pulse": rng.randrange(60, 120), "unit": rng.choice("AB")}
        named = {"event_id": f"{patient} {number}"} if int(patient) % 3 else {}
        score = predicted(hour, rng.random() / 2, patient, covariates=logged, **named)
        yield hour + rng.choice([0, 0, 0, 2]), score
        others = [
            score,
            corrected(score, retracted=True),
            corrected(score, covariates=logged | {"pulse": 200}),
            corrected(score, covariates={"unit": logged["unit"]}),
            corrected(score, patient_id="1", recorded_at=at(24 * DAYS + 1)),
        ]
        # Those of a first score matter most, since they change the features of a result.
        yield from ((hour + 2, each) for each in others if rng.random() < (0.02 if number else 0.3))
    if rng.random() < 0.3:
        early = predicted(start - 0.5, 0.1, f"{patient} before", covariates={"pulse": 55})
        yield from ((start, early), (start + 1, merged(start + 1, patient, f"{patient} before")))


@pytest.mark.parametrize("seed", range(2))
def test_long_stays_that_are_sealed_corrected_merged_and_pruned_keep_the_features_of_replay(store, seed):
    rng = random.Random(seed)
    watched = [
        watching(monitor, outcome={"window": "12h"}, grace="5h"),
        watching(followed, outcome={"window": "12h"}, grace="5h", name="followed", features="all"),
    ]
    sent = sorted((each for n in range(20) for each in long_stay(rng, str(n))), key=lambda each: each[0])
    worker = Stepper(store, *watched, redis={"retention": "2d"})
    has_sealed = False
    for hour, own in groupby(sent, lambda each: each[0] // 3 * 3 + 3):
        worker.send(*(event for _, event in own))
        worker.beat(hour - 1)
        has_sealed |= bool(worker.redis.exists(worker.keys.chunks))
    worker.beat(400)

    events = [event for _, event in sent]
    assert has_sealed
    assert not worker.outbox("dead_letters")
    assert unlike_replay(worker, events, micros_at(400)) == []
    for place in range(2):
        assert stored_sums(worker, 10, place) == replayed_sums(worker.config, events, 10, place) != {}


def test_mend_gives_added_features_the_past_that_kafka_holds_with_the_documented_rights(
    store, make_redis, ward, monkeypatch
):
    server = make_redis()
    rule = REDIS_RULE.replace("PASSWORD", "pw").replace("~calwatch:", f"~{store.group}:")
    server.client().execute_command("ACL", "SETUSER", "calwatch", *rule.split())
    store.redis = connect_redis(RedisSettings(url=server.url, username="calwatch", password="pw"))
    end = BLANK_FROM + 5
    worker = MendedStepper(store, watching(features=[]))
    live_through(worker, ward, 0, BLANK_FROM)
    worker.reconfigure(watching())
    live_through(worker, ward, BLANK_FROM, end - 1)
    assert shifts(worker) == []

    (report,) = worker.mend(monkeypatch, "sepsis", meanwhile=lambda: live_through(worker, ward, end - 1, end))
    worker.beat(24 * end)
    assert report.is_changed
    assert len(shifts(worker)) == 1
    assert [found for found in unlike(worker, ward, end) if ".history" not in found] == []
    assert stored_sums(worker, end) == replayed_sums(worker.config, between(ward, 0, end), end)

    actions.restart(worker.redis, worker.config, worker.config.monitors[0], "on call", "", None)
    worker.reconfigure(watching(features="all"))
    worker.reconfigure(watching(features=[]))
    assert not server.client().keys("*:feature-*")


def test_through_kafka_a_blank_lactate_in_one_unit_is_warned_of_and_named_even_after_fill_and_rekey(
    site, apache_kafka
):
    blank_from = 42
    ward = admissions(blank_from + 8, blank_from)

    def live_until(first_day, end_day):
        send_events(site.config, between(ward, first_day, end_day), micros_at(24 * end_day))
        wait_until_read(site, site.config)

    def warnings_of_features(place):
        warnings = worker.status()["monitors"][place]["warnings"]
        return [warning["message"] for warning in warnings if warning["kind"] == "features_shifted"]

    # A long grace lets many events be sent at once.
    watched = [watching(grace="2d"), watching(name="added", features="all", grace="2d")]
    worker = site.configure(watched[:1]).serve()
    live_until(0, blank_from + 3)
    (message,) = site.eventually(lambda: warnings_of_features(0), "the warning")
    assert "lactate" in message.lower()
    metrics = worker.get("/metrics").text.splitlines()
    assert [line for line in metrics if 'kind="features_shifted"' in line and line.endswith(" 1.0")]
    (diagnosis,) = json.loads(site.run("diagnose", "sepsis", "--json").stdout)["monitors"]
    lead = diagnosis["findings"][0]
    assert (lead["feature"], lead["what"], lead["by"], lead["group"]) == ("lactate", "blank", "unit", "C")

    worker.stop()
    worker = site.configure(watched).serve()
    site.run("fill", "added")
    assert site.eventually(lambda: warnings_of_features(1), "the filled monitor's warning")
    worker.stop()
    site.configure(watched, pseudonym_key="another key for tests, long enough for real use")
    site.run("rekey")
    worker = site.serve()
    end = blank_from + 8
    live_until(blank_from + 3, end)

    config = site.config
    reader = Reader(site.redis, config)
    known = between(ward, 0, end)
    expected = replayed_results(config, known, micros_at(24 * end))

    def has_the_results_of_replay():
        assert result_differences(reader, config.monitors, expected) == []
        return True

    site.eventually(has_the_results_of_replay, "replay's results")
    for place, each in enumerate(config.monitors):
        assert as_sums(reader.running(each)[1].features, end) == replayed_sums(config, known, end, place)
