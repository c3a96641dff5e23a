"""Between the join and the charts: closed episodes in; chart points, alarms and status out."""

from calwatch.monitoring.monitor import RunningMonitor, chart_names
from calwatch.monitoring.run import Progress

__all__ = ["Progress", "RunningMonitor", "chart_names"]
