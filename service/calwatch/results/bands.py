"""The bands of the score in which a result counts time at risk. Stored rows depend on them."""

import math

import numpy as np
from numpy.typing import NDArray

# Clinicians act at the threshold, so one edge is there. The others are at these multiples of its odds.
_ODDS_AT_EDGES = np.array([1 / 4, 1 / 2, 1, 2, 4])
# A monitor that has no threshold has the bands of this one.
_USUAL_THRESHOLD = 0.2

FIRST_FLAGGED_BAND = 3
"""Scores that reach the threshold are in this band or a higher one."""


def band_edges(threshold: float) -> NDArray[np.float64]:
    """Return the lowest score of each band but the first, given a row's threshold, which may be NaN.

    >>> band_edges(0.2).round(3).tolist()
    [0.059, 0.111, 0.2, 0.333, 0.5]
    """
    if math.isnan(threshold):
        threshold = _USUAL_THRESHOLD
    odds = _ODDS_AT_EDGES * threshold / (1 - threshold)
    edges: NDArray[np.float64] = odds / (1 + odds)
    # Going through the odds must not move the threshold by a rounding error.
    edges[FIRST_FLAGGED_BAND - 1] = threshold
    return edges
