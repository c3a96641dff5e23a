"""A monitor with the calendar chart: its baseline, batches, years and alarms, under both follow-ups."""

from dataclasses import replace
from datetime import UTC
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from calwatch.charts.calendar import latest_rows
from calwatch.charts.calendar.chart import CalendarChart
from calwatch.episodes.fates import Fate
from calwatch.errors import InputError
from calwatch.events.times import DAY, HOUR, to_micros
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.charting import charting_of
from calwatch.monitoring.closing import closed_episodes, closed_results
from calwatch.simulation.ordinary import STILL, step, watching
from tests.monitoring.wards import with_covariates

EITHER_FOLLOW_UP = pytest.mark.parametrize("follow_up", ["fixed", "continuous"])
UNIT_A = {"subgroups": [{"name": "a", "where": {"unit": "A"}}]}


def monitor(follow_up="fixed", chart=(), **keys):
    return watching(follow_up, {"false_pages": 0.03, "sequences": 200, **dict(chart)}, **keys).monitor


@cache
def hospital(follow_up="fixed", days=160, a_day=20, changes=()):
    """The episodes and the results of a hospital that begins in 1970. Each change is a day and an odds."""
    rules = watching(follow_up, {"false_pages": 0.03}, **UNIT_A)
    patients = STILL.admit(np.random.default_rng(0), a_day, days, rules)
    facts = patients.facts(rules, *(step(*change) for change in changes))
    return closed_episodes(facts, rules, days * DAY), closed_results(facts, rules, days * DAY)


def run(config, episodes, results=None):
    running = RunningMonitor(config)
    return running, running.update(episodes, results=results and (lambda since: results))


def day(time):
    return to_micros(time, UTC) / DAY


def between(episodes, first_day, last_day):
    return episodes[(episodes.time > first_day * DAY) & (episodes.time <= last_day * DAY)]


def monitored(episodes):
    return episodes[episodes.fate == Fate.monitored]


