"""The calendar periods of a review, from the names that its rows give them."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import date
from typing import Self

from calwatch.events.review import Every
from calwatch.review.periods import MONTHS_IN, period_name


@dataclass(frozen=True)
class CalendarPeriod:
    """A month, a quarter or a year.

    >>> quarter = CalendarPeriod.around(date(2024, 2, 10), "quarter")
    >>> quarter.name, quarter.last_day.isoformat()
    ('2024-Q1', '2024-03-31')
    """

    every: Every
    number: int
    """How many such periods have passed since the year 0."""

    @classmethod
    def around(cls, day: date, every: Every) -> Self:
        """Return the period that holds a day."""
        return cls(every, (12 * day.year + day.month - 1) // MONTHS_IN[every])

    @property
    def first_day(self) -> date:
        year, month = divmod(self.number * MONTHS_IN[self.every], 12)
        return date(year, month + 1, 1)

    @property
    def last_day(self) -> date:
        year = self.first_day.year
        month = self.first_day.month + MONTHS_IN[self.every] - 1
        return date(year, month, monthrange(year, month)[1])

    @property
    def name(self) -> str:
        """The period as a row of the review names it."""
        return period_name(self.number, self.every)


def periods_between(first_day: date, last_day: date, every: Every) -> list[CalendarPeriod]:
    """List every period from the one that holds `first_day` to the one that holds `last_day`."""
    first = CalendarPeriod.around(first_day, every)
    last = CalendarPeriod.around(last_day, every)
    return [CalendarPeriod(every, number) for number in range(first.number, last.number + 1)]
