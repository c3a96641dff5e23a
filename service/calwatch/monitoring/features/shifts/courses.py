"""Follows each feature of one place through its shifts: when each began, and when it ended.

A feature's blanks and its values are followed apart, and each has one shift at a time. A shift ends when the
feature comes back, at a restart, or when it has lasted long enough to be the new normal.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from calwatch.monitoring.features.blocks import Place
from calwatch.monitoring.features.shifts.blanks import blank_onsets, tests_ordered
from calwatch.monitoring.features.shifts.levels import level_onsets
from calwatch.monitoring.features.shifts.onsets import (
    FULLEST_OF_A_MEASUREMENT,
    LONGEST_WINDOW,
    EvidenceNeeded,
    ShiftedWindow,
    Sign,
)
from calwatch.monitoring.features.shifts.series import (
    BLANKS,
    REFERENCE_DAYS,
    DailyTally,
    Numbers,
    PlaceDays,
    running_totals,
)
from calwatch.monitoring.features.shifts.shares import NEARLY_ALL
from calwatch.monitoring.features.shifts.values import value_onsets

DAYS_TO_NEW_NORMAL: dict[Sign, int] = {"blank": 182, "stuck": 182, "high": 56, "low": 56, "value": 56}
"""A shift stands for at most so many days. A blank or stuck feature is a fault, and seldom meant."""

SIGNS: tuple[Sign, ...] = ("blank", "stuck", "high", "low", "value")
"""Of several signs of one shift, the first of these is told."""

# A feature is back when less than this share of its shift is left.
_SHARE_LEFT_WHEN_BACK = 1 / 3
# That is judged in windows of these lengths, if the whole shift would be so many standard errors in them.
_WIDTHS_OF_RETURN = (1, 2, 3, 7, 14, 28)
_CLEAR_Z = 6


@dataclass(frozen=True)
class FeatureShift:
    """One shift of one feature in one place."""

    place: Place
    feature: int
    measure: int
    sign: Sign
    evidence: float
    start: int
    """The day on which it most likely began."""
    noticed: int
    """The last day of the window that showed it."""
    first_noticed: int
    """The same, or an earlier day on which the change showed in another place."""
    end: int | None
    """The first day on which it no longer stood, or None while it stands."""
    has_come_back: bool
    """Whether that is how it ended."""
    reference: NDArray[np.bool_]
    """Marks the days that it was compared with."""


def find_shifts(name: Place, place: PlaceDays, limits: EvidenceNeeded, restart: int) -> list[FeatureShift]:
    """Find every shift in one place. Those that began by the day `restart` end with that day."""
    ordered = tests_ordered(place)
    of_blanks = _follow(
        name, place, restart, lambda days, features: blank_onsets(days, limits, ordered[:, features])
    )
    of_values = _follow(
        name, place, restart, lambda days, _: chain(value_onsets(days, limits), level_onsets(days, limits))
    )
    return of_blanks + of_values


def _follow(
    name: Place,
    place: PlaceDays,
    restart: int,
    search: Callable[[PlaceDays, Numbers], Iterable[ShiftedWindow]],
) -> list[FeatureShift]:
    """Find each feature's first shift. Then look again at those whose shift has ended, until none is left."""
    shifts = []
    is_used = np.ones(place.filled.shape, bool)
    resumed = np.zeros(place.filled.shape[1], np.intp)
    features = np.arange(len(resumed))
    days = place
    while len(features):
        onsets: dict[int, list[ShiftedWindow]] = {}
        for onset in search(days, features):
            feature = int(features[onset.feature])
            if onset.first_day >= resumed[feature]:
                onsets.setdefault(feature, []).append(onset._replace(feature=feature))
        for feature, found in onsets.items():
            course = _course(name, place, found, is_used[:, feature], restart)
            shifts += course
            end = course[-1].end
            resumed[feature] = len(is_used) if end is None else end
            # Later days are not compared with a shift that has passed, nor with what a new normal replaced.
            unused = slice(course[0].start, end) if course[-1].has_come_back else slice(course[-1].start + 1)
            is_used[unused, feature] = False
        features = np.array([feature for feature in onsets if resumed[feature] < len(is_used)], np.intp)
        days = place.only(features, is_used[:, features])
    return shifts


