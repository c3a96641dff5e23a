"""The statistics: episodes go in, and chart points and alarms come out. There is no I/O and no clock.

Start with `life_cycle.py`, which takes a chart through its baseline and periods, and then `cusum/chart.py`,
which is the paper's algorithm. All that differs between outcomes of episodes and time at risk is in
`families/` and `moment_sample.py`.
"""

from calwatch.charts.chart import ChartAlarm, Point, chart_names
from calwatch.charts.monitor import Monitor

__all__ = ["ChartAlarm", "Monitor", "Point", "chart_names"]
