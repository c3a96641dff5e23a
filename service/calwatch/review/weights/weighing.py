"""Which episodes the corrected estimates speak for, and what each adds to them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.review.tallies import Mask


class Survival(NamedTuple):
    """How likely each stay was to get as far as it did untreated, even if it was then hidden."""

    passed: Floats
    """The inverse of its chance of getting that far."""
    failed: Floats
    """If it was hidden at its opening or at an alert, the inverse of its chance of passing that. Else 1."""


@dataclass(frozen=True)
class Weighing:
    """An entry for each result. All but the masks are 0 for an episode that is not counted.

    Summed over any set of episodes, `cases` and `total` estimate how many would have had the outcome, and how
    many there would have been, had nobody been treated. If nobody was, they are the outcome and 1.
    """

    is_counted: Mask
    is_seen: Mask
    """Whether it is counted and was followed untreated to its end. The other counted episodes are hidden."""
    is_case: Mask
    """Whether it is seen, and had the outcome."""
    weight: Floats
    """For a seen episode, the inverse of its chance of being seen."""
    total: Floats
    cases: Floats
    first_window_cases: Floats
    """As `cases`, for the outcomes within the window of the first score."""
    flag_weight: Floats
    """The inverse of the chance of being followed until it was plain whether the episode is flagged. Being
    treated after that does not matter, so sums of these are surer than those of `total`."""
    unevenness: Floats
    """Its sum estimates that of `weight` times `weight` less 1, which is the variance that weighing adds to
    `total`. It can do so even where the heaviest episodes were all treated."""
    expected: Floats
    """A rough chance of the outcome, for the intervals."""
    is_blind: Mask
    """Whether it is hidden, and no seen episode is like enough to stand for it."""
    doubt: Floats
    """For a blind episode, the standard error of the risk that it was given."""
    survival: Survival | None = None
    """It is given under continuous follow-up, if any episode is hidden."""

    @classmethod
    def plain(cls, is_counted: Mask, is_case: Mask, is_first_window_case: Mask) -> Self:
        """Weigh episodes of which none is hidden, so that each stands for itself."""
        weight = is_counted.astype(np.float64)
        nothing = np.zeros(len(weight))
        return cls(
            is_counted=is_counted,
            is_seen=is_counted,
            is_case=is_case,
            weight=weight,
            total=weight,
            cases=is_case.astype(np.float64),
            first_window_cases=is_first_window_case.astype(np.float64),
            flag_weight=weight,
            unevenness=nothing,
            expected=nothing,
            is_blind=np.zeros(len(weight), np.bool_),
            doubt=nothing,
        )

    @cached_property
    def squared_weight(self) -> Floats:
        return self.weight * self.weight

    @cached_property
    def unseen_variance(self) -> Floats:
        """How much more variance each weight should add to `cases` than its episode's outcome shows.

        A few heavy episodes that happen to have no outcome would otherwise pass for a sure thing.
        """
        shown = self.is_case - self.expected
        shown *= shown
        shown *= self.squared_weight - self.weight
        implied = 1 - self.expected
        implied *= self.expected
        implied *= self.unevenness
        implied -= shown
        return implied

    @cached_property
    def is_plain(self) -> bool:
        """Whether no episode is hidden, so that every weight is 1."""
        return bool(np.array_equal(self.is_seen, self.is_counted))
