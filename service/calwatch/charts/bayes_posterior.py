"""The posterior over when, if ever, the calibration changed."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats

# Changepoints share a band when their ages differ by less than about one part in this many.
_RESOLUTION = 3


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
    first: NDArray[np.int64]
    corrected: NDArray[np.int64]
    """The position up to which the row has been set against the exact likelihood."""
    first_log_weight: Floats
    """With the two that follow, what was believed at `first`. It stands for all the episodes before."""
    first_mean: Floats
    first_covariance: Floats

    @classmethod
    def prior(cls, fitted: int, size: int) -> Self:
        belief = np.zeros(1), np.zeros((1, size)), np.diag(np.arange(size) < fitted)[None].astype(np.float64)
        log_weight, mean, covariance = (values.copy() for values in belief)
        return cls(log_weight, mean, covariance, np.zeros(1, np.int64), np.zeros(1, np.int64), *belief)

    def branch(self, position: int, log_prior: float, shift_covariance: Floats) -> None:
        """Add the hypothesis that the change comes with the episode at `position`."""
        log_weight, mean, covariance = self.log_weight[:1], self.mean[:1], self.covariance[:1] + shift_covariance
        row = Posterior(
            log_weight + log_prior, mean, covariance, here := np.array([position]), here, log_weight, mean, covariance
        )
        for name, values in vars(row).items():
            setattr(self, name, np.concatenate([getattr(self, name), values]))

    def pooled(self, now: int) -> "Posterior":
        """Bands of nearly the same age merged, keeping their total weight, mean and covariance.

        They have seen nearly the same episodes, so little is lost, and the number of rows grows only with
        the logarithm of the horizon.
        """
        age_class = np.floor(_RESOLUTION * np.log(now - self.first + _RESOLUTION))
        age_class[0] = -1
        opens = np.diff(age_class, prepend=np.inf) != 0
        oldest, band = np.flatnonzero(opens), np.cumsum(opens) - 1
        merged = Posterior(**{name: values[oldest] for name, values in vars(self).items()})
        merged.log_weight = np.logaddexp.reduceat(self.log_weight, oldest)
        share = np.exp(self.log_weight - merged.log_weight[band])[:, None]
        merged.mean = np.add.reduceat(share * self.mean, oldest)
        apart = self.mean - merged.mean[band]
        scatter = self.covariance + apart[:, :, None] * apart[:, None, :]
        merged.covariance = np.add.reduceat(share[:, None] * (scatter + scatter.mT) / 2, oldest)
        merged.corrected = np.minimum.reduceat(self.corrected, oldest)
        return merged
