"""How the outcomes since a change compare with what the calibration before it would have given."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.calibration.describe import expected_outcomes
from calwatch.charts.life import lack_of_outcomes
from calwatch.charts.sample import Sample
from calwatch.config import ChartSettings


class Excess(NamedTuple):
    """Some patients' outcomes since a change."""

    observed: float
    expected: float
    variance: float
    """That of the log of `expected`: the fit before the change is uncertain, and hospitals wander."""

    @property
    def log_ratio(self) -> float:
        return math.log((self.observed + 0.5) / (self.expected + 0.5))

    def errors_above(self, log_ratio: float) -> float:
        """Count the standard errors by which the outcomes exceed those that this log ratio would give."""
        mean = self.expected * math.exp(log_ratio) + 0.5
        # Roots of counts have a steady variance, and are near normal even where the counts are small.
        roots = 2 * (math.sqrt((self.observed + 0.5) / mean) - 1)
        return roots / math.sqrt(1 / mean + self.variance)


class Excesses(NamedTuple):
    """The excess of all the patients, and of two halves of them that expect as many outcomes."""

    overall: Excess
    low_risks: Excess
    high_risks: Excess

    @classmethod
    def of(cls, rows: Sample, start: int, since: int, settings: ChartSettings, wander: float) -> Self | None:
        """Compare the rows from the time `since` on with those before `start`. None if either are too few."""
        change = int(rows.time.searchsorted(start))
        first = int(rows.time.searchsorted(since))
        if first == len(rows) or lack_of_outcomes(rows[:change])[0]:
            return None
        # Seasons cannot be told in so short a time, so they count as wander.
        expected = expected_outcomes(settings.model_copy(update={"seasonal": False}), rows, change)[first:]
        later = rows[first:]
        onsets_before = float(rows.outcome[:change].sum())
        by_risk = np.argsort(later.risk, kind="stable")
        running = expected[by_risk].cumsum()
        is_high = later.risk >= later.risk[by_risk[running.searchsorted(running[-1] / 2)]]

        def excess(is_member: NDArray[np.bool_], share: float) -> Excess:
            variance = 1 / (share * onsets_before) + 2 * wander**2
            return Excess(float(later.outcome[is_member].sum()), float(expected[is_member].sum()), variance)

        return cls(excess(np.ones(len(later), np.bool_), 1), excess(~is_high, 1 / 2), excess(is_high, 1 / 2))
