"""What a measure usually does, learned from the eight weeks before a window of days.

Many windows are dealt with at once. Each array has a row for each, or one value for each.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats
from calwatch.monitoring.features.shifts.series import REFERENCE_DAYS, WEEK, DailyTally, Numbers, PlaceDays

FEWEST_PATIENTS = 10
"""A shift must show in so many patients, and twice as many must show what is usual."""

# A weekday or a week is taken to be nearer to the whole than it looks, by so many standard errors.
_SHRINKAGE = 1.0
# A correlation of consecutive days is taken to be so much higher than it looks, which is two standard errors.
_DOUBT_OF_CORRELATION = 0.25
_HIGHEST_CORRELATION = 0.97
# What under this share of patients have is rare. Its correlation is the share who stay, to this power.
_RARE = 0.2
_OF_LONG_STAYS = 0.7
# A window's volume is unusual only beyond so many standard errors.
_DOUBT_OF_VOLUME = 1.5
# A move is abrupt if the first third of its window has this share of it.
_EARLY_SHARE = 0.7


class WindowAgainstUsual:
    """Windows of `width` days that begin on the days `start`, each with the eight weeks before it.

    `daily` has a column for each series, and `series` says which of them each window is in.
    """

    def __init__(
        self, place: PlaceDays, daily: DailyTally, series: Numbers, start: Numbers, width: int
    ) -> None:
        self.width = width
        earlier = start[:, None] + np.arange(-REFERENCE_DAYS, 0)
        within = start[:, None] + np.arange(width)
        self.days = DailyTally(*(_on_days(column, earlier, series) for column in daily))
        """Each day of the eight weeks."""
        self.before = DailyTally(*(column.sum(axis=1) for column in self.days))
        self._window_days = DailyTally(*(_on_days(column, within, series) for column in daily))
        self.window = DailyTally(*(column.sum(axis=1) for column in self._window_days))
        self.first_day_number: Floats = self._window_days.number[:, 0]
        self._weekdays = DailyTally(*(_as_weeks(column).sum(axis=1) for column in self.days))
        self.weeks = DailyTally(*(_as_weeks(column).sum(axis=2) for column in self.days))
        self._patients_before = _on_days(place.patients, earlier)
        self._new_before = _on_days(place.new_patients, earlier)
        self._patients = place.patients[within]
        self.distinct_share = _distinct_share(self._patients, place.new_patients[within])
        """Each window's distinct patients, over the sum of each day's."""
        new_share = self._new_before.sum(axis=1) / self._patients_before.sum(axis=1).clip(1)
        self._staying = 1 - new_share.clip(0, 1)

    def has_enough(self, min_cell: int, count: Floats) -> NDArray[np.bool_]:
        """Whether there are enough patients on both sides, if `count` of each window's values are told of."""
        fewest = max(min_cell, FEWEST_PATIENTS)
        before = self.before.number * _distinct_share(self._patients_before, self._new_before)
        # The rounding keeps exactly so many patients from seeming one too few.
        enough: NDArray[np.bool_] = (before >= 2 * fewest) & (
            (count * self.distinct_share).round(6) >= fewest
        )
        return enough

    @property
    def is_abrupt(self) -> NDArray[np.bool_]:
        """Whether the first third of each window has most of its move, which a rising wave has not."""
        if self.width < WEEK:
            return np.ones(len(self._patients), bool)
        early = DailyTally(*(column[:, : self.width // 3].sum(axis=1) for column in self._window_days))
        move = self.window.mean - self.before.mean
        is_abrupt: NDArray[np.bool_] = (early.mean - self.before.mean) * move >= _EARLY_SHARE * move**2
        is_abrupt &= early.number > 0
        return is_abrupt

    def furthest(self, direction: Floats | int, variance: Floats) -> Floats:
        """Find the highest mean of any weekday or any week, or with a `direction` of -1 the lowest.

        A holiday is much like a weekend, and a wave or a season takes weeks to come. So neither goes far
        beyond this.
        """
        means = np.hstack([self._weekdays.mean, self.weeks.mean])
        numbers = np.hstack([self._weekdays.number, self.weeks.number])
        beyond = (means - self.before.mean[:, None]) * np.reshape(direction, (-1, 1))
        independent = numbers.clip(1)
        independent[:, WEEK:] /= _design_effect(self.correlation, WEEK)[:, None]
        beyond -= _SHRINKAGE * np.sqrt(variance[:, None] / independent)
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
        weights = self._weekdays.number * np.bincount(np.arange(self.width) % WEEK, minlength=WEEK)
        mean: Floats = (weights * self._weekdays.mean).sum(axis=1) / weights.sum(axis=1).clip(1)
        return mean

    @cached_property
    def volume(self) -> Floats:
        """Each window's patients over those of the same weekdays before, or 1 if chance could explain that.

        Days with no patient at all are left out, since they may be an outage.
        """
        weeks = _as_weeks(self._patients_before)
        by_weekday = weeks.sum(axis=1) / (weeks > 0).sum(axis=1).clip(1)
        usual = (by_weekday[:, np.arange(self.width) % WEEK] * (self._patients > 0)).sum(axis=1).clip(1)
        excess = self._patients.sum(axis=1) - usual
        by_chance = _DOUBT_OF_VOLUME * np.sqrt(usual * _design_effect(self._staying, self.width))
        volume: Floats = 1 + np.sign(excess) * (abs(excess) - by_chance).clip(0) / usual
        return volume.clip(1e-9)

    def independent_values(self, variance: Floats) -> tuple[Floats, Floats]:
        """Say how many independent values each window is worth, and how many its eight weeks are."""
        scatter = self.scatter(variance)
        return (
            self.window.number / scatter / _design_effect(self.correlation, self.width),
            self.before.number / scatter / _design_effect(self.correlation, REFERENCE_DAYS),
        )

    def scatter(self, variance: Floats) -> Floats:
        """Say how many times more the days have varied than independent patients would make them.

        It is never below 1, and one standard error of it is put down to chance.
        """
        freedom = ((self.days.number > 0).sum(axis=1) - (self._weekdays.number > 0).sum(axis=1)).clip(1)
        scatter: Floats = (self._residuals**2).sum(axis=1) / freedom / variance / (1 + np.sqrt(2 / freedom))
        return scatter.clip(1)

    @cached_property
    def correlation(self) -> Floats:
        """The most that consecutive days may be correlated, since a patient who stays brings a like value.

        It is measured in the eight weeks, and cannot pass the share of patients who stay. But too few
        patients have what is rare for that to be measured, and one of them may stay far longer than most.
        """
        residuals = self._residuals
        squares = (residuals**2).sum(axis=1)
        measured = (residuals[:, 1:] * residuals[:, :-1]).sum(axis=1) / squares.clip(1e-9)
        correlation: Floats = np.minimum(self._staying, measured + _DOUBT_OF_CORRELATION)
        # Only a tally of yes and no has a total that equals its squares.
        is_share = self.before.total == self.before.squares
        is_rare = is_share & (np.abs(self.before.mean - 0.5) > 0.5 - _RARE)
        correlation[is_rare] = (self._staying**_OF_LONG_STAYS)[is_rare]
        return correlation.clip(0, _HIGHEST_CORRELATION)

    @cached_property
    def _residuals(self) -> Floats:
        """How far each earlier day is from its weekday's mean, on the scale of a single value."""
        usual = np.tile(self._weekdays.mean, REFERENCE_DAYS // WEEK)
        residuals: Floats = (self.days.total - self.days.number * usual) / np.sqrt(self.days.number.clip(1))
        return residuals


def _design_effect(correlation: Floats, days: int) -> Floats:
    """The variance of a mean of so many days in an autoregression, over that of independent days."""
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
