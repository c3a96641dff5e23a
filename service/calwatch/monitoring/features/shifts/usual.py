"""What a measure usually does, learned from the eight weeks before a window of days.

Many windows are dealt with at once. Each array has a row for each, or one value for each.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats
from calwatch.monitoring.features.shifts.series import REFERENCE_DAYS, Numbers, PlaceDays, Tally

WEEK = 7
FEWEST_REFERENCE_DAYS = 14
"""Nothing is judged until so many earlier days can show what is usual."""

_FEWEST_PATIENTS = 10
# A weekday or a week is taken to be nearer to the whole than it looks, by so many standard errors.
_SHRINKAGE = 1.0
# A correlation of consecutive days is taken to be so much higher than it looks, which is two standard errors.
_DOUBT_OF_CORRELATION = 0.25
_HIGHEST_CORRELATION = 0.97
# A window's volume is unusual only beyond so many standard errors.
_DOUBT_OF_VOLUME = 1.5


class Comparison:
    """Windows of `width` days that begin on the days `start`, each with the eight weeks before it.

    `daily` has a column for each series, and `series` says which of them each window is in.
    """

    def __init__(self, place: PlaceDays, daily: Tally, series: Numbers, start: Numbers, width: int) -> None:
        self._width = width
        earlier = start[:, None] + np.arange(-REFERENCE_DAYS, 0)
        within = start[:, None] + np.arange(width)
        self.days = Tally(*(_on_days(column, earlier, series) for column in daily))
        """Each day of the eight weeks."""
        self.before = Tally(*(column.sum(axis=1) for column in self.days))
        self.window = Tally(*(_on_days(column, within, series).sum(axis=1) for column in daily))
        self._weekdays = Tally(*(_as_weeks(column).sum(axis=1) for column in self.days))
        self.weeks = Tally(*(_as_weeks(column).sum(axis=2) for column in self.days))
        self._patients_before = _on_days(place.patients, earlier)
        self._new_before = _on_days(place.new_patients, earlier)
        self._patients = place.patients[within]
        self._new = place.new_patients[within]

    def has_enough(self, min_cell: int, count: Floats) -> NDArray[np.bool_]:
        """Whether there are enough days to compare with, and enough patients on both sides.

        `count` is how many of each window's values would be told of.
        """
        fewest = max(min_cell, _FEWEST_PATIENTS)
        enough: NDArray[np.bool_] = (
            ((self.days.number > 0).sum(axis=1) >= FEWEST_REFERENCE_DAYS)
            & (self.before.number * _distinct_share(self._patients_before, self._new_before) >= 2 * fewest)
            & (count * _distinct_share(self._patients, self._new) >= fewest - 1e-6)
        )
        return enough

    def furthest(self, direction: Floats | int, variance: Floats) -> Floats:
        """Find the highest mean of any weekday or any week, or with a `direction` of -1 the lowest.

        A holiday is much like a weekend, and a wave or a season takes weeks to come. So neither goes far
        beyond this.
        """
        means = np.hstack([self._weekdays.mean, self.weeks.mean])
        numbers = np.hstack([self._weekdays.number, self.weeks.number])
        beyond = (means - self.before.mean[:, None]) * np.reshape(direction, (-1, 1))
        beyond -= _SHRINKAGE * np.sqrt(variance[:, None] / numbers.clip(1))
        furthest: Floats = self.before.mean + direction * (beyond * (numbers > 0)).max(axis=1).clip(0)
        return furthest

    def variance_of_middle_week(self) -> Floats:
        """Give the median of the weeks' variances, which a few wild entries do not swell."""
        number = self.weeks.number
        weekly = np.where(number > 1, self.weeks.variance * number / (number - 1).clip(1), np.nan)
        middle: Floats = np.sort(weekly, axis=1)[np.arange(len(number)), (number > 1).sum(axis=1) // 2]
        return np.where(np.isnan(middle), self.before.variance, middle)

    @cached_property
    def same_weekdays(self) -> Floats:
        """The mean that each window would have, if each of its days were like its weekday."""
        weights = self._weekdays.number * np.bincount(np.arange(self._width) % WEEK, minlength=WEEK)
        mean: Floats = (weights * self._weekdays.mean).sum(axis=1) / weights.sum(axis=1).clip(1)
        return mean

    @cached_property
    def volume(self) -> Floats:
        """Each window's patients over those of the same weekdays before, or 1 if chance could explain that.

        Days with no patient at all are left out, since they may be an outage.
        """
        weeks = _as_weeks(self._patients_before)
        by_weekday = weeks.sum(axis=1) / (weeks > 0).sum(axis=1).clip(1)
        usual = (by_weekday[:, np.arange(self._width) % WEEK] * (self._patients > 0)).sum(axis=1).clip(1)
        excess = self._patients.sum(axis=1) - usual
        volume: Floats = 1 + np.sign(excess) * (abs(excess) - _DOUBT_OF_VOLUME * usual**0.5).clip(0) / usual
        return volume

    def independent_values(self, variance: Floats) -> tuple[Floats, Floats]:
        """Say how many independent values each window is worth, and how many its eight weeks are.

        Days scatter more than their patients would make them, and a patient who stays brings a like value on
        the next day. Both are measured in the eight weeks. The second is taken as an autoregression of order
        one, whose correlation cannot pass the share of patients who stay.
        """
        numbers = self.days.number
        usual = np.tile(self._weekdays.mean, REFERENCE_DAYS // WEEK)
        residuals = (self.days.total - numbers * usual) / np.sqrt(numbers.clip(1))
        squares = (residuals**2).sum(axis=1)
        freedom = ((numbers > 0).sum(axis=1) - (self._weekdays.number > 0).sum(axis=1)).clip(1)
        # Scatter within one standard error of that of independent patients is put down to chance.
        scatter = (squares / freedom / variance / (1 + np.sqrt(2 / freedom))).clip(1)
        measured = (residuals[:, 1:] * residuals[:, :-1]).sum(axis=1) / squares.clip(1e-9)
        # If the measure never varied, nothing shows that a patient's days are unlike.
        measured[squares < 1e-6] = 1
        staying = 1 - self._new_before.sum(axis=1) / self._patients_before.sum(axis=1).clip(1)
        correlation = np.minimum(staying, measured + _DOUBT_OF_CORRELATION).clip(0, _HIGHEST_CORRELATION)
        return (
            self.window.number / scatter / _design_effect(correlation, self._width),
            self.before.number / scatter / _design_effect(correlation, REFERENCE_DAYS),
        )


def _design_effect(correlation: Floats, days: int) -> Floats:
    """How many times the variance of a mean of so many days is that of independent days."""
    lags = np.arange(1, days)
    effect: Floats = 1 + 2 * correlation[:, None] ** lags @ (1 - lags / days)
    return effect


def _distinct_share(patients: Floats, new: Floats) -> Floats:
    """The number of distinct patients in each row of days, over the sum of each day's."""
    distinct = np.maximum(patients[:, 0] + new[:, 1:].sum(axis=1), patients.max(axis=1))
    share: Floats = distinct / patients.sum(axis=1).clip(1)
    return share


def _on_days(daily: NDArray[Any], days: Numbers, series: Numbers | None = None) -> Floats:
    """Look up a row of days for each window. A day before the first has nothing."""
    values = daily[days.clip(0)] if series is None else daily[days.clip(0), series[:, None]]
    return np.where(days >= 0, values, 0.0)


def _as_weeks(days: Floats) -> Floats:
    return days.reshape(len(days), REFERENCE_DAYS // WEEK, WEEK)
