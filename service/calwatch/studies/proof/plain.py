"""The ordinary tests that someone would make without calwatch, from a simulated ward's own records."""

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats
from calwatch.events.times import DAY
from calwatch.review.intervals import Z95
from calwatch.simulation.ward import Mask

# Nobody would test on fewer cases than this.
_FEWEST_CASES = 10


def weekly_means(
    admitted: NDArray[np.int64], values: Floats, among: Mask, weeks: int
) -> tuple[Floats, Floats]:
    """Return the mean of some stays' values up to the end of each week, and the variance of that mean."""
    count, total, squares = (
        _so_far(admitted[among], terms, weeks) for terms in (None, values[among], values[among] ** 2)
    )
    count = count.clip(2)
    mean = total / count
    return mean, (squares / count - mean**2).clip(0) / (count - 1)


def is_above_zero(mean: Floats, variance: Floats, cases_admitted: NDArray[np.int64]) -> Mask:
    """Mark the weeks in which an ordinary 95% interval lies wholly above 0, once there are enough cases."""
    has_enough = _so_far(cases_admitted, None, len(mean)) >= _FEWEST_CASES
    return np.asarray(has_enough & (mean > Z95 * np.sqrt(variance)))


def _so_far(admitted: NDArray[np.int64], values: Floats | None, weeks: int) -> Floats:
    sums: Floats = np.bincount(admitted // (7 * DAY), values, weeks)[:weeks].cumsum(dtype=np.float64)
    return sums
