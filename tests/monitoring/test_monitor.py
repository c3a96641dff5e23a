from dataclasses import replace
from datetime import timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calwatch import storage
from calwatch.charts import Monitor
from calwatch.episodes.fates import Fate
from calwatch.errors import InputError
from calwatch.events.times import from_micros
from calwatch.monitoring import Progress, RunningMonitor
from calwatch.storage import pack, unpack
from tests.monitoring.wards import HOUR, START, as_labels, assessed, config, ward, with_covariates

ICU = [{"name": "icu", "where": {"unit": "icu"}}]


def test_every_fate_is_counted_and_only_monitored_episodes_are_charted():
    episodes = ward(1000)
    episodes.fate[:] = np.resize([1, 2, 3, 4, 5, 6, 6, 7, 8, 9], 1000)
    watch = RunningMonitor(config(chart={"baseline": 100}))
    points = watch.update(episodes).points
    monitored = episodes[episodes.fate == Fate.monitored]
    status = watch.status()
    assert status.episodes == {fate.name: 100 for fate in Fate} | {"open": 0, "monitored": 200}
    assert status.positives == monitored.outcome.sum()
    assert status.predicted == pytest.approx(monitored.risk.sum(), abs=1e-3)
    assert {(p.n, p.time) for p in points} == {(n, from_micros(monitored.time[n - 1])) for n in (150, 200)}


@pytest.mark.parametrize(
    "chart",
    [{}, {"baseline": 5}, {"horizon": 130}, {"horizon": 20, "batch": 10}, {"baseline": 0, "known": {}}],
)
def test_the_points_are_those_of_a_plain_monitor(chart):
    episodes, monitor = ward(1000), config(chart=chart)
    expected = Monitor(monitor.chart).update(episodes.risk, episodes.outcome)
    points = RunningMonitor(monitor).update(episodes).points
    assert len(points) > 3
    assert [(p.n, p.chart, p.statistic, p.limit, p.period) for p in points] == [
        (p.n, p.chart, p.statistic, p.limit, p.period) for p in expected
    ]


def untidy_ward(seed):
    episodes = ward(900, seed=seed, change=550, treated=0.2)
    random = np.random.default_rng(seed)
    ages = [age if age > 22 else "unknown" for age in random.integers(20, 95, 900).tolist()]
    episodes = with_covariates(episodes, age=ages, unit=random.choice(["icu", "ward", "7"], 900).tolist())
    stray = random.random(900) < 0.01
    return replace(episodes, risk=np.where(stray, 1, episodes.risk), is_label=stray)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 100),
    cuts=st.lists(st.tuples(st.integers(0, 900), st.booleans()), max_size=12),
    chart=st.sampled_from([{"baseline": 80}, {"baseline": 10}, {"baseline": 0, "known": {}}]),
    restart=st.sampled_from([None, 560, 760]),
)
def test_splitting_calls_and_saving_change_nothing(seed, cuts, chart, restart):
    chart = chart | {"horizon": 170, "alpha": 0.1, "sequences": 200}
    monitor, episodes = config(chart=chart, covariates=["age", "unit"], subgroups=ICU), untidy_ward(seed)

    def run(cuts):
        watch, start, steps = RunningMonitor(monitor), 0, []
        for end, saves in sorted({*cuts, (700, False), (900, False)}):
            steps.append(watch.update(episodes[start:end]))
            if start < end == 700:
                steps.append(watch.restart(restart and START + restart * HOUR))
            watch.status()
            watch, start = RunningMonitor.from_bytes(watch.to_bytes(), monitor) if saves else watch, end
        progress = Progress([p for s in steps for p in s.points], [a for s in steps for a in s.alarms])
        return progress, watch.status().model_dump_json(), watch.to_bytes()

    whole = run([])
    assert whole[0].points
    assert run(cuts) == whole


def test_a_quiet_period_becomes_the_next_baseline_and_is_summed_up():
    episodes, watch = ward(930), RunningMonitor(config())
    watch.update(episodes[:120])
    assert (watch.status().state, watch.status().baseline.episodes) == ("baseline", 120)
    watch.update(episodes[120:])
    status = assessed(watch, episodes)
    assert (status.state, status.period, status.horizon.episodes) == ("monitoring", 2, 130)
    assert status.baseline.episodes == status.baseline.planned == 600
    (period,) = status.periods
    assert (period.ended, period.episodes, period.observed) == ("quiet", 600, episodes.outcome[200:800].sum())
    assert (period.start, period.end) == (from_micros(episodes.time[200]), from_micros(episodes.time[799]))
    comparison = status.comparison
    assert (comparison.split, comparison.before.episodes, comparison.after.episodes) == ("baseline", 800, 130)


