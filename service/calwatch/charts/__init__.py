"""The statistics: episodes in, chart points and alarms out. No I/O and no clock."""

from calwatch.charts.chart import ChartAlarm, Point, chart_names
from calwatch.charts.monitor import Monitor

__all__ = ["ChartAlarm", "Monitor", "Point", "chart_names"]
