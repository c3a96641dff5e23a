"""What the calendar chart tells its life cycle. Times are in microseconds since 1970."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True, slots=True)
class FoundChange:
    """A change that passed the limit, and that takes the calibration further from the baseline's."""

    start: int
    """The time of the first row that probably came after it."""
    found: int
    """The time of the last row of the batch that showed it."""
    subgroup: int | None
    """The column of `subgroups` to which it seems confined, if any."""
    level: float
    """How far it seems to have moved the log odds of those patients. It is above 0 for more outcomes."""
    is_of_level: bool
    """Whether a move of the level describes it best, rather than one of the slope or a covariate."""
    ended: int | None = None
    """Once it has passed, the time of the last row that it probably affected."""


class ChartReading(NamedTuple):
    """What one batch gave."""

    statistic: float
    limit: float
    change: FoundChange | None
    """A change that this batch has shown, for which someone should be paged."""
