"""The monitors that the studies of wards compare."""

from typing import Any

import numpy as np

from calwatch.config import MonitorConfig
from calwatch.episodes.rules import Rules


def monitor(
    rng: np.random.Generator,
    chart: dict[str, Any],
    *,
    window: str = "48h",
    treatment_window: str | None = None,
    discharges: bool = True,
) -> Rules:
    """With the default chart. It is continuous unless it has a `treatment_window`."""
    settings = {
        "name": "study",
        "model": "model",
        "treatment": {"codes": ["treatment"], "window": treatment_window},
        "outcome": {"codes": ["outcome"], "window": window, "until": ["discharge"] * discharges},
        "grace": "12h",
        "chart": {**chart, "seed": int(rng.integers(2**63))},
    }
    return Rules.of(MonitorConfig.model_validate(settings))
