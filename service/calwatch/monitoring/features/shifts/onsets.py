"""What every search for a shift looks for: a window of days that is unlike the eight weeks before it.

A move must go beyond every weekday and every week of those, by enough to matter and by more than chance.
`blanks.py`, `values.py` and `levels.py` each pick the few windows that are far from the eight weeks as a
whole, and then test those. docs/explanation/feature-shifts.md gives the reasons for their rules.
"""

from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats
from calwatch.monitoring.features.shifts.series import REFERENCE_DAYS, WEEK, PlaceDays

Sign = Literal["blank", "stuck", "high", "low", "value"]

LONGEST_WINDOW = 28
"""No window has more days. A short one sees a large move soon, and a long one sees a smaller move."""
LEAST_EVIDENCE = 10.0
"""No window needs less. So one that lacks it against its eight weeks as a whole is not worth testing."""
FULLEST_OF_A_MEASUREMENT = 0.3
"""A feature of numbers is a measurement if no bucket has this share. Any other is like a category."""

# A feature is restless if one value's share differed by so much between earlier weeks, or on many days.
_RESTLESS = 0.8


class ShiftedWindow(NamedTuple):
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


class EvidenceNeeded(NamedTuple):
    """What a window must have to show a shift."""

    evidence: Floats
    """The evidence that it needs, by the day on which it ends."""
    min_cell: int


def is_restless(place: PlaceDays, feature: int, start: int) -> bool:
    """Whether the feature's values already came and went, as those of a month or a date do."""
    days = place.counts[max(start - REFERENCE_DAYS, 0) : start, feature]
    weeks = _shares(np.add.reduceat(days, np.arange(0, len(days), WEEK)), fewest=3 * WEEK)
    taken_over = (_shares(days, fewest=5) - days.sum(axis=0) / days.sum()).max(axis=1) > _RESTLESS
    return taken_over.sum() >= WEEK or (len(weeks) > 1 and bool(np.ptp(weeks, axis=0).max() > _RESTLESS))


def _shares(counts: NDArray[np.int32], fewest: int) -> Floats:
    """Turn the rows that have enough values into shares."""
    counts = counts[counts.sum(axis=1) >= fewest]
    shares: Floats = counts / counts.sum(axis=1, keepdims=True)
    return shares
