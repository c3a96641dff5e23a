"""An error in any stage of the service's work on one monitor fails it, says so, and changes no other."""

import json
import re
import secrets
from functools import cache
from itertools import pairwise
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from calwatch.episodes.continuous.following import Following
from calwatch.episodes.fixed import join, openers
from calwatch.events.status import Status
from calwatch.stream.admin import actions
from calwatch.stream.store.monitors import MonitorStore
from calwatch.web import figures, metrics
from calwatch.web.report import render_overview, render_report
from calwatch.wording import terminal
from tests.monitoring.clinics import from_day, visits
from tests.monitoring.containment.planting import (
    ANYWHERE,
    DAYS,
    EVENTS,
    MONITORS,
    NAMES,
    SECRET,
    errors,
    others,
    planted,
    quick,
    sections,
)
from tests.stream.stepper import Stepper
from tests.ward import at, merged

pytestmark = pytest.mark.fails_a_monitor

IN_THE_SERVICE = ANYWHERE | {"charting: loading": (MonitorStore, "take")}
# The two kinds of follow-up share no join, so each of these places comes with a monitor that reaches it.
IN_THE_SERVICES_JOIN = {
    "closing windows": ((join, "join_openers"), "decayed"),
    "opening, closing and compacting windows": ((openers, "find_openers"), "decayed"),
    "following": ((Following, "__init__"), "followed"),
}


def serve(redis, cuts=(0.3, 0.6)):
    """Feed a new installation in a few steps, and start its worker again before each."""
    worker = Stepper(SimpleNamespace(redis=redis, group=f"contained-{secrets.token_hex(4)}"), *MONITORS)
    for start, end in pairwise([0, *sorted(cuts), 1]):
        worker.reconfigure(*MONITORS)
        worker.send(*EVENTS[round(start * len(EVENTS)) : round(end * len(EVENTS))])
    worker.beat(24 * DAYS)
    return worker


@pytest.fixture(scope="module")
def service(redis_server):
    redis = redis_server.client()

    @cache
    def undisturbed():
        worker = serve(redis)
        return worker.status()["monitors"], worker.outbox("alarms")

    yield SimpleNamespace(redis=redis, undisturbed=undisturbed)
    redis.delete(*redis.keys("contained-*"))


@pytest.mark.parametrize("stage", IN_THE_SERVICE)
@quick
@given(victim=st.sampled_from(NAMES), error=errors, spared=st.integers(0, 1))
def test_the_service_pages_once_and_goes_on_with_the_other_monitors(service, stage, victim, error, spared):
    expected_monitors, expected_alarms = service.undisturbed()
    with planted(IN_THE_SERVICE[stage], victim, error, spared) as raised:
        worker = serve(service.redis)
        monitors, alarms = worker.status()["monitors"], worker.outbox("alarms")
    assert raised
    assert others(monitors, victim) == others(expected_monitors, victim)
    assert others(alarms, victim, "monitor") == others(expected_alarms, victim, "monitor")

    (failure,) = (alarm for alarm in alarms if alarm["kind"] == "monitor_failed")
    failed = monitors[NAMES.index(victim)]
    assert (failure["monitor"], failed["verdict"]["kind"]) == (victim, "failed")
    assert error.__name__ in failure["summary"]
    assert failed["error"] in failure["summary"]
    assert SECRET not in json.dumps([monitors, alarms])
    assert "FAILED" in " ".join(
        terminal.verdict_lines(Status(monitors=monitors).monitors[NAMES.index(victim)])
    )


@pytest.mark.parametrize("stage", IN_THE_SERVICES_JOIN)
def test_a_monitor_whose_join_fails_holds_up_neither_the_others_nor_pruning(service, stage):
    expected_monitors, expected_alarms = service.undisturbed()
    place, victim = IN_THE_SERVICES_JOIN[stage]
    with planted(place, victim):
        worker = serve(service.redis)
        monitors, alarms = worker.status()["monitors"], worker.outbox("alarms")
        worker.beat(24 * (DAYS + 100))
    assert others(monitors, victim) == others(expected_monitors, victim)
    assert others(alarms, victim, "monitor") == others(expected_alarms, victim, "monitor")
    assert [alarm["monitor"] for alarm in alarms if alarm["kind"] == "monitor_failed"] == [victim]
    assert monitors[NAMES.index(victim)]["verdict"]["kind"] == "failed"
    assert not worker.redis.exists(worker.keys.patients)


@pytest.mark.parametrize("arrival", ["score", "merge"])
@pytest.mark.parametrize("stage", IN_THE_SERVICES_JOIN)
def test_a_late_arrival_that_fails_one_monitors_join_is_taken_in(service, stage, arrival):
    place, victim = IN_THE_SERVICES_JOIN[stage]
    scores = [record for feed, record in EVENTS if feed == "predictions" and record["model"] == victim]
    first, second = scores[-2:]
    late = {
        "score": ("predictions", first | {"patient_id": "new", "time": at(24 * (DAYS - 9))}),
        "merge": merged(24 * DAYS, first["patient_id"], second["patient_id"]),
    }
    worker = serve(service.redis)
    with planted(place, victim):
        worker.send(late[arrival])
    assert not worker.redis.llen(worker.keys.inbox)
    assert [each["name"] for each in worker.status()["monitors"] if each["error"]] == [victim]


