"""Finds the windows of days in which one value of a feature is far commoner than usual.

That is a feature that is stuck, a default that is filled in, or a category that is new or has been recoded.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats
from calwatch.monitoring.features.scales import BUCKETS
from calwatch.monitoring.features.shifts.onsets import (
    FULLEST_OF_A_MEASUREMENT,
    EvidenceNeeded,
    ShiftedWindow,
    Sign,
    is_restless,
)
from calwatch.monitoring.features.shifts.series import (
    LEVEL,
    REFERENCE_DAYS,
    DailyTally,
    PlaceDays,
    running_totals,
    totals_before,
)
from calwatch.monitoring.features.shifts.shares import (
    NEARLY_ALL,
    evidence_of_rise,
    fuller_windows,
    variance_of_share,
    with_odds_times,
)
from calwatch.monitoring.features.shifts.usual import WindowAgainstUsual

# The last is longer than any holiday.
_WIDTHS = (2, 7, 21)

# One value matters if its share has risen by the first of these, or by the second if it is a new category.
_RISE_OF_A_VALUE = 0.15
_RISE_OF_A_NEW_VALUE = 0.08
# A value is new if it had less than this share.
_UNSEEN = 0.001
# Its odds must also be so many times the usual. Ordinary life may bring a third of that factor.
_ODDS_OF_A_VALUE = 4
# A flag is stuck if its rarer values had the first of these shares, and less than the second of that is left.
_FEWEST_OTHERS = 0.04
_LEFT_WHEN_STUCK = 0.02


def value_onsets(place: PlaceDays, limits: EvidenceNeeded) -> Iterator[ShiftedWindow]:
    """Search all the features of a place."""
    numbers_before = totals_before(running_totals(place.tally(slice(None), LEVEL).number))
    found = fuller_windows(place.filled, place.counts, _WIDTHS, _ODDS_OF_A_VALUE, _RISE_OF_A_NEW_VALUE)
    for width, start, feature, bucket in found:
        pairs, series = np.unique(feature * BUCKETS + bucket, return_inverse=True)
        counts = place.counts.reshape(len(place.counts), -1)[:, pairs]
        daily = DailyTally(place.filled[:, pairs // BUCKETS], counts, counts)
        windows = WindowAgainstUsual(place, daily, series, start, width)
        shares_before = place.bucket_shares(feature, start - REFERENCE_DAYS, start)
        has_numbers = numbers_before[start, feature] > 0
        is_measurement = has_numbers & (shares_before.max(axis=1) < FULLEST_OF_A_MEASUREMENT)
        evidence = _evidence(windows, is_measurement, may_be_a_holiday=width < _WIDTHS[-1])
        evidence *= windows.has_enough(limits.min_cell, windows.window.total) & windows.is_abrupt
        rows = np.flatnonzero(evidence > limits.evidence[start + width - 1] + np.log(BUCKETS))
        shares = place.bucket_shares(feature[rows], start[rows], start[rows] + width)
        for row, shares_after in zip(rows, shares, strict=True):
            if not is_restless(place, feature[row], start[row]):
                sign = _sign(shares_before[row], shares_after, is_measurement=is_measurement[row])
                yield ShiftedWindow.of(feature[row], bucket[row], sign, start[row], width, evidence[row])


def _evidence(
    windows: WindowAgainstUsual, is_measurement: NDArray[np.bool_], *, may_be_a_holiday: bool
) -> Floats:
    """Weigh the share that each window has in its bucket. It gives 0 where that is too small to matter."""
    share = windows.window.mean
    variance = variance_of_share(windows.before.total, windows.before.number)
    is_new = windows.before.mean < _UNSEEN
    # A share also rises when other patients stay away, or when a wave brings more of its own.
    with_fewer = windows.same_weekdays / windows.volume.clip(max=1)
    with_more = (1 - (1 - windows.same_weekdays) / windows.volume.clip(1)) * ~is_new
    usual = np.max([windows.furthest(1, variance), with_fewer, with_more], axis=0).clip(max=1)

    rise = np.where(is_new & ~is_measurement, _RISE_OF_A_NEW_VALUE, _RISE_OF_A_VALUE)
    has_risen = share >= np.maximum(usual + rise, with_odds_times(usual, _ODDS_OF_A_VALUE))
    # The flag of a wave dies away, and is rare by the last week.
    lately = np.maximum(usual, windows.weeks.mean[:, -1])
    has_taken_over = (1 - share <= _LEFT_WHEN_STUCK * (1 - lately)) & (1 - lately >= _FEWEST_OTHERS)
    has_taken_over &= not may_be_a_holiday
    count, count_before = windows.independent_values(variance)
    ordinary = np.where(has_taken_over, lately, with_odds_times(usual, _ODDS_OF_A_VALUE / 3))
    return np.where(has_risen | has_taken_over, evidence_of_rise(share, count, ordinary, count_before), 0)


def _sign(shares_before: Floats, shares: Floats, *, is_measurement: bool) -> Sign:
    """A feature is stuck if one value has taken over from several. Otherwise values are recoded, or new."""
    second, first = np.sort(shares - shares_before)[-2:]
    is_alone = is_measurement and first > 2 * second and shares.max() > 1.5 * shares_before.max()
    # A feature that always had one value, and now has another, was recoded.
    was_recoded = shares_before.max() >= NEARLY_ALL and shares.argmax() != shares_before.argmax()
    return "stuck" if is_alone or (shares.max() >= NEARLY_ALL and not was_recoded) else "value"
