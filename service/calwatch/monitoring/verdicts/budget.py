"""The sum of a fleet's needless pages, as `check`, `plan` and the overview give it."""

from collections.abc import Iterable, Mapping
from datetime import timedelta

from calwatch.config import MonitorConfig
from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.config.methods import METHODS
from calwatch.events.status import Status
from calwatch.findings.budget import FleetBudget

_DAY = timedelta(days=1)
_DAYS_IN_A_YEAR = 365
# A volume needs each weekday.
_FEWEST_DAYS = 7


def fleet_budget(monitors: Iterable[MonitorConfig], volumes: Mapping[str, float]) -> FleetBudget:
    """Add up the needless pages that the monitors' charts allow in a year.

    A calendar chart allows its `false_pages`, and a period chart its `alpha` for each period. `volumes` has
    the monitored episodes a day of the monitors for which that is known, by name.
    """
    by_monitor = {}
    only_if_nothing_moves = []
    unknown_volume = []
    not_guaranteed = []
    for monitor in monitors:
        name = monitor.name
        chart = monitor.chart
        if isinstance(chart, CalendarChartSettings):
            by_monitor[name] = chart.false_pages
        elif not METHODS[chart.method].bootstrap:
            not_guaranteed.append(name)
        elif (periods := _periods_in_a_day(chart.horizon, volumes.get(name))) is None:
            unknown_volume.append(name)
        else:
            by_monitor[name] = round(chart.alpha * periods * _DAYS_IN_A_YEAR, 6)
            if not chart.wander:
                only_if_nothing_moves.append(name)
    per_year = round(sum(by_monitor.values()), 6)
    return FleetBudget(per_year, by_monitor, only_if_nothing_moves, unknown_volume, not_guaranteed)


def daily_volumes(status: Status) -> dict[str, float]:
    """Return the monitored episodes a day of each monitor that has had enough of them to tell, by name."""
    volumes = {}
    for monitor in status.monitors:
        level = monitor.levels[0].whole if monitor.levels else None
        if level and (days := (level.end - level.start) / _DAY) >= _FEWEST_DAYS:
            volumes[monitor.name] = level.episodes / days
    return volumes


def _periods_in_a_day(horizon: timedelta | int, volume: float | None) -> float | None:
    """Return the share of a period that passes in a day, or None if that needs a volume and there is none."""
    if isinstance(horizon, timedelta):
        return _DAY / horizon
    return None if volume is None else volume / horizon
