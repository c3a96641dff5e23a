"""Finds the windows of days in which a feature's numbers are far higher or lower than usual."""

from collections.abc import Iterator

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.monitoring.features.scales import DOUBLING
from calwatch.monitoring.features.shifts.onsets import (
    FULLEST_OF_A_MEASUREMENT,
    LEAST_EVIDENCE,
    EvidenceNeeded,
    ShiftedWindow,
    Sign,
    is_restless,
)
from calwatch.monitoring.features.shifts.series import (
    LEVEL,
    REFERENCE_DAYS,
    SIZE,
    DailyTally,
    Numbers,
    PlaceDays,
    has_a_past,
    running_totals,
    totals_before,
)
from calwatch.monitoring.features.shifts.usual import WindowAgainstUsual

_WIDTHS = (1, 3, 7, 21)

# A level matters if it has moved by so many standard deviations, of which ordinary life may bring the second.
_MOVE_THAT_MATTERS = 0.5
_ORDINARY_MOVE = 0.25
# Patients who stay away, or who come on top of the usual, may differ by so many standard deviations.
_UNLIKE_PATIENTS = 2.0
# No standard deviation is taken to be less than about a third of a percent.
_LEAST_VARIANCE = (DOUBLING / 200) ** 2


def level_onsets(place: PlaceDays, limits: EvidenceNeeded) -> Iterator[ShiftedWindow]:
    """Search all the features of a place.

    A change of unit leaves the mean of numbers around 0 where it was, so their sizes are searched too.
    """
    levels = place.tally(slice(None), LEVEL)
    sizes = place.tally(slice(None), SIZE)
    signed = np.flatnonzero((sizes.total != levels.total).any(axis=0))
    for measure, features in ((LEVEL, np.arange(place.filled.shape[1])), (SIZE, signed)):
        daily = place.tally(features, measure)
        for width, start, series in _moved_windows(daily):
            feature = features[series]
            windows = WindowAgainstUsual(place, daily, series, start, width)
            fullest = place.bucket_shares(feature, start - REFERENCE_DAYS, start).max(axis=1)
            evidence = _evidence(windows, fullest)
            evidence *= windows.has_enough(limits.min_cell, windows.window.number) & windows.is_abrupt
            has_risen = windows.window.mean > windows.before.mean
            for row in np.flatnonzero(evidence > limits.evidence[start + width - 1]):
                if not is_restless(place, feature[row], start[row]):
                    sign: Sign = "high" if has_risen[row] else "low"
                    yield ShiftedWindow.of(feature[row], measure, sign, start[row], width, evidence[row])


def _moved_windows(daily: DailyTally) -> Iterator[tuple[int, Numbers, Numbers]]:
    """Pick the windows whose mean is worth testing. Yields a width, and each one's start and column."""
    running = DailyTally(*map(running_totals, daily))
    before = DailyTally(*map(totals_before, running))
    mean = before.mean
    # It is taken to be less, since the test itself takes a variance that wild entries have not swollen.
    deviation = np.sqrt(0.7 * before.variance + _LEAST_VARIANCE)
    can_be_judged = has_a_past(daily.number)
    for width in (width for width in _WIDTHS if width <= len(mean)):
        number = running.number[width:] - running.number[:-width]
        total = running.total[width:] - running.total[:-width]
        starts = slice(len(number))
        move = np.abs(total / number.clip(1) - mean[starts]) / deviation[starts]
        is_far = (move >= _MOVE_THAT_MATTERS) & (number * (move - _ORDINARY_MOVE) ** 2 > 2 * LEAST_EVIDENCE)
        start, column = np.nonzero(is_far & can_be_judged[starts])
        if len(start):
            yield width, start, column


def _evidence(windows: WindowAgainstUsual, fullest: Floats) -> Floats:
    """Weigh each window's mean. `fullest` is the largest share that one bucket had in the eight weeks."""
    variance = windows.variance_of_middle_week() + _LEAST_VARIANCE
    widest = np.maximum(variance, windows.window.variance)
    # A rare flag hardly varies, so a few more of it would be many of its usual standard deviations.
    deviation = np.sqrt(np.where(fullest < FULLEST_OF_A_MEASUREMENT, variance, widest))

    mean = windows.window.mean
    direction = np.sign(mean - windows.before.mean)
    furthest = windows.furthest(direction, variance)
    by_mix = _UNLIKE_PATIENTS * (1 - np.minimum(windows.volume, 1 / windows.volume)) * deviation
    move = np.minimum((mean - furthest) * direction, (mean - windows.same_weekdays) * direction - by_mix)
    # A feature that wanders, or climbs with the date, must move further than it has ranged.
    ranged = np.abs(furthest - windows.furthest(-direction, variance))
    does_matter = move >= np.maximum(_MOVE_THAT_MATTERS * deviation, ranged)

    count, count_before = windows.independent_values(np.maximum(variance, windows.before.variance))
    error = widest / count.clip(1e-9) + variance / count_before.clip(1e-9)
    squared_z = (move - _ORDINARY_MOVE * deviation).clip(0) ** 2 / error
    # This is the log likelihood ratio of Student's t, since the variance is itself an estimate.
    freedom = (count + count_before).clip(1)
    evidence: Floats = freedom / 2 * np.log1p(squared_z / freedom) * does_matter
    return evidence