def on_dates(episodes):
    return replace(episodes, time=episodes.time // DAY * DAY + 5 * HOUR)


def with_silence(episodes, after_day, days):
    return replace(episodes, time=episodes.time + days * DAY * (episodes.time > after_day * DAY))


@EITHER_FOLLOW_UP
def test_the_baseline_is_ninety_days_and_then_each_day_has_a_point(follow_up):
    episodes, _ = hospital(follow_up)
    running, progress = run(monitor(follow_up), between(episodes, 0, 60))
    status = running.status()
    assert (status.state, status.baseline.days, status.baseline.planned_days) == ("baseline", 60, 90)
    assert not progress.points

    points = running.update(between(episodes, 60, 120)).points
    # Under fixed follow-up, nothing shows yet that the last day is complete.
    charted_days = {"fixed": 29, "continuous": 30}[follow_up]
    assert [np.ceil(day(point.time)) for point in points] == list(range(91, 91 + charted_days))
    status = running.status()
    assert (status.state, status.horizon.days, status.horizon.planned_days) == (
        "monitoring",
        charted_days,
        365,
    )
    assert status.baseline.episodes == len(monitored(between(episodes, 0, 90)))
    assert status.horizon.episodes == len(monitored(between(episodes, 90, 120)))


def test_an_episode_of_any_fate_shows_that_the_day_before_is_complete():
    episodes, _ = hospital()
    running, _ = run(monitor(), between(episodes, 0, 100))
    next_day = between(episodes, 100, 101)
    (point,) = running.update(next_day[next_day.fate == Fate.treated][:1]).points
    assert point.n == len(monitored(between(episodes, 0, 100)))


@EITHER_FOLLOW_UP
def test_a_baseline_runs_on_until_it_has_ten_outcomes(follow_up):
    episodes, _ = hospital(follow_up)
    tenth_day = np.ceil(monitored(episodes[episodes.outcome]).time[9] / DAY)
    assert tenth_day > 3
    config = monitor(follow_up, {"baseline": "2d"})
    running, _ = run(config, between(episodes, 0, tenth_day - 1))
    assert running.status().waiting == "the baseline has fewer than 10 positive outcomes"
    running = RunningMonitor.from_bytes(running.to_bytes(), config)
    first, *_ = running.update(between(episodes, tenth_day - 1, 30)).points
    assert np.ceil(day(first.time)) == tenth_day + 1
    assert running.status().waiting is None


@pytest.mark.parametrize(
    ("follow_up", "chart"),
    [
        ("fixed", {"baseline": "20d"}),
        ("fixed", {"baseline": 333}),
        ("fixed", {"baseline": "20d", "batch": 50}),
        ("fixed", {"baseline": "20d", "batch": "6h"}),
        ("continuous", {"baseline": "20d", "batch": "1d"}),
    ],
)
def test_neither_the_split_into_calls_nor_saving_changes_anything(follow_up, chart):
    episodes, results = hospital(follow_up, days=70, changes=((45, 8),))
    config = monitor(follow_up, chart, covariates=["unit"], subgroup_by=["unit"])
    whole, expected = run(config, episodes, results)
    assert expected.alarms

    cuts = np.sort(np.random.default_rng(0).integers(len(episodes), size=12))
    if follow_up == "continuous":
        cuts = episodes.time.searchsorted(episodes.time[cuts] // DAY * DAY, "right")
    running = RunningMonitor(config)
    points = []
    for start, stop in pairwise([0, *cuts, len(episodes)]):
        points += running.update(episodes[start:stop], results=lambda since: results).points
        running = RunningMonitor.from_bytes(running.to_bytes(), config)
    assert points == expected.points
    assert running.status() == whole.status()


@pytest.mark.parametrize("chart", [{"baseline": "20d"}, {"baseline": 333, "batch": 50}])
def test_the_order_within_an_instant_and_the_pseudonyms_change_nothing(chart):
    episodes = on_dates(hospital(days=70, changes=((45, 8),))[0])
    random = np.random.default_rng(0)
    episodes = with_covariates(episodes, age=random.normal(60, 9, len(episodes)).tolist())
    rekeyed = episodes[np.lexsort((random.random(len(episodes)), episodes.time))]
    rekeyed = replace(rekeyed, patient=rekeyed.patient ^ np.uint64(0x5DEECE66D))
    config = monitor(chart=chart, covariates=["age"])
    _, expected = run(config, episodes)
    _, found = run(config, rekeyed)
    assert expected.alarms
    assert (found.points, found.alarms) == (expected.points, expected.alarms)


def test_a_count_of_episodes_is_extended_to_the_end_of_its_instant():
    episodes = monitored(on_dates(hospital(days=70)[0]))
    running, progress = run(monitor(chart={"baseline": 333, "batch": 50}), episodes)
    ends_of_days = np.flatnonzero(np.diff(episodes.time)) + 1
    ends = [running.status().baseline.episodes, *(point.n for point in progress.points)]
    wanted = [333, *(end + 50 for end in ends[:-1])]
    assert ends == ends_of_days[ends_of_days.searchsorted(wanted)].tolist()


def test_the_rest_of_the_day_on_which_a_counted_baseline_ends_belongs_to_the_period():
    episodes = monitored(hospital(days=70)[0])
    status = run(monitor(chart={"baseline": 333}), episodes)[0].status()
    assert (status.baseline.episodes, status.horizon.episodes) == (333, len(episodes) - 333)


def test_subgroups_are_found_among_three_hundred_episodes_though_the_baseline_has_fewer():
    episodes, _ = hospital(days=400, a_day=1)
    running, progress = run(monitor(chart={"baseline": "20d"}, subgroup_by=["unit"]), episodes)
    assert len(running.status().subgroups) == 5
    assert progress.points[0].n < 300


def test_text_in_a_numeric_covariate_is_refused_from_the_first_episode_after_the_baseline():
    episodes = monitored(hospital(days=70)[0])
    first = len(between(episodes, 0, 20))
    ages = [("old" if row in (first - 1, first) else row % 50) for row in range(len(episodes))]
    config = monitor(chart={"baseline": "20d"}, covariates=["age"])
    for size in (first, first + 1, len(episodes)):
        running = RunningMonitor(config)
        for part in charting_of(config).in_parts(with_covariates(episodes, age=ages), size):
            running.update(part)
        assert running.status().episodes["incomplete"] == 1


@EITHER_FOLLOW_UP
def test_a_stray_early_row_takes_no_more_than_a_third_of_the_baseline(follow_up):
    episodes, _ = hospital(follow_up)
    stray = replace(monitored(episodes)[:1], time=np.array([-20_000 * DAY]))
    running, progress = run(monitor(follow_up), episodes.concat([stray, between(episodes, 0, 70)]))
    assert np.ceil(day(progress.points[0].time)) == 61
    assert running.status().baseline.days == 90
    assert not progress.alarms


@EITHER_FOLLOW_UP
def test_a_year_with_no_episodes_is_not_reported_as_quiet(follow_up):
    episodes, _ = hospital(follow_up)
    running, progress = run(monitor(follow_up), with_silence(episodes, after_day=120, days=3 * 365))
    status = running.status()
    (period,) = status.periods
    assert period.episodes == len(monitored(between(episodes, 90, 120)))
    assert (status.period, status.state, progress.alarms) == (2, "monitoring", [])
    assert status.horizon.days < 71


@EITHER_FOLLOW_UP
def test_a_years_figures_cover_all_of_it_though_the_chart_keeps_few_rows(follow_up, monkeypatch):
    monkeypatch.setattr(latest_rows, "_MOST_ROWS", 500)
    episodes, _ = hospital(follow_up, days=600, a_day=10)
    running, progress = run(monitor(follow_up, {"batch": "5d"}, **UNIT_A), episodes)
    assert len(running.state.cycle.episodes) < 1000
    status = running.status()
    (period,) = status.periods
    year = monitored(between(episodes, 90, 455))
    assert (period.ended, period.episodes, period.observed) == ("quiet", len(year), year.outcome.sum())
    assert [point.period for point in progress.points] == [1 + (day(p.time) > 455) for p in progress.points]
    since = monitored(between(episodes, 455, np.ceil(day(progress.points[-1].time))))
    assert status.subgroups[0].episodes == sum('"a"' in text.lower() for text in since.covariates)


@EITHER_FOLLOW_UP
def test_an_alarm_outlives_its_year_and_a_worse_change_raises_another(follow_up):
    episodes, results = hospital(follow_up, days=900, a_day=10, changes=((300, 3), (860, 6)))
    config = monitor(follow_up, {"batch": "5d"})
    running, progress = run(config, between(episodes, 0, 850), results)
    (first,) = progress.alarms
    status = running.status()
    assert (status.state, status.period, status.waiting) == ("alarmed", 3, None)
    assert [period.ended for period in status.periods] == ["alarmed", "alarmed"]
    assert not status.is_alarm_carried_over

    (second,) = running.update(between(episodes, 850, 900), results=lambda since: results).alarms
    assert (first.period, second.period) == (1, 3)
    assert first.alarm_id != second.alarm_id
    assert day(second.change_time) == pytest.approx(860, abs=10)
    assert running.status().raised_alarm == second

    running.restart(None, keep_alarm=True)
    assert running.status().is_alarm_carried_over


@EITHER_FOLLOW_UP
@pytest.mark.parametrize("kept_rows", [32_000, 20])
def test_an_alarms_counts_are_of_the_span_from_its_change_whatever_rows_are_kept(
    follow_up, kept_rows, monkeypatch
):
    monkeypatch.setattr(latest_rows, "_MOST_ROWS", kept_rows)
    episodes, results = hospital(follow_up, changes=((110, 3),))
    config = monitor(follow_up)
    alarm, *_ = run(config, episodes, results)[1].alarms
    start = to_micros(alarm.change_time, UTC)
    end = to_micros(alarm.time, UTC)
    span = monitored(episodes[(episodes.time >= start) & (episodes.time <= end)])
    assert len(span) > 50
    assert (alarm.episodes, alarm.observed) == (len(span), span.outcome.sum())
    assert alarm.expected == pytest.approx(alarm.predicted, rel=0.25)
    # The service has no later results yet when it raises the alarm.
    so_far = replace(results, rows=results.rows[results.rows.opened <= end])
    assert run(config, episodes, so_far)[1].alarms[0] == alarm


@EITHER_FOLLOW_UP
def test_a_restart_from_the_past_charts_as_a_monitor_that_began_then(follow_up):
    episodes, _ = hospital(follow_up)
    config = monitor(follow_up)
    running, _ = run(config, episodes)
    again = running.restart(40 * DAY + 1).points
    fresh = run(config, between(episodes, 40, 160))[1].points
    assert len(fresh) > 20
    assert [(p.time, p.statistic, p.limit) for p in again] == [(p.time, p.statistic, p.limit) for p in fresh]
    assert [period.ended for period in running.status().periods] == ["restarted"]


def test_a_restart_reaches_back_two_years_at_most():
    episodes, _ = hospital()
    running, _ = run(monitor(), with_silence(episodes, after_day=100, days=600))
    with pytest.raises(InputError, match="the earliest possible time is 1970-01-2"):
        running.restart(20 * DAY)


@pytest.mark.fails_a_monitor
def test_a_chart_that_fails_keeps_its_figures_through_a_save(monkeypatch):
    episodes, _ = hospital()
    config = monitor(**UNIT_A)
    running, _ = run(config, between(episodes, 0, 120))
    before = running.status()
    monkeypatch.setattr(CalendarChart, "step", lambda *_: 1 / 0)
    (failure,) = running.update(between(episodes, 120, 130)).alarms
    status = RunningMonitor.from_bytes(running.to_bytes(), config).status()
    assert (failure.kind, status.state) == ("monitor_failed", "failed")
    assert (status.subgroups, status.baseline) == (before.subgroups, before.baseline)
