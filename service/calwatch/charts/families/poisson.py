"""Onsets in time at risk: a Poisson count for each moment, with a hazard that follows a log-linear model.

A sampled moment has time at risk and no onset. An episode's last moment has no time at risk, and may have the
onset. Together they give the likelihood of a hazard model, as in Hanley and Miettinen (2009).
"""

from collections.abc import Callable
from typing import Self

import numpy as np

from calwatch.charts.families.family import Floats, Singles
from calwatch.charts.families.normal import normal_draws

# The log of the onsets for each window at risk stays within these, whatever the coefficients.
_LOWEST_LOG_HAZARD = -25.0
_HIGHEST_LOG_HAZARD = 10.0
# The exponential of anything much larger overflows.
_LARGEST_EXPONENT = 700
# One Newton step moves no log hazard further than this.
_LONGEST_STEP = 3.0
# The standard deviation of the prior on a standardised term. It only keeps a rare category's fit finite.
_TERM_SPREAD = 2.0
# With more onsets expected than this, their sums are as good as normal. It bounds the cost of a draw.
_MOST_PLACED = 100
# This bounds the memory of a draw.
_SEQUENCES_AT_ONCE = 20_000


class Poisson:
    """The `Family` of continuous follow-up: the linear predictor is the log hazard, and the mean a count mu.

    `exposure` is the time at risk that each row stands for, in outcome windows.
    """

    term_precision = 1 / _TERM_SPREAD**2
    # Time at risk has many rows and terms for each onset, which makes a full fit dear.
    refit_growth = 1.2

    def __init__(self, exposure: Floats | Singles) -> None:
        self.exposure = exposure

    def __getitem__(self, rows: slice) -> Self:
        return type(self)(self.exposure[rows])

    def link(self, risk: Floats) -> Floats:
        """Return the log of the even hazard that gives this risk over one window."""
        return np.log(-np.log1p(-risk))

    def mean(self, linear: Floats) -> Floats:
        hazard: Floats = np.exp(linear.clip(_LOWEST_LOG_HAZARD, _HIGHEST_LOG_HAZARD))
        return hazard * self.exposure

    def variance(self, mean: Floats) -> Floats:
        return mean

    def log_partition(self, linear: Floats) -> Floats:
        hazard: Floats = np.exp(linear.clip(max=_LARGEST_EXPONENT))
        return hazard * self.exposure

    def cumulant(self, growth: Floats, mean: Floats) -> Floats:
        return growth * mean

    def informative(self, z: Floats, y: Floats) -> tuple[Floats, Floats, Self]:
        """Leave out the last moments of episodes that ended without an onset."""
        kept = (self.exposure > 0) | (y > 0)
        return z[:, kept], y[kept], type(self)(self.exposure[kept].astype(np.float64))

    def firth_adjustment(self, leverage: Floats, mean: Floats) -> Floats:
        """Add half an onset for each term, and take all but one half back in proportion to mu.

        Otherwise every hazard would be too high. The remedy is in the manner of Puhr and others (2017).
        """
        adjustment: Floats = (leverage - mean * ((leverage.sum() - 1) / mean.sum())) / 2
        return adjustment

    def safe_step(
        self, theta: Floats, step: Floats, z: Floats, log_likelihood: Callable[[Floats], float]
    ) -> Floats:
        """Cap the step. A hazard has no ceiling, so one long step can carry it beyond recovery."""
        furthest = float(np.abs(step @ z).max())
        return step * (_LONGEST_STEP / max(furthest, _LONGEST_STEP))

    def step_length(self, step: Floats, information: Floats, y: Floats) -> float:
        """Take the typical move of the log hazards, since terms that the data barely inform move freely."""
        return float(np.sqrt(step @ information @ step / y.sum()))

    def hedged(self, linear: Floats, uncertainty: Floats) -> Floats:
        """Average the hazard over the error, which is exact for a variance of up to 1."""
        return linear + np.minimum(uncertainty, 1) / 2

    def most_variable(self, linear: Floats, tolerance: float) -> Floats:
        """Raise each hazard, since a count's variance grows with its mean."""
        return linear + tolerance

    def design_effect(self, clustered: float, y: Floats, mean: Floats) -> float:
        """Besides repeat patients, this takes in the noise that comes of charting a sample of the moments."""
        # The number of moments is fixed, so only their differences from each other are noise.
        moments = max(1, int(np.count_nonzero(self.exposure)))
        clustered -= float(mean.sum()) ** 2 / moments
        onsets = float(y.sum())
        return clustered / onsets if onsets else 1.0

    def redraw(self, bits: np.random.BitGenerator, weights: Floats, mean: Floats, sequences: int) -> Singles:
        """Return the sums of c (y* - mu) for a Poisson number of onsets, each placed in proportion to mu."""
        # It is slow to load, and nothing else needs it.
        from scipy.sparse import csr_array

        cumulative = mean.cumsum()
        total = cumulative[-1]
        if total > _MOST_PLACED:
            return normal_draws(bits, (weights * mean) @ weights.T, sequences)
        random = np.random.Generator(bits)
        singles = np.ascontiguousarray(weights.T, np.float32)
        sums = np.empty((len(weights), sequences), np.float32)
        for left in range(0, sequences, _SEQUENCES_AT_ONCE):
            block = sums[:, left : left + _SEQUENCES_AT_ONCE]
            width = block.shape[1]
            # The onsets of the kth sequence are those from bounds[k] to bounds[k + 1].
            bounds = np.append(0, random.poisson(total, width).cumsum())
            rows = cumulative[:-1].searchsorted(random.random(bounds[-1]) * total, "right")
            onsets = csr_array((np.ones(len(rows), np.float32), rows, bounds), (width, len(mean)))
            block[:] = (onsets @ singles).T - (weights @ mean)[:, None]
        return sums
