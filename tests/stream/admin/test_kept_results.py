"""No change to a monitor erases its results, and they say where they do not simply go on."""

import pytest

from calwatch.episodes.fates import Fate
from calwatch.events.times import DAY, LONG_AGO
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.reviews import ReviewScope, review_of_service
from calwatch.results import Interruption, Results
from calwatch.results.blocks import unpack
from calwatch.stream.admin import actions
from calwatch.stream.admin.preview import monitor_notes
from calwatch.stream.join.trackers import fixed
from calwatch.stream.store.configuration import check_compatible
from tests.results.compare import row_differences, unlike_replay
from tests.stream.stepper import Stepper
from tests.ward import followed, micros_at, monitor, predicted, replayed, treated

OTHER = monitor(name="other", model="falls")
both_kinds = pytest.mark.parametrize("watched", [monitor(), followed()], ids=["fixed", "continuous"])


def admissions(first_hour, last_hour):
    """One patient every ten hours, of whom every third is treated."""
    hours = range(first_hour, last_hour, 10)
    events = [predicted(hour, patient=f"p{hour}") for hour in hours]
    return events + [treated(hour + 1, f"p{hour}") for hour in hours if hour % 3 == 0]


def live(worker, first_hour, last_hour):
    worker.send(*admissions(first_hour, last_hour))
    worker.beat(last_hour)


def kept(worker, name="sepsis"):
    return worker.reader.results(worker.configuration(monitor(name=name)).monitors[0])


def restart(worker, *monitors):
    config = worker.configuration(*monitors)
    actions.restart(worker.redis, config, config.monitors[0], "on call", "", None)
    worker.reconfigure(*monitors)


def hours_without_a_row(results, last_hour):
    opened = results.rows.opened.tolist()
    assert len(opened) == len(set(opened))
    return [hour for hour in range(0, last_hour, 10) if micros_at(hour) not in opened]


@both_kinds
def test_a_monitor_that_is_added_is_whole_from_its_start(store, watched):
    worker = Stepper(store, monitor(name="first"))
    live(worker, 0, 200)
    worker.reconfigure(monitor(name="first"), watched)
    live(worker, 200, 500)
    results = kept(worker)
    assert micros_at(190) < results.whole_from <= micros_at(200)
    assert hours_without_a_row(results, 440) == list(range(0, 200, 10))
    assert results.interruptions == ()


@both_kinds
def test_a_restart_with_another_chart_leaves_the_results_as_they_would_have_been(store, watched):
    worker = Stepper(store, watched)
    live(worker, 0, 200)
    restart(worker, watched | {"chart": watched.get("chart", {}) | {"alpha": 0.2}})
    live(worker, 200, 500)
    assert unlike_replay(worker, admissions(0, 500), micros_at(500)) == []
    assert (kept(worker).whole_from, kept(worker).interruptions) == (LONG_AGO, ())


@both_kinds
def test_another_definition_of_the_outcome_keeps_the_rows_and_names_the_change(store, watched):
    worker = Stepper(store, watched)
    live(worker, 0, 200)
    before = kept(worker).rows
    restart(worker, watched | {"outcome": watched["outcome"] | {"codes": ["sepsis", "shock"]}})
    live(worker, 200, 500)

    results = kept(worker)
    (change,) = results.interruptions
    assert (change.cause, change.changed, results.whole_from) == ("redefined", ("outcome.codes",), LONG_AGO)
    assert all(change.after < micros_at(hour) <= change.through for hour in hours_without_a_row(results, 440))
    earlier = results.rows[results.rows.opened <= before.opened.max()]
    assert row_differences(earlier, before, ["opened", "first_risk", "to_treatment", "to_end"]) == []
    assert earlier.is_final.all()
    assert (earlier.fate == Fate.uncovered).sum() == (before.fate == Fate.open).sum()


@both_kinds
def test_a_monitor_that_leaves_keeps_its_results_and_comes_back_with_an_interruption(store, watched):
    worker = Stepper(store, watched, OTHER)
    live(worker, 0, 200)
    count = len(kept(worker).rows)
    worker.reconfigure(OTHER)
    worker.send(predicted(390, model="falls"))
    live(worker, 200, 400)
    assert len(kept(worker).rows) == count > 10

    worker.reconfigure(watched, OTHER)
    live(worker, 400, 600)
    (absence,) = kept(worker).interruptions
    missing = hours_without_a_row(kept(worker), 540)
    assert absence.cause == "removed"
    assert set(range(200, 400, 10)) <= set(missing)
    assert all(absence.after < micros_at(hour) <= absence.through for hour in missing)


