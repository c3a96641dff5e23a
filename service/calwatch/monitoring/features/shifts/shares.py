"""What the searches for blanks and for single values have in common: both look for a share that has risen."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import rel_entr

from calwatch.charts.sample import Floats
from calwatch.monitoring.features.shifts.onsets import LEAST_Z
from calwatch.monitoring.features.shifts.series import Numbers, running_totals, totals_before
from calwatch.monitoring.features.shifts.usual import FEWEST_PATIENTS

LEAST_RISE = 0.08
LEAST_ODDS = 4
"""No share matters unless its odds are so many times the usual."""
LEFT_WHEN_GONE = 0.1
"""The other values are gone if no more than this part of them is left."""
NEARLY_ALL = 0.95


def fuller_windows(
    numbers: Floats, counts: NDArray[Any], widths: tuple[int, ...]
) -> Iterator[tuple[int, Numbers, Numbers, Numbers]]:
    """Pick the windows worth testing. Yields a width, and each one's start, feature and bucket.

    `counts` has an axis for days, features and buckets, and `numbers` is what they are shares of.
    """
    number_totals = running_totals(numbers).astype(np.float32)
    count_totals = running_totals(counts).astype(np.float32)
    numbers_before = totals_before(number_totals)
    usual = totals_before(count_totals)
    usual /= numbers_before.clip(1)[..., None]
    least = np.minimum(usual + LEAST_RISE, 1 - LEFT_WHEN_GONE + LEFT_WHEN_GONE * usual)
    for width in (width for width in widths if width <= len(counts)):
        number = number_totals[width:] - number_totals[:-width]
        count = count_totals[width:] - count_totals[:-width]
        is_fuller = (count >= least[: len(count)] * number[..., None]) & (count >= FEWEST_PATIENTS)
        start, feature, bucket = np.unravel_index(np.flatnonzero(is_fuller), count.shape)
        before = usual[start, feature, bucket].astype(np.float64)
        share = count[start, feature, bucket] / number[start, feature]
        is_far = (
            (numbers_before[start, feature] > 0)
            & (share >= with_odds_times(before, LEAST_ODDS))
            & (number[start, feature] * (share - before) ** 2 > LEAST_Z**2 / 2 * before * (1 - before))
        )
        if is_far.any():
            yield width, start[is_far], feature[is_far], bucket[is_far]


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
