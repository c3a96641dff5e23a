"""Scores on the scale of log odds, in bins so narrow that sums by bin stand in for the episodes."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.events.risks import bounded
from calwatch.review.tallies import Places

# The scores' range is cut into at most this many bins, and into at least half as many.
_MOST_BINS = 200
_NARROWEST = 2.0**-12
# A score that an earlier release did not keep is binned as this. Its episode has no weight.
_STAND_IN = 0.1


@dataclass(frozen=True)
class ScoreBins:
    """Each episode's score as log odds, and its bin. Higher scores have higher bins."""

    log_odds: Floats
    places: Places
    count: int

    @classmethod
    def of(cls, risk: Floats) -> Self:
        """Bin some scores. The width is a power of two, so that further scores seldom move an edge."""
        log_odds = bounded(risk)
        log_odds[np.isnan(risk)] = _STAND_IN
        log_odds /= 1 - log_odds
        np.log(log_odds, out=log_odds)
        if not len(risk):
            return cls(log_odds, np.empty(0, np.intp), 1)
        width = 2.0 ** math.ceil(math.log2(max(np.ptp(log_odds) / _MOST_BINS, _NARROWEST)))
        scaled = log_odds / width
        places = np.floor(scaled, out=scaled).astype(np.intp)
        places -= places.min()
        return cls(log_odds, places, int(places.max()) + 1)