def test_a_baseline_with_no_positives_says_why_it_waits():
    watch = RunningMonitor(config())
    watch.update(replace(ward(400), outcome=np.zeros(400, bool)))
    status = watch.status()
    assert (status.state, status.baseline.episodes, status.baseline.planned) == ("baseline", 400, 200)
    assert "positive" in status.waiting


def test_an_alarm_says_when_and_how_calibration_changed():
    episodes, watch = ward(1200, change=500), RunningMonitor(config(), timezone(timedelta(hours=-11)))
    (alarm,) = watch.update(episodes).alarms
    first = int(np.flatnonzero([from_micros(time) == alarm.change_time for time in episodes.time])[0])
    since = episodes[first : alarm.n]
    assert abs(first - 500) < 60
    assert (alarm.episodes, alarm.observed) == (len(since), since.outcome.sum())
    assert alarm.predicted == pytest.approx(since.risk.sum(), abs=1e-3)
    assert alarm.expected == pytest.approx(alarm.predicted, rel=0.2)
    assert alarm.after.intercept - alarm.before.intercept > 1
    assert f"since {(alarm.change_time - timedelta(hours=11)).day} January 2024" in alarm.summary
    assert f"{alarm.observed / alarm.predicted:.1f} times the predicted cases" in alarm.summary

    status = assessed(watch, episodes)
    assert (status.state, status.alarms, status.latest[0].n) == ("alarmed", [alarm], 800)
    assert (status.comparison.split, status.comparison.after.start) == ("change", alarm.change_time)
    assert "only counted" in status.waiting
    assert status.episodes["monitored"] == 1200


def test_expected_events_follow_the_earlier_calibration_and_not_the_raw_model():
    episodes = ward(800, change=500)
    (alarm,) = RunningMonitor(config()).update(replace(episodes, risk=episodes.risk / 2)).alarms
    assert alarm.expected == pytest.approx(2 * alarm.predicted, rel=0.2)


def test_an_alarm_names_the_subgroup_and_confines_its_figures_to_it():
    monitor = config(chart={"baseline": 600, "horizon": 1200, "batch": 400}, subgroups=ICU)
    (alarm,) = RunningMonitor(monitor).update(ward(1800, change=1000, odds=15, only_unit="icu")).alarms
    hours = (alarm.time - alarm.change_time) / timedelta(hours=1)
    assert alarm.subgroup == "icu"
    assert "in the subgroup icu" in alarm.summary
    assert alarm.episodes == pytest.approx(hours / 3, rel=0.25)
    assert alarm.expected < alarm.observed / 1.5


def test_a_classifiers_alarm_gives_predictive_values():
    episodes, watch = as_labels(ward(800, change=500)), RunningMonitor(config())
    (alarm,) = watch.update(episodes).alarms
    assert alarm.after.slope is None
    assert alarm.after.negative_predictive_value < alarm.before.negative_predictive_value
    assert f"{alarm.observed / alarm.expected:.1f} times the usual cases" in alarm.summary
    assert [band.name for band in assessed(watch, episodes).bands] == ["label 0", "label 1"]


def test_an_alarm_on_few_patients_gives_no_figures():
    episodes, watch = ward(800, change=500), RunningMonitor(config(), min_cell=400)
    (alarm,) = watch.update(episodes).alarms
    assert (alarm.episodes, alarm.observed, alarm.after.slope) == (None, None, None)
    assert "too few" in alarm.summary
    assert assessed(watch, episodes).comparison.after is None


def test_alarm_ids_repeat_for_the_same_alarm_and_for_no_other():
    def alarm(monitor, episodes):
        return RunningMonitor(monitor).update(episodes).alarms[0]

    episodes = ward(800, change=500)
    elsewhere = replace(episodes, outcome=episodes.outcome ^ (np.arange(800) == 3))
    first, other_site = alarm(config(), episodes), alarm(config(), elsewhere)
    assert alarm(config(), replace(episodes, risk=episodes.risk + 1e-15)).alarm_id == first.alarm_id
    assert (other_site.n, other_site.time) == (first.n, first.time)
    assert len({first.alarm_id, other_site.alarm_id, alarm(config(name="b"), episodes).alarm_id}) == 3


def test_state_does_not_grow_with_the_monitors_age():
    watch, sizes = RunningMonitor(config(covariates=["unit"])), []
    for part in range(2):
        episodes = ward(20_000, change=0 if part else 500)
        watch.update(replace(episodes, time=episodes.time + part * 20_000 * HOUR))
        sizes.append(len(watch.to_bytes()))
    assert sizes[1] < 1.01 * sizes[0] < 200_000


def test_a_newer_format_is_refused(monkeypatch):
    monkeypatch.setattr(storage, "FORMAT", 1)
    header, arrays = unpack(RunningMonitor(config()).to_bytes())
    with pytest.raises(InputError, match="format 2"):
        RunningMonitor.from_bytes(pack(header | {"format": 2}, arrays), config())
