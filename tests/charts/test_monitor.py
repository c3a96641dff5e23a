"""A monitor's life, its input and its saved state."""

import io
import zipfile

import numpy as np
import pytest

from calwatch import ChartSettings, Monitor, storage
from calwatch.charts import life_cycle
from calwatch.errors import InputError
from calwatch.storage import pack, unpack
from tests.charts.patients import patients


def score_monitor(**keys):
    return Monitor(ChartSettings(**{"method": "score", "baseline": 100, "horizon": 95, "alpha": 0.01} | keys))


def test_the_public_surface_is_only_what_the_docs_promise():
    assert {name for name in dir(Monitor()) if not name.startswith("_")} == {
        *("update", "restart", "to_bytes", "from_bytes"),
        *("alarm", "baseline", "n", "period", "settings", "state", "waiting"),
    }


def test_the_chart_starts_when_the_baseline_is_full():
    monitor, (risk, outcome) = score_monitor(), patients(100)
    monitor.update(risk[:99], outcome[:99])
    assert (monitor.state, monitor.waiting) == ("baseline", "the baseline has 99 of its 100 episodes")
    monitor.update(risk[99], outcome[99])
    assert (monitor.state, monitor.waiting, monitor.baseline) == ("monitoring", None, range(1, 101))


def test_the_baseline_runs_on_to_its_tenth_positive():
    risk, outcome = patients(300)
    outcome[:150] = 0
    monitor = score_monitor()
    points = monitor.update(risk[:220], outcome[:220])
    tenth = np.flatnonzero(outcome)[9] + 1
    assert monitor.baseline == range(1, tenth + 1)
    assert points[0].n == tenth + 10


def test_a_baseline_that_never_fills_keeps_bounded_memory(monkeypatch):
    monkeypatch.setattr(life_cycle, "_LONG_BASELINE", 200)
    monitor = score_monitor()
    monitor.update(np.full(5000, 0.1), np.zeros(5000))
    assert len(monitor.baseline) <= 410
    assert monitor.baseline[-1] == 5000
    assert monitor.update(*patients(100))


def test_a_period_ends_with_a_short_batch_and_becomes_the_next_baseline():
    risk, outcome = patients(280)
    monitor = score_monitor()
    points = monitor.update(risk, outcome)
    assert [(point.n, point.period) for point in points[8:11]] == [(190, 1), (195, 1), (205, 2)]
    assert (monitor.period, monitor.baseline) == (2, range(101, 196))
    afresh = score_monitor(baseline=95).update(risk[100:], outcome[100:])
    assert [point.statistic for point in points[10:]] == [point.statistic for point in afresh]


def test_an_alarm_fires_once_and_after_its_period_episodes_are_only_counted():
    monitor = score_monitor()
    points = monitor.update(*patients(1000, change=100, odds=20))
    above = [point for point in points if point.statistic > point.limit]
    assert len(above) > 1
    assert (monitor.alarm.n, monitor.alarm.statistic) == (above[0].n, above[0].statistic)
    assert (points[-1].n, monitor.n, monitor.period, monitor.state) == (195, 1000, 1, "alarmed")
    assert Monitor.from_bytes(monitor.to_bytes()).update(*patients(500)) == []


def test_a_restart_begins_a_period_and_a_baseline_and_n_carries_on():
    monitor = score_monitor()
    monitor.update(*patients(173, change=100, odds=20))
    monitor.restart()
    assert (monitor.alarm, monitor.state, monitor.period) == (None, "baseline", 2)
    points = monitor.update(*patients(110), covariates=np.arange(110) % 2)
    assert [(point.n, point.period) for point in points] == [(283, 2)]


def test_a_known_calibration_needs_no_baseline_and_no_positives():
    monitor = score_monitor(known={}, baseline=0)
    assert monitor.state == "monitoring"
    [point] = monitor.update(np.full(10, 0.5), np.zeros(10))
    assert point.statistic == pytest.approx(5)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"risk": [0.2, 1.7]}, r"risk\[1\] is 1.7, but must be a probability"),
        ({"risk": [np.nan, 0.1]}, r"risk\[0\] is nan"),
        ({"risk": ["high", "low"]}, "risk must be an array of numbers"),
        ({"risk": [[0.8, 0.2], [0.7, 0.3]]}, "one value for each episode"),
        ({"outcome": [0, 2]}, r"outcome\[1\] is 2"),
        ({"outcome": [0]}, "risk has 2 values but outcome has 1"),
        ({"covariates": [[1], [np.inf]]}, r"covariates\[1, 0\] is inf"),
        ({"covariates": [1, 2, 3]}, "one row for each of 2 episodes"),
        ({"covariates": [1, 2]}, "have 1 covariates and 0 subgroups, but earlier ones had 0 and 0"),
        ({"subgroups": [0.5, 1]}, "true or false"),
    ],
)
def test_bad_input_is_named_and_leaves_the_monitor_as_it_was(bad, message):
    monitor = score_monitor()
    monitor.update(*patients(109))
    before = monitor.to_bytes()
    with pytest.raises(ValueError, match=message):
        monitor.update(**{"risk": [0.2, 0.3], "outcome": [0, 1]} | bad)
    assert monitor.to_bytes() == before


@pytest.mark.parametrize(
    ("keys", "columns", "message"),
    [
        ({}, {"subgroups": [True]}, "subgroups need method: combined"),
        ({"known": {"covariates": [1, 2]}}, {"covariates": [1]}, "2 coefficients, but the episodes have 1"),
        ({"norm": "l2", "horizon": 9000, "batch": 1}, {}, "would need 3,600 MB"),
    ],
)
def test_a_chart_that_cannot_run_is_refused_at_its_first_episode(keys, columns, message):
    with pytest.raises(InputError, match=message):
        score_monitor(**keys).update([0.5], [1], **columns)


def test_the_callers_arrays_are_not_kept():
    risk, outcome = patients(150)
    expected, monitor = score_monitor().update(risk, outcome), score_monitor()
    monitor.update(risk[:50], outcome[:50])
    risk[:50] = 0.9
    assert monitor.update(risk[50:], outcome[50:]) == expected


def test_saved_state_does_not_grow_with_the_periods():
    monitor = score_monitor(horizon=100, alpha=0.001, sequences=5000)
    risk, outcome = patients(1150)
    monitor.update(risk[:150], outcome[:150])
    first = len(monitor.to_bytes())
    monitor.update(risk[150:], outcome[150:])
    assert monitor.period == 11
    assert len(monitor.to_bytes()) < first + 20


def test_a_newer_format_is_refused(monkeypatch):
    monkeypatch.setattr(storage, "FORMAT", 1)
    header, arrays = unpack(score_monitor().to_bytes())
    with pytest.raises(InputError, match="has format 2, and this release reads format 1"):
        Monitor.from_bytes(pack(header | {"format": 2}, arrays))


def test_damaged_state_is_refused():
    monitor = score_monitor()
    monitor.update(*patients(150))
    data = monitor.to_bytes()
    middle = len(data) // 2
    for damaged in (
        b"",
        b"text",
        data[:middle],
        data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :],
    ):
        with pytest.raises(InputError, match="damaged"):
            Monitor.from_bytes(damaged)


def test_a_pickle_in_saved_state_is_never_loaded():
    data = io.BytesIO(score_monitor().to_bytes())
    with zipfile.ZipFile(data, "a") as archive, archive.open("extra.npy", "w") as member:
        np.save(member, np.array([{}], object))
    with pytest.raises(InputError, match="damaged"):
        Monitor.from_bytes(data.getvalue())
