"""Finds the windows of days in which a feature is unlike itself in the eight weeks before.

A move must go beyond every weekday and every week of those, by enough to matter and by more than chance. Each
search first picks the few windows that are far from the eight weeks as a whole, and then tests those.
Evidence is a log likelihood ratio. docs/explanation/feature-shifts.md gives the reasons for these rules.
"""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import rel_entr

from calwatch.charts.sample import Floats
from calwatch.monitoring.features.scales import BUCKETS, DOUBLING
from calwatch.monitoring.features.shifts.series import (
    BLANKS,
    LEVEL,
    REFERENCE_DAYS,
    SIZE,
    Numbers,
    PlaceDays,
    Tally,
    running_totals,
)
from calwatch.monitoring.features.shifts.usual import Comparison

Sign = Literal["blank", "stuck", "high", "low", "value"]

# The windows' lengths in days. A short one sees a large move soon, and a long one sees a smaller move.
_BLANK_WIDTHS = (1, 2, 3, 5, 7, 14, 28)
_VALUE_WIDTHS = (2, 7, 21)
_LEVEL_WIDTHS = (1, 3, 7, 21)
LONGEST_WINDOW = 28

# A window is worth testing if it is so many standard errors from its eight weeks.
_LEAST_Z = 4

# A share matters if its odds are so many times the usual, and it has also risen by one of these.
_ODDS_THAT_MATTER = 6
_RISE_OF_BLANKS = 0.2
_RISE_OF_A_NEW_VALUE = 0.08
_RISE_IN_A_MEASUREMENT = 0.15
_RISE_OF_A_CATEGORY = 0.25
# Its evidence is then weighed against odds of so many times the usual, which ordinary life may bring.
_ORDINARY_ODDS = 2
# A share also matters if no more than this part of the other patients is left, and they used to be so many.
_LEFT_WHEN_GONE = 0.1
_FEWEST_OTHERS = 0.04
# A value is new if it had less than this share.
_UNSEEN = 0.002
# A feature is a measurement if no bucket had more than this share, and is otherwise like a category.
_FULLEST_OF_A_MEASUREMENT = 0.3
# Any feature is stuck if one value comes to have this share.
_NEARLY_ALL = 0.95
# Absent patients and fewer tests are taken to leave at least this part of a feature's values.
_LEFT_ON_A_HOLIDAY = 0.4

# A level matters if it has moved by so many standard deviations, of which ordinary life may bring the second.
_MOVE_THAT_MATTERS = 0.7
_ORDINARY_MOVE = 0.3
# Patients who stay away, or who come on top of the usual, may differ by so many standard deviations.
_UNLIKE_PATIENTS = 2.0
# No standard deviation is taken to be less than a third of a percent.
_LEAST_VARIANCE = (DOUBLING / 200) ** 2


class Onset(NamedTuple):
    """A window of days that shows a shift."""

    feature: int
    measure: int
    sign: Sign
    first_day: int
    last_day: int
    evidence: float


class Limits(NamedTuple):
    """What a window must have to show a shift."""

    evidence: Floats
    """The evidence that a blank needs, for a window that ends on each day."""
    min_cell: int


def blank_onsets(place: PlaceDays, limits: Limits, ordering: Floats) -> Iterator[Onset]:
    """Find the windows with more blanks. `ordering` is what `tests_ordered` gives for each feature."""
    daily = place.tally(slice(None), BLANKS)
    for width, start, feature, _ in _fuller_windows(daily.number, daily.total[..., None], _BLANK_WIDTHS):
        windows = Comparison(place, daily, feature, start, width)
        ordered = ordering[start[:, None] + np.arange(width), feature[:, None]].mean(axis=1)
        left = np.minimum(
            1 - windows.same_weekdays / windows.volume.clip(1e-9, 1), (1 - windows.before.mean) * ordered
        )
        on_holiday = 1 - np.maximum(left, _LEFT_ON_A_HOLIDAY * (1 - windows.before.mean))
        evidence = _evidence_of_share(windows, on_holiday, _RISE_OF_BLANKS, limits.min_cell)
        for row in np.flatnonzero(evidence > limits.evidence[start + width - 1]):
            yield _onset(feature[row], BLANKS, "blank", start[row], width, evidence[row])


def tests_ordered(place: PlaceDays) -> Floats:
    """For each day and feature, say how often the other optional features had a value, against the usual.

    On a holiday fewer tests of every kind are ordered.
    """
    usual = _before(place.filled) / _before(place.logged).clip(1)
    is_optional = (usual < _NEARLY_ALL) & (place.logged > 0)
    filled = place.filled * is_optional
    expected = place.logged * usual * is_optional
    others_expected = expected.sum(axis=1, keepdims=True) - expected
    others_filled = filled.sum(axis=1, keepdims=True) - filled
    ordered: Floats = (others_filled + 1) / (others_expected + 1)
    return ordered


