"""What holds for every method."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

from calwatch import ChartSettings, Monitor
from calwatch.charts import chart_names
from tests.charts.patients import METHODS, SMALL, patients

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
COUNT = 320


@pytest.fixture(params=METHODS, scope="module")
def settings(request):
    return ChartSettings(**SMALL | METHODS[request.param])


def episodes(settings):
    """Enough for a second period, with a covariate, and with subgroups where the method takes them."""
    rng = np.random.default_rng(1)
    risk, outcome = patients(COUNT, change=240, odds=8)
    subgroups = rng.random((COUNT, 2 * (settings.method == "combined"))) < 0.4
    return {"risk": risk, "outcome": outcome, "covariates": rng.normal(size=COUNT), "subgroups": subgroups}


def feed(monitor, columns, cuts, between=lambda monitor: monitor):
    points = []
    for start, stop in zip([0, *cuts], [*cuts, COUNT], strict=True):
        points += monitor.update(**{name: column[start:stop] for name, column in columns.items()})
        monitor = between(monitor)
    return points, monitor.alarm, monitor.to_bytes()


@pytest.fixture(scope="module")
def in_one_call(settings):
    return feed(Monitor(settings), episodes(settings), [])


@examples(max_examples=3, derandomize=True, deadline=None, database=None)
@given(cuts=st.lists(st.integers(0, COUNT), min_size=1, max_size=8).map(sorted))
def test_the_chart_is_the_same_however_calls_are_split(settings, in_one_call, cuts):
    assert feed(Monitor(settings), episodes(settings), cuts) == in_one_call


def test_one_episode_at_a_time_gives_the_same_chart(settings, in_one_call):
    assert feed(Monitor(settings), episodes(settings), range(1, COUNT)) == in_one_call


def test_saving_and_loading_at_any_stage_changes_nothing(settings, in_one_call):
    def reload(monitor):
        return Monitor.from_bytes(monitor.to_bytes())

    cuts = [0, 3, 50, 95, 100, 104, 110, 163, 195, 201, 260, 290, 300]
    assert feed(Monitor(settings), episodes(settings), cuts, reload) == in_one_call


def test_the_seed_moves_limits_but_not_statistics(settings, in_one_call):
    other, _, _ = feed(Monitor(settings.model_copy(update={"seed": 1})), episodes(settings), [])
    pairs = list(zip(in_one_call[0][:9], other[:9], strict=True))
    if settings.method != "bayes":
        assert all(a.statistic == b.statistic for a, b in pairs)
    assert any(a.limit != b.limit for a, b in pairs) == (settings.method != "bayes")


def test_each_batch_gives_a_point_for_each_chart(settings, in_one_call):
    names = chart_names(settings)
    first = [(point.n, point.chart) for point in in_one_call[0][: 2 * len(names)]]
    assert first == [(settings.baseline + n, name) for n in (10, 20) for name in names]


def test_a_gross_change_raises_an_alarm_and_is_dated(settings):
    monitor = Monitor(settings.model_copy(update={"baseline": 300, "horizon": 300, "alpha": 0.03}))
    monitor.update(*patients(600, change=400, odds=12))
    assert 400 < monitor.alarm.n <= 520
    assert abs(monitor.alarm.change_n - 400) < 30


def awkward(case):
    risk, outcome = patients(200)
    index, covariates = np.arange(200), None
    noise = np.random.default_rng(2).normal(size=200)
    match case:
        case "no positives":
            outcome[:] = 0
        case "no negatives":
            outcome[:] = 1
        case "constant prediction":
            risk[:] = 0.3
        case "prediction constant only in the baseline":
            risk[:100] = 0.3
        case "always zero":
            risk[:] = 0
        case "separation":
            outcome = risk > 0.3
        case "separation only in the baseline":
            outcome[:100] = risk[:100] > 0.3
        case "separating covariate":
            covariates = outcome
        case "constant covariate":
            covariates = np.full(200, 0.1)
        case "duplicate covariate":
            covariates = np.column_stack([noise, noise])
        case "unseen category":
            covariates = index > 130
        case "category seen once":
            covariates = (index == 5) | (index > 150)
        case "huge covariate":
            covariates = 1e8 + 1e6 * noise
        case "wild outlier":
            covariates = np.where(index == 120, 1e9, noise)
        case "risks of 0 and 1":
            risk[::7], risk[3::7] = 0, 1
        case "labels":
            risk = (risk > 0.4).astype(float)
    return risk, outcome, covariates


@pytest.mark.parametrize(
    "case",
    [
        *("no positives", "no negatives", "constant prediction", "prediction constant only in the baseline"),
        *("always zero", "separation", "separation only in the baseline", "separating covariate"),
        *("constant covariate", "duplicate covariate", "unseen category", "category seen once"),
        *("huge covariate", "wild outlier", "risks of 0 and 1", "labels"),
    ],
)
def test_awkward_episodes_give_a_working_monitor_or_a_reason_to_wait(settings, case):
    monitor = Monitor(settings)
    points = monitor.update(*awkward(case))
    one_class = case in ("no positives", "no negatives")
    separated = settings.estimator == "mle" and case in ("separation", "separating covariate")
    if (one_class or separated) and not settings.known:
        assert (points, monitor.state) == ([], "baseline")
        assert ("fewer than 10" if one_class else "separate") in monitor.waiting
    else:
        assert points
        assert all(math.isfinite(point.statistic) and math.isfinite(point.limit or 0) for point in points)
