"""One running monitor, between the join and the charts. Closed episodes go in, and chart points, alarms and a
status come out.

Start with `monitor.py`. All that differs between the two kinds of follow-up is behind `charting/`.
"""

from calwatch.monitoring.charting.progress import Progress
from calwatch.monitoring.monitor import RunningMonitor

__all__ = ["Progress", "RunningMonitor"]
