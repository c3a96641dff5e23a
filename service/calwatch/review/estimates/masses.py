"""Weighted counts by score, from which a measure and its variance can be had without the episodes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.review.tallies import Mask, Places, Tally, over
from calwatch.review.weights.weighing import Weighing


@dataclass(frozen=True)
class Masses:
    """Sums of the fields of `Weighing`, and of their products, as `table[set, place]`."""

    cases: Floats
    total: Floats
    cases_squared: Floats
    cases_by_total: Floats
    total_squared: Floats
    unseen_variance: Floats
    doubt: Floats

    @classmethod
    def of(cls, tally: Tally, places: Places, width: int, weighing: Weighing, cases: Floats) -> Self:
        """Add up the episodes at each place. `cases` is one of the weighing's two counts of outcomes."""
        total = weighing.total
        if total is not weighing.weight:
            products = [cases * cases, cases * total, total * total]
            columns = [cases, total, *products, weighing.unseen_variance, weighing.doubt]
            return cls(*tally.tables(places, width, columns))

        # Each episode is wholly a case or not, so summing the two kinds apart takes far fewer passes.
        columns = [total] if weighing.is_plain else [total, weighing.squared_weight, weighing.unseen_variance]
        tables = tally.tables(2 * places + (cases > 0), 2 * width, columns)
        of_cases = [table[:, 1::2] for table in tables]
        of_all = [table[:, ::2] + table[:, 1::2] for table in tables]
        nothing = np.zeros_like(of_all[0])
        if weighing.is_plain:
            return cls(of_cases[0], of_all[0], of_cases[0], of_cases[0], of_all[0], nothing, nothing)
        return cls(of_cases[0], of_all[0], of_cases[1], of_cases[1], of_all[1], of_all[2], nothing)

    def joined(self, places: Places, width: int) -> Self:
        """Add places together, given the new place of each."""
        moves = (places[:, None] == np.arange(width)).astype(np.float64)
        return type(self)(*(table @ moves for table in vars(self).values()))

    def scaled(self, factor: Floats) -> Self:
        """Multiply the weights of the episodes in each set and place by a factor."""
        square = factor * factor
        return type(self)(
            cases=self.cases * factor,
            total=self.total * factor,
            cases_squared=self.cases_squared * square,
            cases_by_total=self.cases_by_total * square,
            total_squared=self.total_squared * square,
            unseen_variance=self.unseen_variance * square,
            doubt=self.doubt * factor,
        )

    @property
    def others(self) -> Floats:
        """The episodes that would not have had the outcome."""
        return self.total - self.cases

    def variance(self, as_case: Floats, as_other: Floats) -> Floats:
        """Return a measure's variance, given how far one more case or other at each place would move it.

        This is the delta method. The errors of the calibration curve are taken to go all one way.
        """
        gain = as_case - as_other
        by_place = (
            self.cases_squared * gain * gain
            + 2 * self.cases_by_total * gain * as_other
            + self.total_squared * as_other * as_other
        )
        unseen = (self.unseen_variance * gain * gain).sum(axis=1).clip(0)
        variance: Floats = by_place.sum(axis=1) + unseen + (self.doubt * gain).sum(axis=1) ** 2
        return variance


@dataclass(frozen=True)
class SidedMasses:
    """Masses in which the unflagged and the flagged each add up to the sum of their `flag_weight`."""

    masses: Masses
    is_flagged: Mask
    """For each place."""
    squared_flag_weights: Floats
    """For each set, the sum over the unflagged, and that over the flagged."""
    repeats: Floats
    """For each set, how many times larger a variance is because patients come back."""

    def joined(self, places: Places, is_flagged: Mask) -> "SidedMasses":
        """Add places together, given the new place of each, and which of the new ones are flagged."""
        masses = self.masses.joined(places, len(is_flagged))
        return SidedMasses(masses, is_flagged, self.squared_flag_weights, self.repeats)

    def variance(self, as_case: Floats, as_other: Floats) -> Floats:
        """Return the variance from how many are flagged, plus that from what happens within each side."""
        masses = self.masses
        sides = np.column_stack([~self.is_flagged, self.is_flagged]).astype(np.float64)
        by_side = over((masses.cases * as_case + masses.others * as_other) @ sides, masses.total @ sides)
        mean = by_side @ sides.T
        between = (self.squared_flag_weights * by_side * by_side).sum(axis=1)
        variance: Floats = (between + masses.variance(as_case - mean, as_other - mean)) * self.repeats
        return variance