def value_onsets(place: PlaceDays, limits: Limits) -> Iterator[Onset]:
    """Find the windows in which more of a feature's values are in one bucket."""
    for width, start, feature, bucket in _fuller_windows(place.filled, place.counts, _VALUE_WIDTHS):
        pairs, series = np.unique(feature * BUCKETS + bucket, return_inverse=True)
        counts = place.counts.reshape(len(place.counts), -1)[:, pairs]
        daily = Tally(place.filled[:, pairs // BUCKETS], counts, counts)
        windows = Comparison(place, daily, series, start, width)
        usual = windows.before.mean
        shares_before = _bucket_shares(place, feature, start - REFERENCE_DAYS, start)
        is_measurement = shares_before.max(axis=1) < _FULLEST_OF_A_MEASUREMENT
        rise = np.select(
            [is_measurement, usual < _UNSEEN],
            [_RISE_IN_A_MEASUREMENT, _RISE_OF_A_NEW_VALUE],
            _RISE_OF_A_CATEGORY,
        )
        with_fewer = windows.same_weekdays / windows.volume.clip(1e-9, 1)
        with_more = 1 - (1 - windows.same_weekdays) / windows.volume.clip(1)
        by_mix = np.maximum(with_fewer, with_more * (usual >= _UNSEEN)).clip(max=1)
        evidence = _evidence_of_share(windows, by_mix, rise, limits.min_cell)
        for row in np.flatnonzero(evidence > limits.evidence[start + width - 1] + np.log(BUCKETS)):
            (shares,) = _bucket_shares(place, feature[row, None], start[row, None], start[row, None] + width)
            sign: Sign = "stuck" if _is_stuck(shares_before[row], shares) else "value"
            yield _onset(feature[row], bucket[row], sign, start[row], width, evidence[row])


def _is_stuck(shares_before: Floats, shares: Floats) -> bool:
    """Whether one value has taken over from several. Otherwise values have been recoded, or are new."""
    if shares_before.max() >= _NEARLY_ALL:
        return False
    second, first = np.sort(shares - shares_before)[-2:]
    is_alone = shares_before.max() < _FULLEST_OF_A_MEASUREMENT and first > 2 * second
    return bool(is_alone or shares.max() >= _NEARLY_ALL)


def _evidence_of_share(windows: Comparison, by_mix: Floats, rise: Floats | float, min_cell: int) -> Floats:
    """Weigh a share's rise by the G-test of two samples. It gives 0 if the rise is too small to matter.

    `by_mix` is the share that other patients or fewer tests could explain.
    """
    share = windows.window.mean
    smoothed = (windows.before.total + 0.5) / (windows.before.number + 1)
    variance = smoothed * (1 - smoothed)
    usual = np.maximum(windows.furthest(1, variance), by_mix)
    is_gone = (1 - share <= _LEFT_WHEN_GONE * (1 - usual)) & (1 - usual >= _FEWEST_OTHERS)
    has_risen = share >= np.maximum(usual + rise, _with_odds_times(usual, _ODDS_THAT_MATTER))
    usual = np.where(is_gone, usual, _with_odds_times(usual, _ORDINARY_ODDS))
    count, count_before = windows.independent_values(variance)
    pooled = (count * share + count_before * usual) / (count + count_before).clip(1e-9)
    evidence = count * _divergence(share, pooled) + count_before * _divergence(usual, pooled)
    return np.where((is_gone | has_risen) & windows.has_enough(min_cell, windows.window.total), evidence, 0)


def level_onsets(place: PlaceDays, limits: Limits) -> Iterator[Onset]:
    """Find the windows in which numbers are higher or lower, or for signed ones larger or smaller."""
    levels = place.tally(slice(None), LEVEL)
    sizes = place.tally(slice(None), SIZE)
    yield from _moves(place, levels, LEVEL, limits)
    if (sizes.total != levels.total).any():
        yield from _moves(place, sizes, SIZE, limits)


def _moves(place: PlaceDays, daily: Tally, measure: int, limits: Limits) -> Iterator[Onset]:
    for width, start, feature in _moved_windows(daily):
        windows = Comparison(place, daily, feature, start, width)
        variance = windows.variance_of_middle_week() + _LEAST_VARIANCE
        widest = np.maximum(variance, windows.window.variance)
        fullest = _bucket_shares(place, feature, start - REFERENCE_DAYS, start).max(axis=1)
        deviation = np.sqrt(np.where(fullest < _FULLEST_OF_A_MEASUREMENT, variance, widest))

        direction = np.sign(windows.window.mean - windows.before.mean)
        volume = windows.volume.clip(1e-9)
        by_mix = _UNLIKE_PATIENTS * (1 - np.minimum(volume, 1 / volume)) * deviation
        move = np.minimum(
            (windows.window.mean - windows.furthest(direction, variance)) * direction,
            (windows.window.mean - windows.same_weekdays) * direction - by_mix,
        )
        count, count_before = windows.independent_values(np.maximum(variance, windows.before.variance))
        error = widest / count.clip(1e-9) + variance / count_before.clip(1e-9)
        squared_z = (move - _ORDINARY_MOVE * deviation).clip(0) ** 2 / error
        # This is the evidence of Student's t, since the variance is itself an estimate.
        freedom = (count + count_before).clip(1)
        evidence = freedom / 2 * np.log1p(squared_z / freedom)
        is_shift = (
            (move >= _MOVE_THAT_MATTERS * deviation)
            & (evidence > limits.evidence[start + width - 1])
            & windows.has_enough(limits.min_cell, windows.window.number)
        )
        for row in np.flatnonzero(is_shift):
            sign: Sign = "high" if direction[row] > 0 else "low"
            yield _onset(feature[row], measure, sign, start[row], width, evidence[row])


def _fuller_windows(
    numbers: Floats, counts: NDArray[Any], widths: tuple[int, ...]
) -> Iterator[tuple[int, Numbers, Numbers, Numbers]]:
    """Pick the windows worth testing. Yields a width, and each one's start, feature and bucket."""
    number_totals = running_totals(numbers, 0)
    count_totals = running_totals(counts, REFERENCE_DAYS).astype(np.float32)
    numbers_before = _before(numbers)
    usual = count_totals[REFERENCE_DAYS:-1] - count_totals[: len(counts)]
    usual /= numbers_before.clip(1).astype(np.float32)[..., None]
    count_totals = count_totals[REFERENCE_DAYS:]
    least = np.minimum(
        usual + np.float32(_RISE_OF_A_NEW_VALUE), 1 - np.float32(_LEFT_WHEN_GONE) * (1 - usual)
    )
    for width in (width for width in widths if width <= len(counts)):
        number = (number_totals[width:] - number_totals[:-width]).astype(np.float32)
        count = count_totals[width:] - count_totals[:-width]
        is_fuller = count >= least[: len(count)] * number[..., None]
        is_fuller &= count >= 10
        start, feature, bucket = np.unravel_index(np.flatnonzero(is_fuller), count.shape)
        before = usual[start, feature, bucket].astype(np.float64)
        share = count[start, feature, bucket] / number[start, feature]
        is_far = number[start, feature] * (share - before) ** 2 > _LEAST_Z**2 * before * (1 - before)
        is_far &= (share >= _with_odds_times(before, _ODDS_THAT_MATTER)) & (
            numbers_before[start, feature] > 0
        )
        if is_far.any():
            yield width, start[is_far], feature[is_far], bucket[is_far]


def _moved_windows(daily: Tally) -> Iterator[tuple[int, Numbers, Numbers]]:
    """Pick the windows whose mean is worth testing. Yields a width, and each one's start and feature."""
    before = Tally(*map(_before, daily))
    mean = before.mean
    # Half of it, since the test itself takes a variance that wild entries have not swollen.
    variance = before.variance / 2 + _LEAST_VARIANCE
    numbers = running_totals(daily.number, 0)
    totals = running_totals(daily.total, 0)
    for width in (width for width in _LEVEL_WIDTHS if width <= len(mean)):
        number = numbers[width:] - numbers[:-width]
        starts = slice(len(number))
        move = ((totals[width:] - totals[:-width]) / number.clip(1) - mean[starts]) ** 2 / variance[starts]
        is_far = (move >= _MOVE_THAT_MATTERS**2) & (move * number > 2 * _LEAST_Z**2)
        start, feature = np.nonzero(is_far & (before.number[starts] > 0))
        if len(start):
            yield width, start, feature


def _before(daily: Floats) -> Floats:
    """Add up the eight weeks before each day."""
    totals = running_totals(daily, REFERENCE_DAYS)
    sums: Floats = totals[REFERENCE_DAYS:-1] - totals[: len(daily)]
    return sums


def _bucket_shares(place: PlaceDays, feature: Numbers, start: Numbers, end: Numbers) -> Floats:
    """Give each bucket's share of a feature's values, from a day until before another, for many windows."""
    features, column = np.unique(feature, return_inverse=True)
    totals = running_totals(place.counts[:, features], 0)
    counts = totals[end, column] - totals[start.clip(0), column]
    shares: Floats = counts / counts.sum(axis=1, keepdims=True).clip(1)
    return shares


def _with_odds_times(share: Floats, factor: float) -> Floats:
    return factor * share / (1 + (factor - 1) * share)


def _divergence(share: Floats, other: Floats) -> Floats:
    other = other.clip(1e-12, 1 - 1e-12)
    divergence: Floats = rel_entr(share, other) + rel_entr(1 - share, 1 - other)
    return divergence


def _onset(feature: int, measure: int, sign: Sign, start: int, width: int, evidence: float) -> Onset:
    return Onset(int(feature), int(measure), sign, int(start), int(start) + width - 1, float(evidence))