def test_a_chart_that_stops_pages_although_a_lesser_failure_has_been_acknowledged(service):
    worker = Stepper(SimpleNamespace(redis=service.redis, group="contained-worse"), *MONITORS)
    with planted(ANYWHERE["reviewing: judging scores"], "stopped"):
        worker.send(*EVENTS[:500])
    (lesser,) = actions.acknowledge(worker.redis, worker.config, "stopped", "on call", "")
    with planted(ANYWHERE["charting: the episodes"], "stopped"):
        worker.send(*EVENTS[500:1_000])
    (worse,) = worker.reader.health().alarms_of("stopped")
    assert (worse.alarm_id != lesser.alarm_id, worse.acknowledged) == (True, None)
    assert worker.status()["monitors"][1]["error"].startswith("its episodes could not be charted")


def test_the_same_failure_on_the_same_events_has_the_same_id(service):
    def alarms():
        with planted(ANYWHERE["charting: the episodes"], "stopped", spared=1):
            return serve(service.redis).outbox("alarms")

    first, second = alarms(), alarms()
    assert "monitor_failed" in [alarm["kind"] for alarm in first]
    assert first == second


def test_scores_that_could_not_be_counted_never_read_as_a_silent_model(service):
    with planted(ANYWHERE["reviewing: counting scores"], "decayed", spared=2):
        worker = serve(service.redis)
    actions.restart(worker.redis, worker.config, worker.config.monitors[0], "on call", "", None)
    worker.beat(24 * DAYS + 1)
    kinds = {alarm["kind"] for alarm in worker.outbox("alarms") if alarm["monitor"] == "decayed"}
    assert kinds == {"calibration", "monitor_failed"}
    assert worker.reader.health().alarms_of("decayed") == []


def test_explain_answers_for_the_other_monitors_and_names_the_one_that_failed(service):
    worker, failures = serve(service.redis), {}
    expected = worker.reader.explain("decayed-590")
    worker.redis.set(worker.keys.checkpoint("stopped"), b"damaged")
    worker.reconfigure(*MONITORS)
    assert worker.reader.explain("decayed-590", failures.__setitem__) == expected != []
    assert list(failures) == ["stopped"]


def test_a_failure_outside_the_chart_hides_no_calibration_alarm(service):
    with planted(ANYWHERE["reviewing: levels"], "decayed"):
        worker = serve(service.redis)
    decayed = worker.status()["monitors"][0]
    assert (decayed["state"], decayed["alarms"]) == ("alarmed", service.undisturbed()[0][0]["alarms"])
    assert decayed["verdict"]["context"][0].startswith(
        "Its calibration alarm is still raised. Under-predicts"
    )
    raised = {alarm.kind for alarm in worker.reader.health().alarms_of("decayed")}
    assert raised == {"calibration", "monitor_failed"}


@pytest.mark.parametrize("stage", ["charting: the episodes", "reviewing: judging scores"])
def test_a_restart_ends_a_failure_and_one_that_comes_back_pages_again(service, stage):
    def restart_and_go_on(day):
        actions.restart(worker.redis, worker.config, worker.config.monitors[2], "on call", "", None)
        worker.send(*visits(day + 5, 6, model="followed", seed=day, spoil=from_day(0, lambda _: None, day)))
        worker.beat(24 * (day + 5))
        return [alarm["alarm_id"] for alarm in worker.outbox("alarms") if alarm["kind"] == "monitor_failed"]

    with planted(ANYWHERE[stage], "followed"):
        worker = serve(service.redis)
        pages = restart_and_go_on(DAYS)
    assert len(set(pages)) == 2
    assert restart_and_go_on(DAYS + 5) == pages
    assert worker.status()["monitors"][2]["state"] == "baseline"
    assert worker.reader.health().alarms_of("followed") == []


@pytest.mark.parametrize("key", ["checkpoint", "status"])
def test_damage_to_what_is_stored_of_one_monitor_stops_no_other(service, key):
    worker = Stepper(SimpleNamespace(redis=service.redis, group=f"contained-{key}"), *MONITORS)
    worker.send(*EVENTS[: len(EVENTS) // 2])
    worker.redis.set(getattr(worker.keys, key)("stopped"), b"damaged")
    worker.reconfigure(*MONITORS)
    assert worker.status()["monitors"][0]["error"] is None
    worker.beat(0)
    worker.send(*EVENTS[len(EVENTS) // 2 :])
    worker.beat(24 * DAYS)
    monitors = worker.status()["monitors"]
    assert others(monitors, "stopped") == others(service.undisturbed()[0], "stopped")
    assert monitors[1]["state"] == "failed"
    assert "monitor_failed" in [alarm.kind for alarm in worker.reader.health().alarms_of("stopped")]


@pytest.mark.parametrize("victim", NAMES)
def test_a_monitor_that_cannot_be_drawn_takes_no_other_off_the_page_or_the_metrics(service, victim):
    worker = serve(service.redis)
    whole, health, config = worker.reader.status(charts=True), worker.reader.health(), worker.config

    def series(text):
        return [line for line in text.splitlines() if 'monitor="' in line and f'"{victim}"' not in line]

    expected = sections(render_report(whole, config, health=health))
    expected_series = series(metrics.render_metrics(whole, health, config))
    with planted((figures, "control_charts"), victim), planted((metrics, "_counts"), victim):
        drawn = sections(render_report(whole, config, health=health))
        scraped = metrics.render_metrics(whole, health, config)
        assert all(name in render_overview(whole, config, health) for name in NAMES)
    assert {name for name in NAMES if drawn[name] != expected[name]} == {victim}
    assert "its figures could not be shown (ValueError at " in drawn[victim]
    assert whole.monitors[NAMES.index(victim)].verdict.sentence in drawn[victim]
    assert series(scraped) == expected_series
    assert re.search(f'calwatch_verdict_info{{kind="failed",monitor="{victim}"', scraped)
