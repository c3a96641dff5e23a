"""Between the join and the charts: closed episodes in; chart points, alarms and status out."""

from calwatch.monitoring.monitor import Progress, RunningMonitor

__all__ = ["Progress", "RunningMonitor"]
