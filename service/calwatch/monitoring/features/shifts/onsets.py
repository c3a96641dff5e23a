"""What every search for a shift looks for: a window of days that is unlike the eight weeks before it.

A move must go beyond every weekday and every week of those, by enough to matter and by more than chance.
`blanks.py`, `values.py` and `levels.py` each pick the few windows that are far from the eight weeks as a
whole, and then test those. docs/explanation/feature-shifts.md gives the reasons for their rules.
"""

from typing import Literal, NamedTuple, Self

from calwatch.charts.sample import Floats

Sign = Literal["blank", "stuck", "high", "low", "value"]

LONGEST_WINDOW = 28
"""No window has more days. A short one sees a large move soon, and a long one sees a smaller move."""
LEAST_Z = 4
"""A window is worth testing if it is so many standard errors from its eight weeks."""
FULLEST_OF_A_MEASUREMENT = 0.3
"""A feature of numbers is a measurement if no bucket has this share. Any other is like a category."""


class Onset(NamedTuple):
    """A window of days that shows a shift."""

    feature: int
    measure: int
    sign: Sign
    first_day: int
    last_day: int
    evidence: float
    """A log likelihood ratio."""

    @classmethod
    def of(cls, feature: int, measure: int, sign: Sign, start: int, width: int, evidence: float) -> Self:
        """Make one from the elements of arrays."""
        return cls(int(feature), int(measure), sign, int(start), int(start) + width - 1, float(evidence))


class Limits(NamedTuple):
    """What a window must have to show a shift."""

    evidence: Floats
    """The evidence that it needs, by the day on which it ends."""
    min_cell: int
