"""Which chart a monitor gets, from the keys of `chart` that it sets."""

from collections.abc import Mapping

from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.config.chart import ChartKeys, ChartSettings, TimedChartSettings

AnyChartSettings = CalendarChartSettings | ChartSettings | TimedChartSettings

PERIOD_KEYS = ("alpha", "horizon", "known", "method")
"""A monitor that sets any of these has a period chart, with all the defaults of release 0.2.0."""


def chart_settings(follow_up: object, keys: object) -> AnyChartSettings:
    """Validate `chart` as the settings of the chart that its keys choose.

    >>> chart_settings("fixed", {}).seasonal
    True
    >>> chart_settings("fixed", {"method": "combined"}).seasonal
    False
    """
    if not _chooses_a_period_chart(keys):
        return CalendarChartSettings.under(follow_up, keys)
    if follow_up == "continuous":
        return TimedChartSettings.model_validate(keys)
    return ChartSettings.model_validate(keys)


def as_period_chart(follow_up: str, chart: CalendarChartSettings) -> AnyChartSettings:
    """Return what the same keys meant in release 0.2.0, or `chart` itself if they meant nothing there."""
    try:
        return chart_settings(follow_up, chart.model_dump(exclude_unset=True) | {"method": "combined"})
    except ValueError:
        return chart


def _chooses_a_period_chart(keys: object) -> bool:
    """Tell whether `chart` asks for a period chart. It raises if it asks for a calendar chart too."""
    if not isinstance(keys, Mapping):
        return isinstance(keys, ChartKeys)
    choosing = [key for key in PERIOD_KEYS if key in keys]
    if choosing and "false_pages" in keys:
        named = " and ".join(choosing)
        raise ValueError(
            f"false_pages is the budget of a calendar chart, and a monitor that sets {named} has a period "
            f"chart: remove false_pages, or {named}"
        )
    return bool(choosing)
