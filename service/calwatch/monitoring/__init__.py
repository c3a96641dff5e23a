"""Between the join and the charts: closed episodes in; chart points, alarms and status out."""

from calwatch.monitoring.run import Progress
from calwatch.monitoring.watch import Watch, chart_names

__all__ = ["Progress", "Watch", "chart_names"]
