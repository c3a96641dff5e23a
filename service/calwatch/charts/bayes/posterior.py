"""The posterior over when, if ever, the calibration changed."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats

# Changepoints share a band when their ages, plus the offset, differ by less than about one part in this many.
_RESOLUTION = 2
_AGE_OFFSET = 6


@dataclass
class Posterior:
    """A mixture of hypotheses, a row each, with a Gaussian belief about the unknowns.

    Row 0 is that nothing has changed yet. Each other row is a band of changepoints, from its `first` position
    up to the next row's.
    """

    log_weight: Floats
    """The evidence so far. For a band it includes the prior chance of its changepoints."""
    mean: Floats
    covariance: Floats
    seen: NDArray[np.int64]
    """The numbers of negative and of positive outcomes since `first`."""
    uncorrected: NDArray[np.int64]
    """The numbers of each outcome since the row was last set against the exact likelihood."""
    first: NDArray[np.int64]
    """The position in the period of the band's earliest changepoint."""
    first_log_weight: Floats
    """This and the next two hold the belief at `first`, which stands for all the episodes before it."""
    first_mean: Floats
    first_covariance: Floats

    @classmethod
    def prior(cls, fitted: int, size: int) -> Self:
        """Start with no change as the only hypothesis. Only the first `fitted` unknowns matter under it."""
        covariance = np.diag(np.arange(size) < fitted).astype(np.float64)
        return cls._opening(0, np.zeros(1), np.zeros((1, size)), covariance[None])

    @classmethod
    def _opening(cls, position: int, log_weight: Floats, mean: Floats, covariance: Floats) -> Self:
        """Make a single hypothesis that opens at this position, with this belief."""
        seen, uncorrected = np.zeros((2, 1, 2), np.int64)
        belief = log_weight.copy(), mean.copy(), covariance.copy()
        return cls(*belief, seen, uncorrected, np.array([position]), log_weight, mean, covariance)

    def branch(self, position: int, log_prior: float, shift_covariance: Floats) -> None:
        """Add the hypothesis that the change comes with the episode at `position`."""
        row = self._opening(
            position, self.log_weight[:1], self.mean[:1], self.covariance[:1] + shift_covariance
        )
        row.log_weight += log_prior
        for name, values in vars(row).items():
            setattr(self, name, np.concatenate([getattr(self, name), values]))

    def weigh(self, event: bool, chances: Floats) -> None:
        """Take in an outcome, given the chance that each hypothesis gave to it."""
        self.log_weight += np.log(chances)
        self.seen[:, int(event)] += 1
        self.uncorrected[:, int(event)] += 1

    def pooled(self, now: int) -> "Posterior":
        """Merge bands of nearly the same age, keeping their total weight, mean and covariance.

        They have seen nearly the same episodes, so little is lost, and the number of rows grows only with the
        logarithm of the horizon.
        """
        age_class = np.floor(_RESOLUTION * np.log(now - self.first + _AGE_OFFSET))
        age_class[0] = -1
        opens = np.diff(age_class, prepend=np.inf) != 0
        oldest = np.flatnonzero(opens)
        band = np.cumsum(opens) - 1
        merged = Posterior(**{name: values[oldest] for name, values in vars(self).items()})
        merged.log_weight = np.logaddexp.reduceat(self.log_weight, oldest)
        share = np.exp(self.log_weight - merged.log_weight[band])[:, None]
        merged.mean = np.add.reduceat(share * self.mean, oldest)
        apart = self.mean - merged.mean[band]
        scatter = self.covariance + apart[:, :, None] * apart[:, None, :]
        merged.covariance = np.add.reduceat(share[:, None] * (scatter + scatter.mT) / 2, oldest)
        merged.uncorrected = np.maximum.reduceat(self.uncorrected, oldest)
        return merged
