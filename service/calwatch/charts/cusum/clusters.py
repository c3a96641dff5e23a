"""How much more the outcomes vary than independent ones would, because patients have several episodes."""

import numpy as np

from calwatch.charts.sample import Floats, Sample
from calwatch.storage import Arrays

_GROWTH = 1.2


class Clustering:
    """The design effect of the episodes before a batch. The bootstrap's scores are widened by its root."""

    def __init__(self, saved: Arrays | None) -> None:
        self._size, self.effect = (int(saved["size"]), float(saved["effect"])) if saved else (0, 1.0)

    def is_due(self, size: int) -> bool:
        return size > _GROWTH * self._size

    def measure(self, episodes: Sample, expected: Floats) -> None:
        """The sandwich variance of Liang and Zeger (1986) for the level, over that of independent rows.

        For time at risk it also takes in the noise that comes of charting a sample of the moments.
        """
        self._size, self.effect = len(episodes), 1.0
        _, first, which = np.unique(episodes.patient, return_index=True, return_inverse=True)
        # Patients are numbered by their first row, so that the rounding does not depend on pseudonyms.
        patient = np.where(episodes.patient == 0, np.arange(len(episodes)), first[which])
        residual = episodes.outcome - expected
        sums = np.bincount(patient, residual, len(episodes))
        together, alone = float((sums * sums).sum()), float((residual * residual).sum())
        if (exposure := episodes.exposure) is not None:
            # The number of moments is fixed, so only their differences from each other are noise.
            together -= float(expected.sum()) ** 2 / max(1, int(np.count_nonzero(exposure)))
            alone = float(episodes.outcome.sum())
        if alone:
            self.effect = max(1.0, together / alone)

    def save(self) -> Arrays:
        return {"size": np.array(self._size), "effect": np.array(self.effect)}
