"""Calibration monitoring for clinical risk models.

The names in `__all__` are the whole public API; every subpackage is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from calwatch.charts import Monitor
    from calwatch.config.chart import ChartSettings
    from calwatch.episodes import in_hold_out, in_training_share
    from calwatch.extracts.notebook import replay

__all__ = ["ChartSettings", "Monitor", "in_hold_out", "in_training_share", "replay"]

_HOMES = {
    "ChartSettings": "calwatch.config.chart",
    "Monitor": "calwatch.charts",
    "in_hold_out": "calwatch.episodes",
    "in_training_share": "calwatch.episodes",
    "replay": "calwatch.extracts.notebook",
}


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `calwatch --help` does not wait for NumPy.
    if name not in _HOMES:
        raise AttributeError(f"module 'calwatch' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
