"""The paper's statistic: the largest norm of the scores summed from any earlier batch boundary to now.

Both forms follow many sequences at once: scores have one row for each term and a column for each sequence.
"""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calwatch.config.chart import ChartSettings

_BLOCK_CELLS = 1 << 16


def column_blocks(rows: int, columns: int) -> list[slice]:
    """Ranges of sequences narrow enough for a recursion's several passes to stay in the cache."""
    width = max(256, _BLOCK_CELLS // rows)
    return [slice(left, left + width) for left in range(0, columns, width)]


class SignCusum:
    """The L1 norm at a constant cost. It is the largest a.s over sign vectors a, and each a is a CUSUM."""

    def __init__(self, terms: int, state: NDArray[Any]) -> None:
        self._signs = np.array(list(itertools.product((1, -1), repeat=terms)), state.dtype)
        self.state = state

    def advance(self, scores: NDArray[Any]) -> NDArray[Any]:
        statistics = np.empty(scores.shape[1], scores.dtype)
        # NumPy's maximum is several times faster against an array than against a scalar.
        zeros = np.zeros_like(statistics)
        for block in column_blocks(*self.state.shape):
            sums = self.state[:, block]
            sums += self._signs @ scores[:, block]
            np.maximum(sums, zeros[block], out=sums)
            sums.max(axis=0, out=statistics[block])
        return statistics


class CandidateCusum:
    """Either norm, from the sum since each candidate changepoint. Its cost grows with their number."""

    def __init__(self, norm: str, state: NDArray[Any]) -> None:
        self._l2 = norm == "l2"
        self._sums = list(state)
        self._shape, self._type = state.shape[1:], state.dtype

    @property
    def state(self) -> NDArray[Any]:
        return np.array(self._sums, self._type).reshape(-1, *self._shape)

    def advance(self, scores: NDArray[Any]) -> NDArray[Any]:
        self._sums.append(np.zeros_like(scores))
        largest = np.zeros(scores.shape[1], scores.dtype)
        for total in self._sums:
            total += scores
            size = np.einsum("ij,ij->j", total, total) if self._l2 else np.abs(total).sum(axis=0)
            np.maximum(largest, size, out=largest)
        return np.sqrt(largest) if self._l2 else largest


def state_size(settings: ChartSettings, terms: int) -> int:
    """How many numbers one sequence needs by the end of a period, in the cheaper form."""
    candidates: int = math.ceil(settings.horizon / settings.batch) * terms
    return min(1 << terms, candidates) if settings.norm == "l1" else candidates


def score_cusum(
    settings: ChartSettings, terms: int, sequences: int, precision: type, saved: NDArray[Any] | None
) -> SignCusum | CandidateCusum:
    if settings.norm == "l1" and state_size(settings, terms) == 1 << terms:
        return SignCusum(terms, np.zeros((1 << terms, sequences), precision) if saved is None else saved)
    return CandidateCusum(
        settings.norm, np.zeros((0, terms, sequences), precision) if saved is None else saved
    )
