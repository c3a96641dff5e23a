"""The mean of a difference between two models on the same episodes, with a confidence sequence.

This is the comparison of forecasters of Choe and Ramdas (2024), on weighted outcomes, and with the normal
mixture at an estimated variance in place of a bound for the worst case.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.events.output import Measure
from calwatch.review.intervals import rounded
from calwatch.review.proof.sequences import anytime_z
from calwatch.review.tallies import Mask, Places, Tally, over

# The interval is narrowest, for its size, at the information of this many cases with nobody treated.
_BEST_AT_CASES = 500
# A gain in the Brier score can be sure and yet under 0.0001.
_DIGITS = 8
# How many times as many episodes are tried, in looking for the number that would decide.
_GROWTHS = np.geomspace(1.05, 50, 60)[:, None]


@dataclass(frozen=True)
class PairedOutcomes:
    """What every paired difference of one challenger rests on. Each array has an entry for each result."""

    outcome: Floats
    """The estimate of its outcome had nobody been treated."""
    risk: Floats
    """Midway between the two scores."""
    lacking_variance: Floats
    """The variance that the weights and risks imply for `outcome`, less what it happens to show."""
    doubt: Floats
    """How far `outcome` may be out because the weights are rough. These errors go all one way."""
    blind: Places
    """The numbers of the hidden episodes for which no seen one can stand."""


@dataclass(frozen=True)
class PairedMeans:
    """For each of some sets of episodes, the mean of a difference, and how sure it is."""

    value: Floats
    error: Floats
    """Its standard error."""
    size: Floats
    """The variance of its sum, as a number of cases."""
    below: Floats
    """How much lower it would be if every blind episode, and the doubt, had gone against the challenger."""
    above: Floats
    """How much higher it would be if they had all gone for it."""
    is_widened_by_blind: Mask
    """Whether the blind episodes alone could move it by a standard error. Any ward has a few that cannot."""

    @classmethod
    def of(
        cls,
        tally: Tally,
        evidence: PairedOutcomes,
        stake: Floats,
        even: Floats,
        count: Floats,
        repeats: Floats,
    ) -> Self:
        """Estimate the mean of `stake` times the outcome less `even`, over each set's `count` episodes."""
        term = stake * (evidence.outcome - even)
        squared_stake = stake * stake
        risk = evidence.risk
        total, squares, lacking, plain_variance, cases, doubt = tally.sums(
            [
                term,
                term * term,
                squared_stake * evidence.lacking_variance,
                squared_stake * risk * (1 - risk),
                risk * (stake != 0),
                stake * evidence.doubt,
            ]
        )
        # A few cases, or a few heavy episodes, can agree by chance, so what they show is only a floor.
        variance = ((squares - over(total * total, count)).clip(0) + lacking.clip(0)) * repeats
        if_well = -stake[evidence.blind] * evidence.outcome[evidence.blind]
        if_ill = stake[evidence.blind] + if_well
        below, above = (
            _sums_of_some(tally, evidence, shifts)
            for shifts in (-np.minimum(if_well, if_ill), np.maximum(if_well, if_ill))
        )
        return cls(
            value=over(total, count),
            error=over(np.sqrt(variance), count),
            size=over(variance * cases, plain_variance),
            below=over(below + np.abs(doubt), count),
            above=over(above + np.abs(doubt), count),
            is_widened_by_blind=below + above > np.sqrt(variance),
        )

    def ends(self, alpha: Floats | float, growth: Floats | float = 1) -> tuple[Floats, Floats]:
        """Return the interval's ends, or those that it would have with `growth` times as much of the same."""
        reach = anytime_z(self.size * growth, _BEST_AT_CASES, alpha) * self.error / np.sqrt(growth)
        return self.value - reach - self.below, self.value + reach + self.above

    def measures(self, alpha: float) -> list[Measure]:
        """Return each mean with an interval that has the chance `alpha` of ever missing the truth."""
        table = np.column_stack([self.value, *self.ends(alpha)]).tolist()
        return [
            Measure(value=rounded(value, _DIGITS), low=rounded(low, _DIGITS), high=rounded(high, _DIGITS))
            for value, low, high in table
        ]

    def growth_to_decide(self, alpha: Floats) -> Floats:
        """Return how many times as many episodes would put each interval clear of 0, or else NaN."""
        low, high = self.ends(alpha, _GROWTHS)
        is_clear = (low > 0) | (high < 0)
        return np.where(is_clear.any(axis=0), _GROWTHS[is_clear.argmax(axis=0), 0], np.nan)


def _sums_of_some(tally: Tally, evidence: PairedOutcomes, values: Floats) -> Floats:
    """Add up, in each set, a value of each blind episode."""
    if not len(values):
        return np.zeros(tally.size)
    column = np.zeros(len(evidence.outcome))
    column[evidence.blind] = values
    return tally.sums([column])[0]
