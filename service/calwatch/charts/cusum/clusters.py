"""How much more the outcomes vary than independent ones would, because patients have several episodes."""

import numpy as np

from calwatch.charts.sample import Floats, Sample
from calwatch.storage import Arrays

# The design effect is measured anew whenever the episodes have grown by this factor.
_GROWTH = 1.2


class Clustering:
    """The design effect of the episodes before a batch. The bootstrap's scores are widened by its root."""

    def __init__(self, saved: Arrays | None) -> None:
        self._size = int(saved["size"]) if saved else 0
        self.effect = float(saved["effect"]) if saved else 1.0

    def is_due(self, size: int) -> bool:
        """Say whether, with this many episodes, the effect should be measured anew."""
        return size > _GROWTH * self._size

    def measure(self, episodes: Sample, expected: Floats) -> None:
        """Set `effect` from the episodes and their `expected` outcomes. It is never below 1.

        It is the sandwich variance of Liang and Zeger (1986) for the level, over the variance for independent
        rows.
        """
        self._size = len(episodes)
        _, first, which = np.unique(episodes.patient, return_index=True, return_inverse=True)
        # Patients are numbered by their first row, so that the rounding does not depend on pseudonyms.
        patient = np.where(episodes.patient == 0, np.arange(len(episodes)), first[which])
        by_patient = np.bincount(patient, episodes.outcome - expected, len(episodes))
        clustered = float((by_patient * by_patient).sum())
        self.effect = max(1.0, episodes.family.design_effect(clustered, episodes.outcome, expected))

    def save(self) -> Arrays:
        return {"size": np.array(self._size), "effect": np.array(self.effect)}
