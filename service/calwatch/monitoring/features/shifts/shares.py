"""What the searches for blanks and for single values have in common: both look for a share that has risen."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import rel_entr

from calwatch.charts.sample import Floats
from calwatch.monitoring.features.shifts.onsets import LEAST_EVIDENCE
from calwatch.monitoring.features.shifts.series import Numbers, has_a_past, running_totals, totals_before
from calwatch.monitoring.features.shifts.usual import FEWEST_PATIENTS

LEFT_WHEN_GONE = 0.1
"""The other values are gone if no more than this part of them is left."""
NEARLY_ALL = 0.95


def fuller_windows(
    numbers: Floats, counts: NDArray[Any], widths: tuple[int, ...], odds: float, rise: float
) -> Iterator[tuple[int, Numbers, Numbers, Numbers]]:
    """Pick the windows worth testing. Yields a width, and each one's start, feature and bucket.

    `counts` has an axis for days, features and buckets, and `numbers` is what they are shares of. A share
    must have `odds` times its usual odds. It must also have risen by `rise`, unless all others are gone.
    """
    number_totals = running_totals(numbers).astype(np.float32)
    count_totals = running_totals(counts).astype(np.float32)
    usual = totals_before(count_totals)
    usual /= totals_before(number_totals).clip(1)[..., None]
    least = usual + rise
    np.minimum(least, 1 - LEFT_WHEN_GONE + LEFT_WHEN_GONE * usual, out=least)
    can_be_judged = has_a_past(numbers)
    for width in (width for width in widths if width <= len(counts)):
        number = number_totals[width:] - number_totals[:-width]
        count = count_totals[width:] - count_totals[:-width]
        # No count is as large as infinity, which passes over a window.
        due = np.where(can_be_judged[: len(count)] & (number >= FEWEST_PATIENTS), number, np.inf)
        found = np.flatnonzero(count >= least[: len(count)] * due[..., None])
        found = found[count.ravel()[found] >= FEWEST_PATIENTS]
        sizes = number.ravel()[found // count.shape[2]].astype(np.float64)
        share = count.ravel()[found] / sizes
        before = usual.ravel()[found].astype(np.float64)
        is_far = share >= with_odds_times(before, odds)
        is_far[is_far] = sizes[is_far] * _divergence(share[is_far], before[is_far]) > LEAST_EVIDENCE
        if is_far.any():
            start, feature, bucket = np.unravel_index(found[is_far], count.shape)
            yield width, start, feature, bucket


def variance_of_share(count: Floats, number: Floats) -> Floats:
    """Give the variance of one yes or no. Half a patient is added to each side, so that it is never 0."""
    share = (count + 0.5) / (number + 1)
    return share * (1 - share)


def with_odds_times(share: Floats, factor: Floats | float) -> Floats:
    """Give the share whose odds are so many times as high.

    >>> with_odds_times(np.array([0.0, 0.5]), 3).tolist()
    [0.0, 0.75]
    """
    return factor * share / (1 + (factor - 1) * share)


def evidence_of_rise(share: Floats, count: Floats, usual: Floats, count_before: Floats) -> Floats:
    """Give the log likelihood ratio of two shares against one, which is half the statistic of the G-test."""
    pooled = ((count * share + count_before * usual) / (count + count_before).clip(1e-9)).clip(1e-9, 1 - 1e-9)
    return count * _divergence(share, pooled) + count_before * _divergence(usual, pooled)


def _divergence(share: Floats, other: Floats) -> Floats:
    divergence: Floats = rel_entr(share, other) + rel_entr(1 - share, 1 - other)
    return divergence
