"""What the default chart allows for: a bent curve, seasons, and patients with several episodes."""

import numpy as np
import pytest
from pydantic import ValidationError

from calwatch import ChartSettings, Monitor
from calwatch.charts.families.poisson import Poisson
from calwatch.studies.catalogue.default import shortfalls
from tests.charts.patients import patients

SIZES = {"baseline": 1000, "horizon": 9000, "batch": 500, "sequences": 400}
DATES = np.datetime64("2024-01-01T00") + np.arange(10_000)


def alarms(world, runs=20, chart=(), **known):
    """How many of these worlds, in which nothing changes, raise an alarm."""
    monitors = [Monitor(ChartSettings(**SIZES, **dict(chart), seed=seed)) for seed in range(runs)]
    for seed, monitor in enumerate(monitors):
        monitor.update(*world(np.random.default_rng(seed))[:2], **known)
    return sum(monitor.alarm is not None for monitor in monitors)


def test_the_curve_is_auto_for_combined_alone():
    keys = [{}, {"method": "score"}, {"method": "bayes"}, {"known": {}}, {"method": "score", "curve": "auto"}]
    assert [ChartSettings(**each).curve for each in keys] == ["auto", "line", "line", "line", "auto"]


@pytest.mark.parametrize(("baseline", "curve"), [(40, "line"), (600, "spline")])
def test_auto_is_the_spline_where_the_baseline_can_carry_it(baseline, curve):
    def points(name):
        return Monitor(ChartSettings(baseline=baseline, horizon=200, curve=name)).update(
            *patients(baseline + 200)
        )

    assert points("auto") == points(curve) != points("line" if curve == "spline" else "spline")


def test_low_scores_reported_as_0_do_not_alarm_as_the_case_mix_moves():
    assert alarms(shortfalls.zeros) <= 6 < 14 <= alarms(shortfalls.zeros, chart={"curve": "line"})


def test_seasons_do_not_alarm_even_in_the_first_year():
    world = shortfalls.seasons(1.2)
    assert alarms(world, chart={"seasonal": True}, times=DATES) <= 6 < 14 <= alarms(world)


def test_a_seasonal_chart_still_finds_a_change_and_survives_saving():
    risk, outcome, _ = shortfalls.seasons(1.2, doubled_at=5000)(np.random.default_rng(0))
    monitor = Monitor(ChartSettings(**SIZES, seasonal=True))
    monitor.update(risk[:4000], outcome[:4000], times=DATES[:4000])
    monitor = Monitor.from_bytes(monitor.to_bytes())
    monitor.update(risk[4000:], outcome[4000:], times=DATES[4000:].astype(str))
    assert 5000 < monitor.alarm.n <= 6000


def test_limits_rise_for_patients_with_several_episodes_and_for_nobody_else():
    risk, outcome, patient = shortfalls.repeats(np.random.default_rng(0))

    def limit(method="combined", **known):
        points = Monitor(ChartSettings(**SIZES, method=method)).update(risk, outcome, **known)
        return np.mean([point.limit for point in points if point.chart == "score" and point.limit])

    # Four outcomes with a correlation of about 0.11 have 1.33 times the variance of four independent ones.
    assert limit(patients=patient) / limit() == pytest.approx(1.33**0.5, abs=0.06)
    assert limit(patients=np.arange(len(risk))) == limit()
    assert limit("score", patients=patient) == limit("score")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "give times"),
        ({"times": [1, 2]}, "must be dates"),
        ({"times": ["2024-01-01", "soon"]}, "must be dates"),
        ({"times": ["2024-01-01", None]}, r"times\[1\] is missing"),
        ({"times": DATES[:3]}, "but times has 3"),
        ({"times": DATES[:2], "patients": ["MRN1", "MRN2"]}, "must be whole numbers"),
    ],
)
def test_bad_times_and_patients_are_refused(given, message):
    with pytest.raises(ValueError, match=message):
        Monitor(ChartSettings(seasonal=True)).update([0.1, 0.2], [0, 1], **given)


@pytest.mark.parametrize("keys", [{"method": "score"}, {"known": {}}])
def test_seasonal_needs_the_default_method_and_a_fit(keys):
    with pytest.raises(ValidationError, match="seasonal"):
        ChartSettings(seasonal=True, **keys)


@pytest.mark.parametrize("scale", [1, 1e3, 1e12], ids=["placed", "normal", "diverged"])
def test_redrawn_counts_have_the_moments_of_poisson_counts_however_many_are_expected(scale):
    weights, expected = np.array([[1.0, 1, 1, 1], [-1, 0, 2, 5]]), scale * np.array([0.5, 1, 2, 0])
    sums = Poisson(np.ones(4)).redraw(np.random.SFC64((0, 1)), weights, expected, 50_000) / scale**0.5
    assert sums.mean(axis=1) == pytest.approx([0, 0], abs=0.05)
    np.testing.assert_allclose(np.cov(sums), [[3.5, 3.5], [3.5, 8.5]], rtol=0.04)
