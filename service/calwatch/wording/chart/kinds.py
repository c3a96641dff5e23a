"""All that the page says or shows differently of a calendar chart and of a period chart."""

from dataclasses import dataclass
from datetime import timedelta

from calwatch.config import MonitorConfig
from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.config.chart import ChartSettings, TimedChartSettings
from calwatch.config.methods import METHODS
from calwatch.wording.chart.budget import pages_a_year
from calwatch.wording.page import duration
from calwatch.wording.phrases import sentences


@dataclass(frozen=True)
class ChartWords:
    """The words and choices for one monitor's chart. Templates get one, and never ask which kind it is."""

    runs_on: bool
    """Whether the chart goes on from one period to the next, so that one plot shows several."""
    false_alarms: str
    """What the settings promise of needless pages."""
    allowed_for: str | None
    """The ups and downs that are not taken for a change."""
    periods: tuple[str, str]
    """A heading, and what a baseline and a period are."""


def chart_words(monitor: MonitorConfig) -> ChartWords:
    """Return the words for a monitor's chart."""
    chart = monitor.chart
    return _calendar_words(chart) if isinstance(chart, CalendarChartSettings) else _period_words(chart)


def _calendar_words(chart: CalendarChartSettings) -> ChartWords:
    return ChartWords(
        runs_on=True,
        false_alarms=f"At any volume, the limit aims at no more than {pages_a_year(chart.false_pages)}.",
        allowed_for=sentences(
            _seasons(chart.seasonal),
            _wander(chart.wander),
            "A slow creep, which the warnings look for.",
        ),
        periods=(
            "Baseline and period",
            "The baseline shows how the model was calibrated at first. From then on the model is watched "
            "without a break, alarm or no alarm. A period is each year of that.",
        ),
    )


def _period_words(chart: ChartSettings | TimedChartSettings) -> ChartWords:
    return ChartWords(
        runs_on=False,
        false_alarms=_false_alarms_in_a_period(chart),
        allowed_for=sentences(_seasons(chart.seasonal), _wander(chart.wander)) or None,
        periods=(
            "Baseline and period, for a chart with an alpha",
            "The baseline shows how the model was calibrated at first. The period after it is watched for a "
            "change, and becomes the next baseline if it ends with no alarm.",
        ),
    )


def _false_alarms_in_a_period(chart: ChartSettings | TimedChartSettings) -> str:
    method = METHODS[chart.method]
    if method.prior:
        return "The Bayesian chart's false-alarm rate depends on its prior, and is not guaranteed."
    if not method.bootstrap:
        return "This chart's false-alarm rate is not guaranteed."
    horizon = chart.horizon
    length = duration(horizon) if isinstance(horizon, timedelta) else f"{horizon:,} monitored episodes"
    return (
        f"If calibration does not change, the limits aim at a {100 * chart.alpha:g}% chance of an alarm in "
        f"each period of {length}."
    )


def _seasons(is_seasonal: bool) -> str | None:
    return "A swing with the seasons." if is_seasonal else None


def _wander(wander: float | str) -> str | None:
    """Say how far the odds may stray. `wander` is the key of `chart`."""
    if isinstance(wander, str):
        return "Odds that wander by about a tenth from month to month, or by more if a year's data show it."
    if not wander:
        return None
    return f"Log odds that wander from month to month, with a standard deviation of {wander:g}."
