"""How near to 0 or 1 a predicted risk is allowed to count."""

import numpy as np
from numpy.typing import NDArray

LOWEST_RISK = 1e-4
HIGHEST_RISK = 1 - LOWEST_RISK


def bounded(risk: NDArray[np.float64]) -> NDArray[np.float64]:
    """Keep risks away from 0 and from 1, so that their log odds and their log hazards are finite."""
    return risk.clip(LOWEST_RISK, HIGHEST_RISK)
