"""Differences between the arms, among patients of the same week, with intervals to be read at any time.

The sums are those of Mantel and Haenszel (1959). Their variance is that of drawing the arms again, so it
rests on both arms' patients, and is right even while the smaller arm has had no case.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.review.proof.sequences import anytime_z
from calwatch.review.tallies import Mask, Places, over, totals

BEST_VARIANCE = 200
"""Intervals are narrowest when the sum has this variance, which is about the smaller arm's number of cases.
By then, alerts that prevent a fifth of the cases can be seen to."""


@dataclass(frozen=True)
class Difference:
    """A share in the shown arm, less that in the hidden."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Arms:
    """Some patients' arms. They are compared only within a block, in which all had one chance of each."""

    block: Places
    is_hidden: Mask
    sizes: Floats
    """The number of patients in each block."""
    shares: Floats
    """The share of each block that is hidden."""

    @classmethod
    def of(cls, block: Places, is_hidden: Mask) -> Self:
        sizes = totals(block, None)
        return cls(block, is_hidden, sizes, over(totals(block, is_hidden), sizes))

    @property
    def spread(self) -> Floats:
        """For each block, the variance that each unit of a squared departure from its mean adds to a sum."""
        return over(self.shares * (1 - self.shares) * self.sizes, self.sizes - 1)

    def excess(self, values: Floats) -> tuple[float, float]:
        """Return by how much the shown arm's sum of some values is over its due, and the variance of that."""
        departure = values - over(totals(self.block, values), self.sizes)[self.block]
        variance = self.spread @ totals(self.block, departure * departure)
        return -float(departure @ self.is_hidden), float(variance)

    def excess_by(self, category: Places) -> tuple[Floats, Floats]:
        """Do as `excess` for the number of patients in each of some categories."""
        width = int(category.max(initial=0)) + 1
        keys = self.block * width + category
        everybody, hidden = (
            totals(keys, mask, len(self.sizes) * width).reshape(-1, width) for mask in (None, self.is_hidden)
        )
        squares = everybody * (1 - over(everybody, self.sizes[:, None]))
        return self.shares @ everybody - hidden.sum(axis=0), self.spread @ squares

    def difference(self, happened: Mask, may_happen: Mask, likeness: Places) -> Difference | None:
        """Compare how often something happened. Returns None if no block has both arms.

        The interval holds however those who are marked `may_happen` turn out. Patients of one `likeness` are
        compared with their own mean, which narrows it (Rosenbaum, 2002).
        """
        pull = self.shares[self.block] - self.is_hidden
        information = float(pull @ pull)
        if not information:
            return None
        usual = over(totals(likeness, happened), totals(likeness, None))
        excess, variance = self.excess(happened - usual[likeness])
        value = excess / information
        # Before anything has happened there is no variance, and yet nothing is known.
        variance = max(variance, information / len(pull))
        hidden_share = float(self.shares[self.block] @ (pull * pull)) / information
        rate = float(np.clip(happened.mean(), 1 / len(pull), 1 - 1 / len(pull)))
        low, high = _score_interval(value, variance, information, hidden_share, rate)
        low += float(pull[may_happen].clip(max=0).sum()) / information
        high += float(pull[may_happen].clip(min=0).sum()) / information
        return Difference(min(max(value, -1), 1), max(low, -1), min(high, 1))


def _score_interval(
    value: float, variance: float, information: float, hidden_share: float, rate: float
) -> tuple[float, float]:
    """Find the differences that are within reach of the estimate, each by the variance that it would imply.

    This is the way of Wilson (1927). With a difference d, the hidden arm's rate is the common `rate` less
    (1 - `hidden_share`) d, so the variance is a quadratic in d, and so is the condition. The `variance` of
    the sum is that with no difference, and any other is scaled as the two arms' binomial variances are.
    """
    squared_reach = float(anytime_z(variance, BEST_VARIANCE)) ** 2 * variance / information**2
    reach = squared_reach / (rate * (1 - rate))
    square = 1 + reach * (hidden_share**3 + (1 - hidden_share) ** 3)
    middle = (value + reach * (1 - 2 * rate) * (hidden_share - 0.5)) / square
    constant = (value * value - squared_reach) / square
    half = math.sqrt(max(middle * middle - constant, 0))
    return min(middle - half, value), max(middle + half, value)
