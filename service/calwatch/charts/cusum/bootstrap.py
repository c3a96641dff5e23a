"""Sequences of outcomes redrawn as if nothing had changed, and the scores that they would have had."""

import math

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.calibration.logistic import solve
from calwatch.charts.sample import Floats
from calwatch.storage import Arrays

Singles = NDArray[np.float32]

# Outcomes are drawn in tiles that stay in the processor's cache. The draws depend on this shape.
_TILE_EPISODES = 64
_TILE_CELLS = 1 << 16
_LEVELS = 1 << 16


class Bootstrap:
    """Each sequence carries its own error in theta, to first order, so that none needs a fit of its own."""

    def __init__(
        self, sequences: int, fitted_terms: int, seed: tuple[int, int], saved: Arrays | None
    ) -> None:
        self._bits = np.random.SFC64(seed)
        self._score: Singles = np.zeros((fitted_terms, sequences), np.float32)
        self._information: Floats = np.zeros((fitted_terms, fitted_terms))
        if saved is not None:
            self._score, self._information = saved["score"], saved["information"]
            self._bits.state = {**self._bits.state, "state": {"state": saved["generator"]}}

    def draw_baseline(self, z: Floats, p: Floats) -> None:
        self._score += self._residual_sums(z, p)
        self._information += (z * (p - p * p)) @ z.T

    def draw(self, weights: Floats, z: Floats, p: Floats) -> Singles:
        """One batch's sum of c (y* - p - v z.e), for each row c of `weights` and each sequence."""
        if not len(self._score):
            return self._residual_sums(weights, p)
        sums = self._residual_sums(np.vstack([weights, z]), p)
        scores = sums[: len(weights)]
        weighted = z * (p - p * p)
        carried = solve(self._information, weighted @ weights.T).T
        scores -= np.dot(carried.astype(np.float32), self._score)
        self._score += sums[len(weights) :]
        self._information += weighted @ z.T
        return scores

    def _residual_sums(self, weights: Floats, p: Floats) -> Singles:
        """The sum of c (y* - p), where y* is 1 with chance p.

        One 64-bit word decides four outcomes. It is the rarer outcome that is drawn, so that rounding its
        chance to 1 in 65,536 treats risks near 0 and near 1 alike.
        """
        rarer = np.minimum(p, 1 - p)
        thresholds = np.rint(rarer * _LEVELS).astype(np.uint16)[:, None]
        signed = np.where(p > 0.5, -weights, weights)
        singles = signed.astype(np.float32)
        sequences = self._score.shape[1]
        sums = np.empty((len(weights), sequences), np.float32)
        sums[:] = -(signed @ rarer)[:, None]
        tiles = math.ceil(sequences * min(len(p), _TILE_EPISODES) / _TILE_CELLS)
        width = math.ceil(sequences / tiles)
        for left in range(0, sequences, width):
            block = sums[:, left : left + width]
            for top in range(0, len(p), _TILE_EPISODES):
                rows = slice(top, top + _TILE_EPISODES)
                levels = self._levels(len(thresholds[rows]), block.shape[1])
                block += singles[:, rows] @ (levels < thresholds[rows]).astype(np.float32)
        return sums

    def _levels(self, rows: int, columns: int) -> NDArray[np.uint16]:
        words = self._bits.random_raw((rows * columns + 3) // 4)
        return words.view(np.uint16)[: rows * columns].reshape(rows, columns)

    def save(self) -> Arrays:
        generator = np.asarray(self._bits.state["state"]["state"])
        return {"score": self._score, "information": self._information, "generator": generator}
