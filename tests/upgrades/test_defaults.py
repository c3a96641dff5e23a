"""A running monitor keeps the defaults that it was stored with."""

import re

import pytest
from redis.exceptions import WatchError

from calwatch import ChartSettings, Monitor
from calwatch.stream.admin import actions
from calwatch.stream.store.definitions import read_definition
from calwatch.stream.store.keys import Keys
from tests.charts.patients import patients
from tests.stream.stepper import Stepper
from tests.upgrades.other_defaults import change_defaults
from tests.upgrades.stored import restore
from tests.ward import micros_at, monitor

PERIOD_CHART = {"method": "combined"}
STRATIFIED = monitor(covariates=["age"], chart=PERIOD_CHART)


@pytest.fixture
def upgrade(cleanup):
    return lambda: cleanup.callback(change_defaults, change_defaults())


def restart(worker, settings, since=None):
    config = worker.configuration(settings)
    actions.restart(worker.redis, config, config.monitors[0], "on call", "", since)


def test_a_stored_monitor_keeps_its_defaults_and_an_added_one_gets_the_new(store, upgrade):
    worker = Stepper(store, STRATIFIED)
    stored = worker.config.monitors[0].model_dump()
    upgrade()
    worker.reconfigure(STRATIFIED, {**STRATIFIED, "name": "new"})
    old, new = worker.config.monitors
    assert old.model_dump() == stored
    assert (new.chart.curve, new.chart.sequences, new.covariates[0].type) == ("spline", 20_000, "categorical")


@pytest.mark.parametrize("chart", [{}, PERIOD_CHART])
def test_defaults_outlast_other_edits_a_restart_and_an_emptied_redis(store, upgrade, chart):
    worker = Stepper(store, monitor(chart=chart))
    upgrade()
    edited = monitor(grace="2h", chart=chart)
    assert worker.configuration(edited).monitors[0].chart.curve == "spline"
    worker.reconfigure(edited)
    restart(worker, edited, since=micros_at(0))
    worker.beat(1)
    store.redis.delete(*store.redis.keys(f"{store.group}:*"))
    with pytest.raises(WatchError, match="set up again"):
        worker.intake.store([])
    worker.reconfigure(edited)
    assert worker.config.monitors[0].chart.curve == "auto"


def test_asking_for_the_new_default_is_a_change_that_a_restart_takes_on(store, upgrade):
    worker = Stepper(store)
    upgrade()
    asked = monitor(chart={"curve": "spline"})
    worker.reconfigure(asked)
    assert re.search(r"changing [^:]*chart\.curve", str(worker.status()))
    restart(worker, asked)
    worker.reconfigure(asked)
    assert worker.config.monitors == worker.configuration(asked).monitors


@pytest.mark.parametrize(
    ("settings", "named"),
    [({"chart": {"seed": 7}}, "chart.seed"), ({"assumption": "constant_selection_bias"}, "chart.scale")],
)
def test_leaving_out_a_key_that_was_no_default_is_still_a_change(store, settings, named):
    worker = Stepper(store, monitor(**settings))
    worker.reconfigure(monitor())
    assert f"changing {named} would invalidate" in str(worker.status())


def test_the_migration_finds_the_defaults_that_the_first_format_did_not_record(store):
    restore(store, 1)
    defaults = set(read_definition(store.redis, Keys(store.group), "score").defaults)
    assert {("chart", "curve"), ("outcome", "lookback"), ("covariates", 0, "type"), ("join_on",)} <= defaults
    assert defaults.isdisjoint(("chart", key) for key in ("method", "scale", "batch", "sequences", "horizon"))


def test_a_saved_monitor_keeps_its_defaults(upgrade):
    risk, outcome = patients(600)
    original = Monitor(ChartSettings(baseline=300, horizon=300))
    original.update(risk[:200], outcome[:200])
    saved, expected = original.to_bytes(), original.update(risk[200:], outcome[200:])
    upgrade()
    assert ChartSettings().curve == "spline"
    assert Monitor.from_bytes(saved).update(risk[200:], outcome[200:]) == expected != []
