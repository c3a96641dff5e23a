"""A routine change never erases anything."""

import pytest
from redis.exceptions import ConnectionError as RedisConnectionError

from calwatch.monitoring.scores.history import ScoreHistory
from calwatch.stream.admin import actions
from calwatch.stream.admin.preview import monitor_notes
from calwatch.stream.store.configuration import check_compatible
from tests.monitoring.clinics import from_day, kinds, times, visits, watching
from tests.stream.stepper import Stepper
from tests.ward import at

EVENTS = visits(130, spoil=from_day(40, times(3))) + visits(130, 5, model="falls", seed=1)
ONE_MORE_CODE = watching(outcome={"codes": ["sepsis-onset", "septic-shock"]})
FALLS = watching("falls")


@pytest.fixture
def worker(store):
    """The first of its two monitors has an alarm."""
    worker = Stepper(store, watching(), FALLS)
    worker.send(*(event for event in EVENTS if event[1]["time"] < at(24 * 90)))
    assert monitor_of(worker)["state"] == "alarmed"
    return worker


def monitor_of(worker, name="sepsis"):
    return next((each for each in worker.status()["monitors"] if each["name"] == name), None)


def restart(worker, *monitors):
    config = worker.configuration(*monitors) if monitors else worker.config
    return actions.restart(worker.redis, config, config.monitor("sepsis"), "on call", "", None)


def go_on(worker):
    worker.send(*(event for event in EVENTS if event[1]["time"] >= at(24 * 90)))


def test_adding_a_code_keeps_the_alarm_and_its_acknowledgement_until_a_person_closes_it(worker):
    actions.acknowledge(worker.redis, worker.config, "sepsis", "on call", "")
    (alarm,) = monitor_of(worker)["alarms"]
    said = monitor_of(worker)["verdict"]["sentence"]
    restart(worker, ONE_MORE_CODE, FALLS)
    worker.reconfigure(ONE_MORE_CODE, FALLS)
    go_on(worker)
    status = monitor_of(worker)
    assert (status["state"], status["alarms"], status["period"]) == ("alarmed", [alarm], 2)
    ended = said.replace(" since ", " from ").replace(", counting", " to 27 May 2024, counting")
    assert status["verdict"]["sentence"] == ended
    assert "raised under earlier settings" in status["verdict"]["context"][0]
    ack, change = status["history"]
    assert ack["alarm_id"] == change["alarm_id"] == alarm["alarm_id"]
    assert change["changes"] == ['outcome.codes from ["sepsis-onset"] to ["sepsis-onset", "septic-shock"]']
    restart(worker)
    assert monitor_of(worker)["state"] == "baseline"


def test_a_refused_change_leaves_that_monitor_and_the_others_at_work(worker):
    before = [monitor_of(worker, name)["episodes"]["monitored"] for name in ("sepsis", "falls")]
    worker.reconfigure(ONE_MORE_CODE, FALLS)
    go_on(worker)
    sepsis, falls = worker.status()["monitors"]
    assert sepsis["episodes"]["monitored"] > before[0] and falls["episodes"]["monitored"] > before[1]
    assert (sepsis["state"], kinds(sepsis)[-1], kinds(falls)) == ("alarmed", "change_refused", [])
    worker.reconfigure(watching(), FALLS)
    assert "change_refused" not in kinds(monitor_of(worker))


def test_renaming_a_monitor_keeps_the_old_one_until_its_alarm_is_closed(worker):
    renamed = ONE_MORE_CODE | {"name": "sepsis-2"}
    worker.reconfigure(renamed, FALLS)
    assert monitor_of(worker)["state"] == "alarmed"
    restart(worker)
    worker.reconfigure(renamed, FALLS)
    assert monitor_of(worker) is None


def test_an_owner_and_a_threshold_take_effect_at_once_and_are_recorded(worker):
    before = monitor_of(worker)
    worker.reconfigure(watching(owner="Ward 5", threshold=0.2), FALLS)
    worker.settle()
    status = monitor_of(worker)
    assert (status["chart"], status["state"]) == (before["chart"], "alarmed")
    assert (status["verdict"]["owner"], len(status["measures"])) == ("Ward 5", 2)
    (action,) = status["history"]
    assert action["changes"] == ["threshold from null to 0.2", 'owner from null to "Ward 5"']


def test_the_preview_says_what_a_file_will_do_to_each_monitor(worker):
    def preview(*monitors):
        return list(
            monitor_notes(worker.redis, check_compatible(worker.redis, worker.configuration(*monitors)))
        )

    assert preview(watching(), FALLS) == ["These go on unchanged: sepsis, falls."]
    refused, new, removed = preview(ONE_MORE_CODE, watching("death"))
    assert refused == "Monitor sepsis goes on as it was, since its change is refused. Its alarm stays raised."
    assert new.startswith("Monitor death is new")
    assert removed.startswith("Monitor falls is removed")
    assert preview(watching(), watching("falls", grace="2h"))[0].endswith('changes grace from "1h" to "2h".')


def test_a_restart_takes_a_shift_in_the_scores_as_meant(store):
    worker = Stepper(store, watching())
    worker.send(*visits(70, spoil=from_day(60, lambda visit: visit._replace(risk=visit.risk / 5))))
    assert "scores_shifted" in kinds(monitor_of(worker))
    restart(worker)
    worker.reconfigure(watching())
    worker.settle()
    assert "scores_shifted" not in kinds(monitor_of(worker))


def test_explain_finds_patients_long_after_their_events_were_deleted(worker):
    stories = {}
    for feed, record in EVENTS[:200]:
        stories.setdefault(record["patient_id"], {})[feed] = record
    for patient, story in list(stories.items())[:40]:
        (episode,) = worker.reader.explain(patient)
        expected = ("treated", None) if "treatments" in story else ("monitored", int("outcomes" in story))
        assert (episode.fate, episode.outcome) == expected
        assert episode.time[:19] == story["predictions"]["time"][:19]


def test_losing_redis_while_an_alarm_reads_the_scores_fails_the_step_and_not_the_monitor(store, monkeypatch):
    def lose_the_connection(step, name):
        step.redis.connection.disconnect()
        step.redis.reset()
        raise RedisConnectionError

    def open_score_history(step, name):
        return ScoreHistory(
            step.state.monitors[name].score_blocks, lambda number: lose_the_connection(step, name)
        )

    worker = Stepper(store, watching())
    with monkeypatch.context() as patched, pytest.raises(RedisConnectionError):
        patched.setattr("calwatch.stream.store.monitors.checkpoints.open_score_history", open_score_history)
        worker.send(*EVENTS)
    worker.settle()
    assert [alarm["kind"] for alarm in worker.outbox("alarms")] == ["calibration"]
