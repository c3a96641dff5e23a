"""The keys of `chart` choose between the calendar chart and a period chart."""

from datetime import timedelta

import pytest

from calwatch import ChartSettings, Monitor
from calwatch.config import MonitorConfig
from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.config.load import config_from
from calwatch.errors import InputError
from tests.ward import monitor

PERIOD_KEYS = [{"alpha": 0.1}, {"horizon": 9000}, {"known": None}, {"method": "combined"}]


def watched(chart, follow_up="fixed"):
    treatment = {"window": None} if follow_up == "continuous" else {}
    return config_from({"monitors": [monitor(treatment, chart=chart)]}).monitors[0]


@pytest.mark.parametrize("follow_up", ["fixed", "continuous"])
def test_the_default_is_a_calendar_chart(follow_up):
    chart = watched({}, follow_up).chart
    assert (chart.false_pages, chart.wander, chart.seasonal) == (0.03, "auto", True)
    assert (chart.baseline, chart.batch) == (timedelta(days=90), timedelta(days=1))
    assert MonitorConfig.model_validate(monitor()).chart.model_dump() == chart.model_dump()


@pytest.mark.parametrize("keys", PERIOD_KEYS)
def test_any_key_of_a_period_chart_brings_all_of_its_defaults(keys):
    chart = watched(keys).chart
    assert (chart.baseline, chart.horizon, chart.batch, chart.sequences) == (1000, 9000, 45, 10_000)
    assert (chart.alpha, chart.seasonal, chart.wander) == (0.1, False, 0)
    assert chart.model_dump() == Monitor().settings.model_dump() == ChartSettings().model_dump()


@pytest.mark.parametrize("keys", PERIOD_KEYS)
def test_false_pages_is_refused_beside_a_key_of_a_period_chart(keys):
    with pytest.raises(
        InputError, match=rf"monitors\[0\].chart: .* remove false_pages, or {next(iter(keys))}"
    ):
        watched({"false_pages": 0.03, **keys})


@pytest.mark.parametrize(
    ("follow_up", "chart"),
    [
        ("fixed", {}),
        ("fixed", {"baseline": 0, "batch": "12h", "spending": {"power": 2}, "wander": 0}),
        ("fixed", {"baseline": "0d", "batch": 50, "norm": "l2", "estimator": "mle", "prior_shift": None}),
        ("continuous", {"baseline": "1y", "false_pages": 0.5, "seasonal": False}),
    ],
)
def test_a_dumped_calendar_monitor_validates_back_to_itself(follow_up, chart):
    original = watched(chart, follow_up)
    for copy in (
        MonitorConfig.model_validate_json(original.model_dump_json()),
        MonitorConfig.model_validate(original.model_dump()),
        MonitorConfig.model_validate(dict(original)),
    ):
        assert isinstance(copy.chart, CalendarChartSettings)
        assert dict(copy.chart) == dict(original.chart)


@pytest.mark.parametrize(
    ("follow_up", "chart", "message"),
    [
        ("fixed", {"false_pages": 0}, "false_pages: Input should be greater than 0"),
        ("fixed", {"false_pages": 13}, "false_pages: Input should be less than or equal to 12"),
        ("fixed", {"false_pages": True}, "false_pages: write a number"),
        ("fixed", {"false_page": 1}, "did you mean false_pages?"),
        ("fixed", {"wander": 1.5}, "wander: write auto, or a standard deviation from 0 to 1"),
        ("fixed", {"baseline": "3 months"}, "baseline: write a duration as a number and a unit"),
        ("fixed", {"batch": "2y"}, "batch is longer than a year"),
        ("fixed", {"batch": "0s"}, "batch is too short"),
        ("fixed", {"sequences": 48}, "sequences must be at least 49"),
        ("continuous", {"batch": 50}, "batch: continuous follow-up charts by time"),
    ],
)
def test_a_calendar_chart_that_cannot_work_is_refused_with_one_reason(follow_up, chart, message):
    with pytest.raises(InputError) as refusal:
        watched(chart, follow_up)
    (line,) = str(refusal.value).splitlines()
    assert message in line
