"""Axes with round ticks. Places are percentages of a plot, so it fits any width and text keeps its size."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from itertools import count
from math import ceil, floor, log10

# A date axis has about so many ticks at most.
_MOST_DATES = 7
# The spacings of ticks that are under a month apart, from an hour to a fortnight.
_STEPS_IN_HOURS = (1, 3, 6, 12, 24, 48, 168, 336)
# These two are in seconds.
_HOUR = 3_600
_MONTH = 30.44 * 24 * _HOUR


@dataclass(frozen=True)
class Axis:
    """The range of values along one side of a plot, and the label of each value that has a tick."""

    low: float
    high: float
    labels: dict[float, str]

    def place(self, value: float) -> float:
        """How far along the axis a value is, as a percentage."""
        return round(100 * (value - self.low) / (self.high - self.low), 2)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """The place and the label of each tick."""
        return [(self.place(value), label) for value, label in self.labels.items()]


def as_number(value: float) -> str:
    return f"{value:,g}"


def as_percentage(share: float) -> str:
    return f"{100 * share:g}%"


def number_axis(low: float, high: float, label: Callable[[float], str] = as_number) -> Axis:
    """Make an axis that holds a range, widened to round numbers with about five steps between them.

    >>> number_axis(0, 37).ticks
    [(0.0, '0'), (25.0, '10'), (50.0, '20'), (75.0, '30'), (100.0, '40')]
    """
    if high - low < 1e-9:
        high = low + 1
    # The small allowances below keep a rounding error from adding a step.
    power = 10.0 ** floor(log10((high - low) / 5))
    step = next(power * factor for factor in (1, 2, 5, 10) if (high - low) / (power * factor) <= 5.001)
    values = [index * step for index in range(floor(low / step), ceil(high / step - 1e-9) + 1)]
    return Axis(values[0], values[-1], {value: label(value) for value in values})


def date_axis(first: datetime, last: datetime, zone: tzinfo) -> Axis:
    """Make an axis in seconds since 1970, ticked at whole hours, days, months or years in `zone`."""
    margin = max((last - first) / 50, timedelta(minutes=90))
    first -= margin
    last += margin
    least_gap = (last - first).total_seconds() / _MOST_DATES
    labels = {}
    for time, label in _round_times(first.astimezone(zone), least_gap):
        if time > last:
            break
        if time >= first:
            labels[time.timestamp()] = label
    return Axis(first.timestamp(), last.timestamp(), labels)


def _round_times(start: datetime, gap: float) -> Iterator[tuple[datetime, str]]:
    """Yield round times and their labels, at least `gap` seconds apart, from `start` or before it on."""
    midnight = start.replace(hour=0, minute=0, second=0, microsecond=0)
    hours = next((hours for hours in _STEPS_IN_HOURS if hours * _HOUR >= gap), None)
    if hours:
        for index in count():
            time = midnight + timedelta(hours=index * hours)
            yield time, f"{time:%H:%M}" if time.hour else f"{time.day} {time:%b}"
        return
    years = ceil(gap / _MONTH / 12)
    months = next(months for months in (1, 2, 3, 6, 12 * years) if months * _MONTH >= gap)
    # Months are counted from the year 0, up to the last year that a date can have.
    for month in range(12 * start.year, 12 * 9_999, months):
        time = midnight.replace(year=month // 12, month=month % 12 + 1, day=1)
        yield time, f"{time:%b %Y}" if months < 12 else str(time.year)
