"""The calendar months in which episodes opened, and the periods that those make up."""

from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.events.review import Every
from calwatch.events.times import from_micros, to_micros

MONTHS_IN: dict[Every, int] = {"month": 1, "quarter": 3, "year": 12}


@dataclass(frozen=True)
class Months:
    """The local month of each episode's opening."""

    numbers: NDArray[np.intp]
    """The months from the first opening to the last, each counted from January of the year 0."""
    places: NDArray[np.intp]
    """Each episode's place in `numbers`."""

    @classmethod
    def of(cls, opened: NDArray[np.int64], zone: tzinfo) -> Self:
        if not len(opened):
            return cls(np.empty(0, np.intp), np.empty(0, np.intp))
        first = day_of(opened.min(), zone)
        last = day_of(opened.max(), zone)
        numbers = np.arange(12 * first.year + first.month - 1, 12 * last.year + last.month)
        starts = [start_of(date(number // 12, number % 12 + 1, 1), zone) for number in numbers[1:].tolist()]
        return cls(numbers, np.array(starts, np.int64).searchsorted(opened, "right"))

    def periods(self, every: Every) -> NDArray[np.intp]:
        """Return the number of the period that holds each of `numbers`. `period_name` can read it."""
        return self.numbers // MONTHS_IN[every]


def period_name(period: int, every: Every) -> str:
    """Write a period that is counted from the year 0.

    >>> period_name(2024 * 12 + 2, "month"), period_name(2024 * 4, "quarter"), period_name(2024, "year")
    ('2024-03', '2024-Q1', '2024')
    """
    year, month = divmod(period * MONTHS_IN[every], 12)
    names = {"month": f"{year}-{month + 1:02}", "quarter": f"{year}-Q{month // 3 + 1}", "year": str(year)}
    return names[every]


def day_of(time: int | np.int64, zone: tzinfo) -> date:
    """Return the local day of a time."""
    return from_micros(int(time)).astimezone(zone).date()


def start_of(day: date, zone: tzinfo) -> int:
    """Return the first instant of a local day."""
    return to_micros(datetime(day.year, day.month, day.day), zone)
