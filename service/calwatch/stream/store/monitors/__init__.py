"""What Redis holds of each monitor: its chart, its status, and whether it has failed."""

from calwatch.stream.store.monitors.checkpoints import MonitorStore

__all__ = ["MonitorStore"]
