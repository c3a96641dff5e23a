"""Tells when events still come, but the share of them that can be used has collapsed.

Examples are the scores that have every covariate, and the episodes that reach the chart.
"""

import numpy as np
from numpy.typing import NDArray

_SHARE_LEFT = 0.2
"""A share has collapsed when it is at most this part of what it was."""
_SHARE_RECOVERED = 2 * _SHARE_LEFT
"""A share has recovered when it is over this part of what it was."""
_FEWEST_EXPECTED = 30
"""This many usable events must have come before a collapse, and be expected since at the earlier share."""
_FEWEST_EXPECTED_LATELY = _FEWEST_EXPECTED / 2
"""Recovery is judged on the fewest last days in which this many usable events are expected."""
_FEWEST_DAYS = 3
"""A collapse must span this many days that had events."""


def start_of_collapse(usable: NDArray[np.int64], total: NDArray[np.int64], fewest: int) -> int | None:
    """Return the index of the day since which the usable share has been collapsed, or None if it is not now.

    `usable` and `total` count the events of each day. If none was ever usable there is no earlier share, and
    the collapse is on day 0 once there have been `fewest` events in all.

    >>> start_of_collapse(np.array([20, 20, 1, 0, 1]), np.full(5, 25), fewest=100)
    2
    """
    if not usable.any():
        return 0 if total.sum() >= fewest else None

    # Each day is tried as the start, so each of these arrays has an entry for each day.
    usable_since = _sums_to_end(usable)
    total_since = _sums_to_end(total)
    usable_before = usable_since[0] - usable_since
    share_before = usable_before / (total_since[0] - total_since).clip(1)
    expected_since = share_before * total_since
    is_collapse = (
        (np.minimum(usable_before, expected_since) >= _FEWEST_EXPECTED)
        & (usable_since <= _SHARE_LEFT * expected_since)
        & (_sums_to_end(total > 0) >= _FEWEST_DAYS)
    )
    if not is_collapse.any():
        return None

    # The shortfall grows with each earlier day that is collapsed too, and shrinks with each that is not.
    shortfall = _SHARE_RECOVERED * expected_since - usable_since
    start = int(np.where(is_collapse, shortfall, -np.inf).argmax())

    usual_share = share_before[start]
    lately = np.flatnonzero(usual_share * total_since >= _FEWEST_EXPECTED_LATELY)[-1]
    has_recovered = usable_since[lately] > _SHARE_RECOVERED * usual_share * total_since[lately]
    return None if has_recovered else start


def _sums_to_end(counts: NDArray[np.int64] | NDArray[np.bool_]) -> NDArray[np.int64]:
    """Return, for each day, the sum of its count and of all the later ones."""
    return counts[::-1].cumsum()[::-1]
