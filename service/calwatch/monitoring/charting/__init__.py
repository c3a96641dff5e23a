"""What the two kinds of follow-up do differently in a running monitor. Start with `interface.py`."""

from calwatch.config import MonitorConfig
from calwatch.monitoring.charting.continuous import ContinuousCharting
from calwatch.monitoring.charting.fixed import FixedCharting
from calwatch.monitoring.charting.interface import Charting

__all__ = ["Charting", "charting_of"]

_BY_FOLLOW_UP: dict[str, type[Charting]] = {"fixed": FixedCharting, "continuous": ContinuousCharting}


def charting_of(monitor: MonitorConfig) -> Charting:
    """Return a monitor's `Charting`. This is the one place in `monitoring` that asks which kind it has."""
    return _BY_FOLLOW_UP[monitor.follow_up](monitor)
