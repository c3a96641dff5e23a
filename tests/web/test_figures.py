from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from calwatch.events.status import ChartPoint
from calwatch.web.axes import date_axis, number_axis
from calwatch.web.figures import control_charts
from tests.web.scenes import hospital

START = datetime(2024, 3, 9, 7, 31, tzinfo=UTC)


@pytest.mark.parametrize("days", [0, 0.3, 2, 11, 40, 97, 150, 400, 1_200, 3_000, 40_000])
def test_a_date_axis_of_any_length_has_a_few_distinct_ticks_inside_it(days):
    axis = date_axis(START, START + timedelta(days=days), ZoneInfo("America/Chicago"))
    assert 2 <= len(axis.ticks) <= 8
    assert all(0 <= place <= 100 for place, _ in axis.ticks)
    assert days < 3 or len({label for _, label in axis.ticks}) == len(axis.ticks)


@pytest.mark.parametrize(("low", "high"), [(0, 0), (0, 0.003), (0, 1), (-4.2, 17), (0, 2.5e6)])
def test_a_number_axis_holds_its_range(low, high):
    axis = number_axis(low, high)
    assert 0 <= axis.place(low) <= axis.place(high) <= 100
    assert 2 <= len(axis.ticks) <= 7


def test_a_long_chart_is_thinned_without_losing_its_peak():
    points = [
        ChartPoint(
            n=n,
            time=START + timedelta(hours=n),
            chart="score",
            statistic=10 * (n == 7_777),
            limit=9,
            period=1,
        )
        for n in range(20_000)
    ]
    ((_, (chart,)),) = control_charts(hospital()[0].monitors[0].model_copy(update={"chart": points}), UTC)
    heights = [float(place.split(",")[1]) for place in chart.statistic.removesuffix("h0").split()]
    assert len(heights) < 400
    assert min(heights) == 100 - chart.y.place(10)
