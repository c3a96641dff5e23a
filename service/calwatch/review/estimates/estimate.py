"""One measure's estimates for many sets of episodes, and their intervals."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import betaincinv, gammaincinv, stdtrit

from calwatch.charts.sample import Floats
from calwatch.events.output import Measure
from calwatch.review.intervals import Z95, measure
from calwatch.review.ratios import LevelSums
from calwatch.review.tallies import over


class Estimates(Protocol):
    """Arrays have an entry for each set. An entry means nothing where the measure is withheld."""

    @property
    def value(self) -> Floats: ...

    def measures(self) -> list[Measure]:
        """Return each estimate with its 95% interval."""

    def bounds(self, tail: Floats) -> tuple[Floats, Floats]:
        """Return ends that the truth passes with the chance `tail` each, however small that is."""


@dataclass(frozen=True)
class ShareEstimates:
    """Shares, each as sure as a plain share of `size` episodes would be (Korn and Graubard, 1998)."""

    value: Floats
    size: Floats

    @classmethod
    def of(cls, value: Floats, variance: Floats, most: Floats, otherwise: Floats) -> "ShareEstimates":
        """Find the sizes that give these variances, up to the `most`. A share of 0 or 1 has `otherwise`."""
        value = value.clip(0, 1)
        spread = value * (1 - value)
        size = np.where((spread > 1e-9) & (variance > 0), over(spread, variance), otherwise)
        return cls(value, np.minimum(size, most).clip(1e-6))

    def measures(self) -> list[Measure]:
        """Give Wilson's (1927) interval."""
        pull = Z95**2 / self.size
        centre = (self.value + pull / 2) / (1 + pull)
        half = np.sqrt(pull * (self.value * (1 - self.value) + pull / 4)) / (1 + pull)
        return _measures(self.value, centre - half, centre + half)

    def bounds(self, tail: Floats) -> tuple[Floats, Floats]:
        """Give the ends of Clopper and Pearson (1934), since Wilson's are too near for small counts."""
        hits = self.value * self.size
        misses = self.size - hits
        low = betaincinv(hits.clip(1e-9), misses + 1, tail)
        high = 1 - betaincinv(misses.clip(1e-9), hits + 1, tail)
        return low.astype(np.float64), high.astype(np.float64)


@dataclass(frozen=True)
class NormalEstimates:
    """Estimates with a variance, which itself rests on so many `outcomes`."""

    value: Floats
    variance: Floats
    outcomes: Floats

    def measures(self) -> list[Measure]:
        return _measures(self.value, *self.bounds(np.full(len(self.value), 0.025)))

    def bounds(self, tail: Floats) -> tuple[Floats, Floats]:
        reach = -stdtrit(self.outcomes.clip(2), tail) * np.sqrt(self.variance.clip(0))
        return self.value - reach, self.value + reach


@dataclass(frozen=True)
class LevelEstimates:
    """Levels, as `ratios.py` defines them."""

    sums: list[LevelSums]

    @property
    def value(self) -> Floats:
        return np.array([sums.observed / sums.shown_predicted for sums in self.sums])

    def measures(self) -> list[Measure]:
        return [sums.measure() if sums.is_honest else measure(0, 0, 0) for sums in self.sums]

    def bounds(self, tail: Floats) -> tuple[Floats, Floats]:
        """Give the ends for a Poisson count that is scaled by its dispersion, and widen them by the doubt."""
        _, observed, predicted, doubt, _ = np.array(self.sums).T
        scale = np.array([sums.dispersion for sums in self.sums])
        fewest = scale * gammaincinv((observed / scale).clip(1e-9), tail)
        most = scale * gammaincinv(observed / scale + 1, 1 - tail)
        return over(fewest, predicted + doubt), over(most, predicted - doubt)


def _measures(value: Floats, low: Floats, high: Floats) -> list[Measure]:
    return list(map(measure, value.tolist(), low.tolist(), high.tolist()))