def test_keep_results_bounds_the_results_of_running_and_of_removed_monitors(store):
    settings = {"redis": {"keep_results": "10d"}}
    worker = Stepper(store, monitor(), monitor(name="removed"), **settings)
    live(worker, 0, 200)
    worker.reconfigure(monitor())
    live(worker, 200, 400)
    cutoff = (micros_at(400 - 49) - 10 * DAY) // DAY * DAY
    for name in ("sepsis", "removed"):
        results = kept(worker, name)
        assert results.whole_from == cutoff
        assert hours_without_a_row(results, 150) == [h for h in range(0, 150, 10) if micros_at(h) < cutoff]


@both_kinds
def test_a_version_is_named_even_in_its_first_rows_but_only_once_three_patients_have_had_it(store, watched):
    worker = Stepper(store, watched)

    def versions_after(hour, version):
        worker.send(predicted(hour, patient=f"p{hour}", model_version=version))
        worker.beat(hour + 90)
        return kept(worker).rows.version.tolist()

    assert versions_after(0, "MRN-0451") == ["(other)"]
    assert versions_after(100, "2.0") == ["(other)"] * 2
    assert versions_after(200, "2.0") == ["(other)"] * 3
    assert versions_after(300, "2.0") == ["(other)", "2.0", "2.0", "2.0"]
    # A new worker has to learn of the version again, but its name is not forgotten.
    worker.reconfigure(watched)
    assert versions_after(400, "2.0")[-1] == "2.0"
    stored = map(unpack, worker.redis.lrange(worker.keys.results_tail("sepsis"), 0, -1))
    assert "MRN-0451" not in Results.concat(list(stored)).version.distinct()


def test_versions_that_are_too_rare_to_name_do_not_add_up_to_one_in_the_status(store):
    worker = Stepper(store, monitor())
    versions = [f"MRN-{hour}" if hour % 2 else "1.0" for hour in range(40)]
    events = [predicted(hour, patient=f"p{hour}", model_version=name) for hour, name in enumerate(versions)]
    worker.send(*events)
    worker.beat(100)
    (expected,) = replayed(worker.config, events, micros_at(100))["monitors"]
    assert worker.status()["monitors"][0]["by_version"] == expected["by_version"] == []


def test_the_preview_says_when_a_shorter_keep_results_would_delete_some(store):
    worker = Stepper(store, monitor())
    live(worker, 0, 400)

    def preview(keep):
        config = worker.configuration(monitor(), redis={"keep_results": keep})
        return list(monitor_notes(worker.redis, check_compatible(worker.redis, config)))

    assert preview("1y") == ["These go on unchanged: sepsis."]
    assert preview("10d")[0].startswith("Monitor sepsis loses its results from before 2024-03-05 for good")


@pytest.mark.fails_a_monitor
@both_kinds
def test_results_are_written_while_the_chart_has_failed(store, watched, monkeypatch):
    worker = Stepper(store, watched)
    with monkeypatch.context() as patch:
        patch.setattr(RunningMonitor, "update", lambda *_: 1 / 0)
        live(worker, 0, 200)
    live(worker, 200, 500)
    assert worker.status()["monitors"][0]["state"] == "failed"
    assert unlike_replay(worker, admissions(0, 500), micros_at(500)) == []
    assert kept(worker).interruptions == ()


@pytest.mark.fails_a_monitor
def test_damaged_results_are_named_and_stop_neither_the_chart_nor_another_monitor(store):
    worker = Stepper(store, monitor(), monitor(name="sound"))
    live(worker, 0, 200)
    worker.redis.lset(worker.keys.results_tail("sepsis"), 0, b"damage")
    live(worker, 200, 500)

    damaged, sound = worker.status()["monitors"]
    review = review_of_service(worker.config, worker.reader.results, worker.reader.health(), ReviewScope())
    assert "stored results of monitor 'sepsis' are damaged" in damaged["error"]
    assert "stored results of monitor 'sepsis' are damaged" in review.monitors[0].error
    assert (sound["error"], review.monitors[1].error) == (None, None)
    assert damaged["episodes"] == sound["episodes"]


@pytest.mark.fails_a_monitor
def test_a_join_that_fails_interrupts_the_results_until_a_restart(store, monkeypatch):
    worker = Stepper(store, monitor())
    live(worker, 0, 200)
    with monkeypatch.context() as patch:
        patch.setattr(fixed, "Windows", lambda *_: 1 / 0)
        live(worker, 200, 300)
    live(worker, 300, 400)
    restart(worker, monitor())
    live(worker, 400, 500)
    assert kept(worker).interruptions == (Interruption("failed", micros_at(200 - 49), micros_at(400 - 49)),)
    assert hours_without_a_row(kept(worker), 440) == list(range(160, 260, 10))
