"""A period chart that adds `wander` allows for odds that stray with nobody to blame."""

import math

import numpy as np
import pytest
from pydantic import ValidationError

from calwatch import ChartSettings, Monitor
from calwatch.charts.cusum.wandering import WanderingSequences
from calwatch.charts.inputs import checked_sample
from calwatch.simulation.alarms import day_of_alarm
from calwatch.simulation.ordinary import OrdinaryHospital, step, watching
from tests.charts.patients import patients

WANDERING = OrdinaryHospital(wander=0.25, swing=0)
SIZES = {
    "fixed": {"baseline": 3_000, "horizon": 12_000, "batch": 1_000},
    "continuous": {"baseline": "30d", "horizon": "120d", "batch": "20d"},
}


def days_of_alarms(follow_up, wander, *changes, runs):
    rules = watching(follow_up, {**SIZES[follow_up], "sequences": 200, "curve": "line", "wander": wander})
    admitted = (WANDERING.admit(np.random.default_rng(run), 100, 155, rules) for run in range(runs))
    return np.array([day_of_alarm(those.facts(rules, *changes), rules, 155) for those in admitted])


@pytest.mark.parametrize("follow_up", SIZES)
def test_wander_cuts_needless_alarms_and_a_large_change_is_still_found(follow_up):
    # Of 10 runs at an alpha of 0.1, more than 3 alarm with a chance of 1.3%.
    assert np.isfinite(days_of_alarms(follow_up, 0, runs=10)).sum() > 3
    assert np.isfinite(days_of_alarms(follow_up, 0.25, runs=10)).sum() <= 3
    assert (days_of_alarms(follow_up, 0.25, step(60, odds=4), runs=2) < 100).all()


def test_the_wander_of_a_sequence_has_its_deviation_and_a_memory_of_thirty_days():
    wander = WanderingSequences(0.2, 20_000, (0, 1), None)
    shifts = np.zeros((3, 20_000), np.float32)
    for row, day in enumerate(["2024-01-01", "2024-01-02", "2024-01-31"]):
        episode = checked_sample([0.5], [0], times=np.array([day], "datetime64[us]"))
        # An outcome with a risk of a half has a variance of a quarter.
        wander.add_to(shifts[row : row + 1], np.array([[4.0]]), np.array([0.5]), episode)
    assert shifts.std(axis=1) == pytest.approx(0.2, rel=0.03)
    assert np.corrcoef(shifts)[0, 1:] == pytest.approx([math.exp(-1 / 30), math.exp(-1)], abs=0.02)


@pytest.mark.parametrize("keys", [{}, {"method": "score"}, {"known": {}}])
def test_a_saved_monitor_goes_on_with_the_same_wander_which_moves_only_its_limits(keys):
    risk, outcome = patients(600)
    times = np.datetime64("2024-01-01T00") + np.arange(600) * 5
    sizes = {"baseline": 200, "horizon": 400, "batch": 50, "sequences": 500, **keys}
    plain = Monitor(ChartSettings(**sizes)).update(risk, outcome, times=times)
    whole = Monitor(ChartSettings(**sizes, wander=0.5)).update(risk, outcome, times=times)
    assert [point.statistic for point in whole] == [point.statistic for point in plain]
    assert whole[-1].limit > plain[-1].limit

    monitor = Monitor(ChartSettings(**sizes, wander=0.5))
    points = monitor.update(risk[:333], outcome[:333], times=times[:333])
    points += Monitor.from_bytes(monitor.to_bytes()).update(risk[333:], outcome[333:], times=times[333:])
    assert points == whole


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"method": "bayes", "wander": 0.1}, "wander needs method: combined or score"),
        ({"wander": "auto"}, "does not learn its wander"),
        ({"wander": -0.1}, "greater than or equal to 0"),
        ({"wander": 10}, "less than or equal to 1"),
    ],
)
def test_a_wander_that_cannot_work_is_refused_with_the_reason(keys, message):
    with pytest.raises(ValidationError, match=message):
        ChartSettings(**keys)


def test_wander_needs_times():
    with pytest.raises(ValueError, match="wander needs the predictions' dates"):
        Monitor(ChartSettings(wander=0.1)).update([0.2], [0])
