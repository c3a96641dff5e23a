"""The recursions that turn each batch's scores into a chart statistic.

In this package a score is the paper's: the gradient of the log likelihood, and never a model's output.

Each follows many sequences at once: scores have one row for each term and one column for each sequence. The
bootstrap runs them in single precision, and the real outcomes as one more sequence in double precision.
"""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats
from calwatch.config.chart import ChartSettings

Array = NDArray[Any]

# Sequences are taken in blocks of this many cells, so that several passes stay in the processor's cache.
_BLOCK_CELLS = 1 << 16


class CusumBank:
    """One CUSUM for each row a of `directions`, W <- max(W + a.score - drift, floor), and their largest.

    The recursion is that of Page (1954).
    """

    def __init__(
        self, directions: Floats, floors: Floats, sequences: int, precision: type, saved: Array | None
    ) -> None:
        self._directions: Array = directions.astype(precision)
        self._floors: Array = floors.astype(precision)[:, None]
        self.state = self._floors.repeat(sequences, axis=1) if saved is None else saved

    def advance(self, scores: Array, drifts: Floats | None = None) -> Array:
        """Add a batch's scores, less each CUSUM's drift. Returns the largest CUSUM of each sequence."""
        rows, sequences = self.state.shape
        width = min(sequences, max(256, _BLOCK_CELLS // rows))
        directions = self._directions
        if drifts is not None:
            # As one more term of the product, the drift needs no pass of its own.
            directions = np.concatenate([directions, -drifts[:, None]], axis=1, dtype=scores.dtype)
            scores = np.concatenate([scores, np.ones((1, sequences), scores.dtype)])
        # NumPy's maximum is several times faster against a full array than against a column.
        floors = self._floors.repeat(width, axis=1)
        statistics = np.empty(sequences, scores.dtype)
        for left in range(0, sequences, width):
            block = slice(left, left + width)
            sums = self.state[:, block]
            sums += directions @ scores[:, block]
            np.maximum(sums, floors[:, : sums.shape[1]], out=sums)
            sums.max(axis=0, out=statistics[block])
        return statistics


class CandidateSums:
    """The scores summed from each batch boundary so far. Its cost grows with the number of batches."""

    def __init__(self, norm: str, state: Array) -> None:
        self._l2 = norm == "l2"
        self._sums = list(state)
        self._shape = state.shape[1:]
        self._type = state.dtype

    @property
    def state(self) -> Array:
        return np.array(self._sums, self._type).reshape(-1, *self._shape)

    def advance(self, scores: Array) -> Array:
        """Add a batch's scores. Returns, for each sequence, the largest norm among its sums."""
        self._sums.append(np.zeros_like(scores))
        largest = np.zeros(scores.shape[1], scores.dtype)
        for total in self._sums:
            total += scores
            size = np.einsum("ij,ij->j", total, total) if self._l2 else np.abs(total).sum(axis=0)
            np.maximum(largest, size, out=largest)
        return np.sqrt(largest) if self._l2 else largest


def score_state_size(settings: ChartSettings, terms: int) -> int:
    """Count the numbers that a sequence of the score chart holds at a period's end, in its cheaper form."""
    candidates = math.ceil(settings.horizon / settings.batch) * terms
    return min(1 << terms, candidates) if settings.norm == "l1" else candidates


def score_recursion(
    settings: ChartSettings, terms: int, sequences: int, precision: type, saved: Array | None
) -> CusumBank | CandidateSums:
    """Make the recursion of the paper's statistic, the plug-in chart in section 4.2 of arXiv 2211.09781.

    That statistic of Feng et al. (2024) is the largest norm of the scores summed from any earlier batch
    boundary to now. The L1 norm of s is the largest a.s over sign vectors a, so a bank with one CUSUM for
    each sign vector is exact. It is taken where it is the smaller.
    """
    if settings.norm == "l1" and score_state_size(settings, terms) == 1 << terms:
        signs = np.array(list(itertools.product((1.0, -1.0), repeat=terms)))
        return CusumBank(signs, np.zeros(len(signs)), sequences, precision, saved)
    if saved is None:
        saved = np.zeros((0, terms, sequences), precision)
    return CandidateSums(settings.norm, saved)
