"""Lays the account out as arrays with an entry for each hour, and sums them over stretches of time."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.timeline import starts_a_run
from calwatch.events.times import HOUR
from calwatch.feeds.health.counts import FeedCounts

DAY_HOURS = 24
WEEK_HOURS = 7 * DAY_HOURS

Hourly = NDArray[np.float64]
"""A value for each hour of an `HourAxis`."""


@dataclass(frozen=True)
class HourAxis:
    """Every hour of the weeks in which anything was counted, up to some time.

    Empty weeks are passed over, so a mistyped year costs one week and not centuries. An hour's **place** is
    its index in `hours`.
    """

    hours: NDArray[np.int64]

    @classmethod
    def of(cls, counts: FeedCounts, until: int) -> Self:
        """Make the axis of the whole hours before the time `until`."""
        weeks = [np.zeros(0, np.int64)]
        for tally in counts.tallies.values():
            week_of_hour = tally.hours // WEEK_HOURS
            weeks.append(week_of_hour[starts_a_run(week_of_hour)])
        first_hours = np.unique(np.concatenate(weeks)) * WEEK_HOURS
        return cls((first_hours[:, None] + np.arange(WEEK_HOURS)).ravel()).until(until)

    def __len__(self) -> int:
        return len(self.hours)

    def until(self, time: int) -> Self:
        """Return the axis of the whole hours before `time`."""
        return type(self)(self.hours[: self.hours.searchsorted(time // HOUR)])

    def start(self, place: int) -> int:
        """Return the time at which the hour in this place begins."""
        return int(self.hours[place]) * HOUR

    def end(self, place: int) -> int:
        """Return the time at which the hour in this place ends."""
        return self.start(place) + HOUR

    def records(self, counts: FeedCounts) -> Hourly:
        """Return the records of each hour."""
        total = np.zeros(len(self))
        for tally in counts.tallies.values():
            self._add(total, tally.hours, tally.records)
        return total

    def patients(self, counts: FeedCounts) -> Hourly:
        """Return the different patients of each hour, added up over the series."""
        total = np.zeros(len(self))
        for tally in counts.tallies.values():
            self._add(total, tally.hours, tally.patients())
        return total

    def _add(self, total: Hourly, hours: NDArray[np.int64], values: NDArray[np.int64] | Hourly) -> None:
        places = self.hours.searchsorted(hours)
        within = int(places.searchsorted(len(self)))
        total[places[:within]] += values[:within]


def trailing(values: Hourly, hours: int, lag: int = 0) -> Hourly:
    """For each hour, sum the values of so many hours, the last of which lies `lag` hours before it.

    >>> trailing(np.array([1.0, 2, 3, 4]), 2), trailing(np.array([1.0, 2, 3, 4]), 2, lag=1)
    (array([1., 3., 5., 7.]), array([0., 1., 3., 5.]))
    """
    sums = np.concatenate([np.zeros(hours + lag), values.cumsum()])
    totals: Hourly = sums[hours : hours + len(values)] - sums[: len(values)]
    return totals


def since(values: Hourly, starts: NDArray[np.intp]) -> Hourly:
    """For each hour, sum the values from its own entry of `starts` through the hour itself."""
    sums = np.append(0.0, values.cumsum())
    totals: Hourly = sums[1:] - sums[starts]
    return totals


def first_place(is_so: NDArray[np.bool_], start: int = 0) -> int | None:
    """Return the first place from `start` on at which something is so, or None if there is none."""
    rest = is_so[start:]
    if not rest.any():
        return None
    return start + int(rest.argmax())
