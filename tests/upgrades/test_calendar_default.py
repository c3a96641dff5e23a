"""The calendar chart is the default, and what was written or stored before that goes on as it did."""

import json

import pytest

from calwatch.config.chart_choice import PERIOD_KEYS
from calwatch.errors import InputError
from calwatch.stream.admin import actions
from calwatch.stream.admin.going_on import after_a_command
from calwatch.stream.admin.preview import upgrade_notes
from calwatch.stream.store.configuration import resolve
from tests.monitoring.clinics import from_day, times, visits, watching
from tests.results.compare import row_differences
from tests.stream.stepper import Stepper
from tests.upgrades import chart_keys
from tests.ward import at, micros_at

SIZES = {
    "fixed": {"baseline": 200, "batch": 100, "sequences": 2000},
    "continuous": {"baseline": "10d", "batch": "5d", "sequences": 2000},
}
EVENTS = visits(70, spoil=from_day(20, times(4)))


def sepsis(follow_up="fixed", **chart):
    treatment = {"codes": ["sepsis-drug"], "window": "6h" if follow_up == "fixed" else None}
    return watching(chart=SIZES[follow_up] | chart, treatment=treatment)


def send(worker, first_day, last_day):
    worker.send(*(event for event in EVENTS if at(24 * first_day) <= event[1]["time"] < at(24 * last_day)))
    worker.beat(24 * last_day)


def upgraded(store, follow_up="fixed", **settings):
    """A worker whose monitor sets no key of a period chart, and was stored with one."""
    worker = Stepper(store, sepsis(follow_up, method="combined"), **settings)
    worker.reconfigure(sepsis(follow_up))
    return worker


def restart(worker, settings, since=None):
    config = worker.configuration(settings)
    actions.restart(worker.redis, config, config.monitors[0], "on call", "", since)


def notes(worker, settings):
    config = worker.configuration(settings)
    return list(upgrade_notes(worker.redis, config, resolve(worker.redis, config)))


def test_a_chart_that_was_accepted_or_refused_still_is_and_a_period_chart_is_the_same(release):
    if release.commit == "593ab5c":
        pytest.skip("0.2.0 accepts all that it did")
    # That release had no unit of years.
    released = json.loads(release.python(chart_keys.__file__).replace("d or w)", "d, w or y)"))
    assert {type(verdict) for verdict in released} == {dict, list}
    for (follow_up, chart), was in zip(chart_keys.charts(), released, strict=True):
        found = chart_keys.judged(follow_up, chart)
        if isinstance(was, list):
            assert found == was, (follow_up, chart)
        elif chart.keys() & PERIOD_KEYS:
            assert found == was | {"wander": 0}, (follow_up, chart)
        else:
            assert "false_pages" in found, (follow_up, chart)


@pytest.mark.parametrize("follow_up", SIZES)
def test_a_restart_brings_the_calendar_chart_and_closes_the_alarm_and_loses_no_patient(store, follow_up):
    worker = upgraded(store, follow_up)
    never_restarted = Stepper(store, sepsis(follow_up, method="combined"), suffix="-other")
    for service in (worker, never_restarted):
        send(service, 0, 50)
    (before,) = worker.status()["monitors"]
    assert before["chart"] == never_restarted.status()["monitors"][0]["chart"]
    assert before["state"] == "alarmed"
    assert "change_refused" not in str(before)
    (note,) = notes(worker, sepsis(follow_up))
    assert "`calwatch restart sepsis` gives it a calendar chart" in note

    restart(worker, sepsis(follow_up), since=micros_at(24 * 25))
    worker.reconfigure(sepsis(follow_up))
    assert worker.config.monitors[0].chart.false_pages == 0.03
    assert notes(worker, sepsis(follow_up)) == []
    assert worker.reader.health().alarms == []
    (after,) = worker.status()["monitors"]
    assert (after["state"], after["alarms"][0]["alarm_id"]) == ("monitoring", before["alarms"][0]["alarm_id"])
    assert [action["action"] for action in after["history"]] == ["configure", "restart"]

    for service in (worker, never_restarted):
        send(service, 50, 70)
    assert worker.counts() == never_restarted.counts()
    kept, expected = (
        service.reader.results(service.config.monitors[0]) for service in (worker, never_restarted)
    )
    assert row_differences(kept.rows, expected.rows) == []
    assert not kept.interruptions


def test_a_monitor_that_asks_for_its_period_chart_keeps_it_through_a_restart(store):
    worker = Stepper(store, sepsis(method="combined"))
    assert notes(worker, sepsis(method="combined")) == []
    restart(worker, sepsis(method="combined"))
    worker.reconfigure(sepsis())
    assert worker.config.monitors[0].chart.alpha == 0.1


@pytest.mark.parametrize(
    ("chart", "named"),
    [({"tolerance": 1.2}, "chart.tolerance"), ({"wander": 0.1}, "chart.wander")],
)
def test_a_change_to_a_kept_period_chart_is_refused_by_the_key_that_was_written(store, chart, named):
    worker = upgraded(store)
    worker.reconfigure(sepsis(**chart))
    assert f"changing {named} would invalidate" in str(worker.status())
    with pytest.raises(InputError, match=f"a change of {named}: restart"):
        restart(worker, sepsis(**chart), since=micros_at(0))


def test_writing_false_pages_is_a_change_that_waits_for_a_restart(store):
    worker = upgraded(store)
    worker.reconfigure(sepsis(false_pages=0.03))
    assert "changing chart.false_pages" in str(worker.status())
    restart(worker, sepsis(false_pages=0.03))
    worker.reconfigure(sepsis(false_pages=0.03))
    assert worker.config.monitors[0].chart.false_pages == 0.03


@pytest.mark.parametrize(
    ("workers_file", "operators_file", "goes_on"),
    [
        (sepsis(), sepsis(), True),
        (sepsis(), sepsis(tolerance=1.2), False),
        (sepsis(method="combined"), sepsis(), False),
    ],
)
def test_a_worker_goes_on_after_a_restart_only_if_its_own_file_gives_the_new_chart(
    store, workers_file, operators_file, goes_on
):
    worker = upgraded(store)
    wanted = worker.configuration(workers_file)
    former = resolve(store.redis, wanted)
    restart(worker, operators_file)
    assert (after_a_command(store.redis, wanted, former) is not None) == goes_on
    # It is the same for a worker that notices only when another has started again.
    worker.reconfigure(operators_file)
    assert (after_a_command(store.redis, wanted, former) is not None) == goes_on
