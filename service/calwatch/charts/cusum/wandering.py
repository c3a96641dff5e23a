"""The ordinary wander of the log odds that each bootstrap sequence of a period chart may carry."""

import math

import numpy as np

from calwatch.charts.families.family import Singles
from calwatch.charts.sample import Floats, Sample
from calwatch.events.times import DAY
from calwatch.storage import Arrays

# The correlation between two days' wander falls to 1/e when they are this many days apart.
_MEMORY_IN_DAYS = 30


class WanderingSequences:
    """For each sequence, a shift u of every patient's log odds, which is an AR(1) from one day to the next.

    `deviation` is the standard deviation of u. It has a generator of its own, so the outcomes that are
    redrawn are the same with it and without. Given `saved`, it carries on from `save`.
    """

    def __init__(self, deviation: float, sequences: int, seed: tuple[int, int], saved: Arrays | None) -> None:
        self._deviation = deviation
        self._bits = np.random.SFC64((*seed, 1))
        self._shift: Singles = np.zeros(sequences, np.float32)
        self._day = -math.inf
        if saved is not None:
            self._shift = saved["shift"]
            self._day = float(saved["day"])
            self._bits.state = {**self._bits.state, "state": {"state": saved["generator"]}}

    def add_to(self, sums: Singles, weights: Floats, p: Floats, rows: Sample) -> None:
        """Add to each sequence's sums of c (y* - p) what its wander brings: to first order, that of u c v.

        `weights` has a row c for each sum, `p` has the mean of each of the `rows`, and v is its variance.
        """
        gains = weights * rows.family.variance(p)
        days = rows.time // DAY
        for day in np.unique(days).tolist():
            self._move_to(day)
            gain = gains[:, days == day].sum(axis=1)
            sums += np.outer(gain.astype(np.float32), self._shift)

    def _move_to(self, day: int) -> None:
        """Draw u for a later day. A row that is out of time order gets the u of the latest day."""
        if day <= self._day:
            return
        correlation = math.exp((self._day - day) / _MEMORY_IN_DAYS)
        shocks = np.random.Generator(self._bits).standard_normal(len(self._shift), np.float32)
        self._shift = correlation * self._shift + self._deviation * math.sqrt(1 - correlation**2) * shocks
        self._day = day

    def save(self) -> Arrays:
        generator = np.asarray(self._bits.state["state"]["state"])
        return {"shift": self._shift, "day": np.array(float(self._day)), "generator": generator}
