"""The outcomes of episodes: each is 0 or 1, with a risk from a logistic model, as in the paper."""

import math
from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.families.family import Floats, Singles

# This keeps 1 / (p (1 - p)) finite whatever the coefficients.
_LARGEST_LOG_ODDS = 25.0
# A Newton step that moves no coefficient further than this is taken without looking at the likelihood.
_SHORT_STEP = 0.5
_MOST_HALVINGS = 40

# Outcomes are drawn in tiles that stay in the processor's cache. The draws depend on this shape.
_TILE_EPISODES = 64
_TILE_CELLS = 1 << 16
# An outcome is decided by a uniform number of 16 bits.
_LEVELS = 1 << 16


def probability(log_odds: Floats) -> Floats:
    """Return the risks that have these log odds. None is exactly 0 or 1."""
    odds_against: Floats = np.exp(-log_odds.clip(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS))
    odds_against += 1
    return np.reciprocal(odds_against, out=odds_against)


class Bernoulli:
    """The `Family` of fixed follow-up: the linear predictor is the log odds, and the mean is the risk p."""

    term_precision = 0.0
    refit_growth = 1.05

    def __getitem__(self, rows: slice) -> Self:
        return self

    def link(self, risk: Floats) -> Floats:
        return np.log(risk / (1 - risk))

    def mean(self, linear: Floats) -> Floats:
        return probability(linear)

    def variance(self, mean: Floats) -> Floats:
        return mean - mean * mean

    def log_partition(self, linear: Floats) -> Floats:
        return np.logaddexp(0, linear)

    def cumulant(self, growth: Floats, mean: Floats) -> Floats:
        return np.log1p(growth * mean)

    def informative(self, z: Floats, y: Floats) -> tuple[Floats, Floats, Self]:
        """Keep every episode."""
        return z, y, self

    def firth_adjustment(self, leverage: Floats, mean: Floats) -> Floats:
        return leverage * (0.5 - mean)

    def safe_step(
        self, theta: Floats, step: Floats, z: Floats, log_likelihood: Callable[[Floats], float]
    ) -> Floats:
        """Halve a long step until it no longer lowers the likelihood."""
        if np.abs(step).max() > _SHORT_STEP:
            here = log_likelihood(theta)
            for _ in range(_MOST_HALVINGS):
                if log_likelihood(theta + step) >= here - 1e-9:
                    break
                step = step / 2
        return step

    def step_length(self, step: Floats, information: Floats, y: Floats) -> float:
        """Take the furthest move of any coefficient, since the terms are standardised."""
        return float(np.abs(step).max())

    def hedged(self, linear: Floats, uncertainty: Floats) -> Floats:
        """Average the risk over the error by the probit approximation."""
        return linear / np.sqrt(1 + np.pi / 8 * uncertainty)

    def most_variable(self, linear: Floats, tolerance: float) -> Floats:
        """Move each risk towards one half."""
        if not tolerance:
            return linear
        nearer: Floats = linear - linear.clip(-tolerance, tolerance)
        return nearer

    def design_effect(self, clustered: float, y: Floats, mean: Floats) -> float:
        residual = y - mean
        independent = float((residual * residual).sum())
        return clustered / independent if independent else 1.0

    def redraw(self, bits: np.random.BitGenerator, weights: Floats, mean: Floats, sequences: int) -> Singles:
        """Return the sums of c (y* - p), where y* is 1 with the chance p.

        It is the rarer outcome that is drawn, so that rounding its chance to 1 in 65,536 treats risks near 0
        and near 1 alike.
        """
        rarer = np.minimum(mean, 1 - mean)
        thresholds = np.rint(rarer * _LEVELS).astype(np.uint16)[:, None]
        signed = np.where(mean > 0.5, -weights, weights)
        singles = signed.astype(np.float32)
        sums = np.empty((len(weights), sequences), np.float32)
        sums[:] = -(signed @ rarer)[:, None]
        tiles = math.ceil(sequences * min(len(mean), _TILE_EPISODES) / _TILE_CELLS)
        width = math.ceil(sequences / tiles)
        for left in range(0, sequences, width):
            block = sums[:, left : left + width]
            for top in range(0, len(mean), _TILE_EPISODES):
                rows = slice(top, top + _TILE_EPISODES)
                levels = _uniform_levels(bits, len(thresholds[rows]), block.shape[1])
                block += singles[:, rows] @ (levels < thresholds[rows]).astype(np.float32)
        return sums


def _uniform_levels(bits: np.random.BitGenerator, rows: int, columns: int) -> NDArray[np.uint16]:
    """Draw a table of uniform 16-bit numbers, four from each 64-bit word."""
    words = bits.random_raw((rows * columns + 3) // 4)
    return words.view(np.uint16)[: rows * columns].reshape(rows, columns)


BERNOULLI = Bernoulli()
"""It holds nothing, so this one serves all episodes."""
