"""Restarts and failures."""

import numpy as np
import pytest

from calwatch.charts import Point
from calwatch.charts.life_cycle import LifeCycle
from calwatch.errors import InputError
from calwatch.events.times import format_time, from_micros
from calwatch.monitoring import RunningMonitor
from tests.monitoring.wards import HOUR, START, assessed, config, ward

EPISODES = ward(1500, change=500)


def alarmed(monitor=None):
    watch = RunningMonitor(monitor or config())
    watch.update(EPISODES[:1000])
    assert watch.status().state == "alarmed"
    return watch


def statistics(points):
    return [(point.time, point.chart, point.statistic) for point in points]


@pytest.mark.parametrize(("since", "first"), [(None, 1000), (600, 600), (1100, 1100)])
def test_a_restart_charts_as_a_new_monitor_would_from_that_time(since, first):
    monitor = config(covariates=["age", "unit"])
    watch = alarmed(monitor)
    points = watch.restart(since and START + since * HOUR).points + watch.update(EPISODES[1000:]).points
    assert statistics(points) == statistics(RunningMonitor(monitor).update(EPISODES[first:]).points)
    assert (points[0].n, points[0].period) == (first + 250, 2)
    status = watch.status()
    assert (status.state, len(status.alarms), status.periods[0].ended) == ("monitoring", 1, "alarmed")
    assert status.episodes["monitored"] == 1500


def test_a_restart_in_the_future_says_what_it_waits_for():
    watch = alarmed()
    watch.restart(START + 1100 * HOUR)
    watch.update(EPISODES[1000:1100])
    assert format_time(START + 1100 * HOUR) in watch.status().waiting
    assert watch.status().baseline.episodes == 0
    watch.update(EPISODES[1100:1101])
    assert (watch.status().waiting, watch.status().baseline.episodes) == (None, 1)


def test_a_restart_too_far_back_names_the_earliest_time_and_changes_nothing():
    watch, earliest = alarmed(), START + 200 * HOUR
    before = watch.to_bytes()
    with pytest.raises(InputError, match=f"earliest possible time is {format_time(earliest)}"):
        watch.restart(earliest - HOUR)
    assert watch.to_bytes() == before
    (again,) = watch.restart(earliest).alarms
    assert again.period == 2
    assert len({alarm.alarm_id for alarm in watch.status().alarms}) == 2


CHANGES = [
    {"chart": {"scale": "risk", "baseline": 100, "horizon": 300}},
    {"covariates": ["unit"], "subgroups": []},
    {"subgroups": [{"name": name, "where": {"unit": name}} for name in ("icu", "medical")]},
]
OLD = {"covariates": ["age"], "subgroups": [{"name": "old", "where": {"age": {"min": 80}}}]}


@pytest.mark.parametrize("change", [*CHANGES, {"model": "risk-2"}])
def test_a_restart_takes_up_any_new_configuration_and_keeps_the_record(change):
    old, new = alarmed(config(**OLD)), config(**OLD | change)
    watch = RunningMonitor.from_bytes(old.to_bytes(), new)
    assert (
        assessed(watch, EPISODES[:1000]).comparison.before == assessed(old, EPISODES[:1000]).comparison.before
    )
    watch = RunningMonitor.from_bytes(watch.to_bytes(), new)
    watch.restart(None)
    points = watch.update(EPISODES[1000:]).points
    assert statistics(points) == statistics(RunningMonitor(new).update(EPISODES[1000:]).points) != []
    status = watch.status()
    assert (status.alarms, status.periods[0].episodes) == (old.status().alarms, 600)
    assert status.episodes["monitored"] == 1500


@pytest.mark.parametrize("change", CHANGES)
def test_a_chart_never_goes_on_under_other_settings(change):
    old = RunningMonitor(config(**OLD))
    old.update(EPISODES[:320])
    watch = RunningMonitor.from_bytes(old.to_bytes(), config(**OLD | change))
    progress = watch.update(EPISODES[320:450])
    assert (progress.points, [alarm.kind for alarm in progress.alarms]) == ([], ["monitor_failed"])
    assert "configuration" in watch.status().error


def test_episodes_kept_under_other_join_rules_are_not_charted_again():
    watch = RunningMonitor.from_bytes(alarmed().to_bytes(), config(model="risk-2"))
    with pytest.raises(InputError, match="no longer kept"):
        watch.restart(START + 900 * HOUR)


@pytest.mark.parametrize("size", [7, 450])
def test_a_failing_chart_pages_once_goes_on_counting_and_recovers_at_a_restart(monkeypatch, size):
    update = LifeCycle.update

    def failing(self, *arguments, **keywords):
        if self.n >= 300:
            raise np.linalg.LinAlgError("Singular matrix")
        return update(self, *arguments, **keywords)

    watch = RunningMonitor(config())
    with monkeypatch.context() as patch:
        patch.setattr(LifeCycle, "update", failing)
        steps = [watch.update(EPISODES[:450][start : start + size]) for start in range(0, 450, size)]
    (alarm,) = [alarm for step in steps for alarm in step.alarms]
    assert (alarm.kind, alarm.monitor, alarm.time) == (
        "monitor_failed",
        "ward",
        from_micros(START + 349 * HOUR),
    )
    assert {point.n for step in steps for point in step.points} == {250, 300}

    watch = RunningMonitor.from_bytes(watch.to_bytes(), config())
    assert not watch.update(EPISODES[450:1000]).alarms
    status = watch.status()
    assert (status.state, status.episodes["monitored"]) == ("failed", 1000)
    assert "Singular matrix" in status.error

    assert watch.restart(START + 600 * HOUR).points
    status = watch.status()
    assert (status.state, status.error, status.periods[0].ended) == ("monitoring", None, "failed")


def test_a_statistic_that_is_not_a_number_is_a_failure_and_never_published(monkeypatch):
    monkeypatch.setattr(LifeCycle, "update", lambda *_, **__: [Point(200, "score", np.nan, 1.0, 1)])
    progress = RunningMonitor(config()).update(EPISODES[:300])
    assert (progress.points, [alarm.kind for alarm in progress.alarms]) == ([], ["monitor_failed"])
