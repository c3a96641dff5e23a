"""Rows of the page's tables of observed against predicted outcomes, and their 95% intervals.

A row's class follows its own figures and not the monitor's settings, since an earlier period may have had the
other kind of follow-up. A figure that is hidden is None: see `cells.py`.
"""

from dataclasses import dataclass
from math import sqrt

from calwatch.review.intervals import Z95


@dataclass(frozen=True)
class Outcomes:
    """Outcomes among episodes, each of which had the outcome or did not."""

    episodes: int | None
    observed: int | None
    predicted: float | None

    def ratio_interval(self) -> tuple[float, float]:
        """The binomial interval of observed over predicted. No figure may be hidden."""
        assert self.episodes and self.observed is not None and self.predicted
        low, high = rate_interval(self.observed / self.episodes, self.episodes)
        return self.episodes * low / self.predicted, self.episodes * high / self.predicted


@dataclass(frozen=True)
class OutcomesInTime:
    """Outcomes in the time for which patients were at risk, as continuous follow-up counts them."""

    episodes: int
    observed: int | None
    predicted: float | None
    days: float
    """The patient-days at risk."""

    def ratio_interval(self) -> tuple[float, float]:
        """The Poisson score interval of observed over predicted. No figure may be hidden.

        >>> [round(end, 2) for end in OutcomesInTime(20, 20, 10, days=400).ratio_interval()]
        [1.29, 3.09]
        """
        assert self.observed is not None and self.predicted
        centre = self.observed + Z95**2 / 2
        half_width = Z95 * sqrt(self.observed + Z95**2 / 4)
        return (centre - half_width) / self.predicted, (centre + half_width) / self.predicted


OutcomeRow = Outcomes | OutcomesInTime

HIDDEN = Outcomes(None, None, None)
"""A row of which nothing may be shown."""


def rate_interval(rate: float, episodes: int) -> tuple[float, float]:
    """Wilson's 95% interval for the share of so many episodes that had the outcome.

    >>> [round(end, 4) for end in rate_interval(0.5, 100)]
    [0.4038, 0.5962]
    """
    pull_to_half = Z95**2 / episodes
    centre = rate + pull_to_half / 2
    half_width = Z95 * sqrt(max(rate * (1 - rate) + pull_to_half / 4, 0) / episodes)
    return (centre - half_width) / (1 + pull_to_half), (centre + half_width) / (1 + pull_to_half)
