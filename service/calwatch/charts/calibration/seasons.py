"""The terms by which a sound model's calibration may follow the time of year.

A baseline has often seen only part of the year. So each coefficient has a normal prior, and the bootstrap
carries what the data have not yet settled.
"""

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats
from calwatch.events.times import DAY

_YEAR = round(365.2425 * DAY)
# Cycles a year, and the prior standard deviation of their sine's and cosine's coefficients in log odds.
_HARMONICS = {1: 0.15, 2: 0.05}

SEASON_TERMS = 2 * len(_HARMONICS)
"""How many rows `season_terms` gives."""


def season_terms(time: NDArray[np.int64]) -> Floats:
    """Return a row for the sine and one for the cosine of each harmonic, with a column for each time.

    Each row is multiplied by its prior's standard deviation, which leaves all the priors standard.
    """
    angle = (time % _YEAR) * (2 * np.pi / _YEAR)
    rows = [size * wave(cycles * angle) for cycles, size in _HARMONICS.items() for wave in (np.sin, np.cos)]
    return np.array(rows)