def _course(
    name: Place, place: PlaceDays, onsets: list[ShiftedWindow], is_used: NDArray[np.bool_], restart: int
) -> list[FeatureShift]:
    """Make a shift of a feature's first onset, and another if it sticks while that stands."""
    onsets = sorted(onsets, key=lambda onset: (onset.last_day, SIGNS.index(onset.sign), -onset.evidence))
    first = _shift_from(name, place, onsets[0], is_used, restart)
    stuck = next((onset for onset in onsets if _is_surely_stuck(place, onset)), None)
    if first.sign == "stuck" or stuck is None or (first.end is not None and stuck.last_day >= first.end):
        return [first]
    usual = place.counts[first.reference, first.feature].sum(axis=0)
    if usual.max() >= NEARLY_ALL * usual.sum():
        # It had one value before, so one value now is nothing new.
        return [first]
    second = _shift_from(name, place, stuck, is_used, restart)
    return [replace(first, end=second.noticed, has_come_back=False), second]


def _is_surely_stuck(place: PlaceDays, onset: ShiftedWindow) -> bool:
    """Whether one value is too common for any measurement. A change of unit alone makes new ones common."""
    if onset.sign != "stuck":
        return False
    window = place.tally(onset.feature, onset.measure).over(slice(onset.first_day, onset.last_day + 1))
    return bool(window.mean >= FULLEST_OF_A_MEASUREMENT)


def _shift_from(
    name: Place, place: PlaceDays, onset: ShiftedWindow, is_used: NDArray[np.bool_], restart: int
) -> FeatureShift:
    daily = place.tally(onset.feature, onset.measure)
    start = _likeliest_start(daily, onset, is_used)
    reference = _reference(min(start, onset.first_day), is_used)
    accepted = start + DAYS_TO_NEW_NORMAL[onset.sign]
    if start <= restart:
        accepted = min(accepted, max(restart, onset.last_day))
    back = _day_back(place, daily, onset, daily.over(reference), accepted)
    end = back or (accepted if accepted < len(is_used) else None)
    return FeatureShift(
        name,
        onset.feature,
        onset.measure,
        onset.sign,
        onset.evidence,
        start,
        noticed=onset.last_day,
        first_noticed=onset.last_day,
        end=end,
        has_come_back=back is not None,
        reference=reference,
    )


def _reference(start: int, is_used: NDArray[np.bool_]) -> NDArray[np.bool_]:
    days = np.arange(len(is_used))
    return is_used & (days < start) & (days >= start - REFERENCE_DAYS)


def _likeliest_start(daily: DailyTally, onset: ShiftedWindow, is_used: NDArray[np.bool_]) -> int:
    """Find the day from which the measure has been nearer to its window's mean than to its usual one."""
    before = daily.over(_reference(onset.first_day, is_used)).mean
    after = daily.over(slice(onset.first_day, onset.last_day + 1)).mean
    # A blank that is noticed late is one that is usually common, and only the days with hardly a value count.
    weight = 0.75 if onset.measure == BLANKS and after > 0.95 else 0.5
    days = np.arange(onset.last_day, max(onset.last_day - LONGEST_WINDOW, -1), -1)
    days = days[np.logical_and.accumulate(is_used[days])]
    excess = daily.total[days] - daily.number[days] * (before + weight * (after - before))
    return int(days[(excess.cumsum() * np.sign(after - before)).argmax()])


def _day_back(
    place: PlaceDays, daily: DailyTally, onset: ShiftedWindow, before: DailyTally, until: int
) -> int | None:
    """Find the first day before `until` that ends a window in which the measure is near its usual mean."""
    during = daily.over(slice(onset.first_day, onset.last_day + 1))
    move = during.mean - before.mean
    later = slice(onset.last_day + 1, until)
    numbers = running_totals(daily.number[later])
    totals = running_totals(daily.total[later])
    days_of_a_stay = place.patients[: later.start].sum() / max(place.new_patients[: later.start].sum(), 1)
    needed = _CLEAR_Z**2 * max(before.variance, during.variance) / move**2
    days = []
    for width in (width for width in _WIDTHS_OF_RETURN if width < len(numbers)):
        number = numbers[width:] - numbers[:-width]
        left = ((totals[width:] - totals[:-width]) / number.clip(1) - before.mean) / move
        is_enough = number >= 10
        if width < _WIDTHS_OF_RETURN[-1]:
            is_enough &= number / min(days_of_a_stay, (width + 1) / 2) >= needed
        days += (
            later.start + width - 1 + np.flatnonzero(is_enough & (left < _SHARE_LEFT_WHEN_BACK))
        ).tolist()
    return min(days, default=None)
