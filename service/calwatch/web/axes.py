"""Axes with round ticks. Places are percentages of a plot, so it fits any width and text keeps its size."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from itertools import count
from math import ceil, floor, log10

_MOST_DATES = 7
_HOUR = 3_600
_MONTH = 30.44 * 24 * _HOUR


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    labels: dict[float, str]

    def place(self, value: float) -> float:
        return round(100 * (value - self.low) / (self.high - self.low), 2)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        return [(self.place(value), label) for value, label in self.labels.items()]


def number_axis(low: float, high: float, label: Callable[[float], str] = "{:,g}".format) -> Axis:
    """Widen a range to round numbers.

    >>> number_axis(0, 37).ticks
    [(0.0, '0'), (25.0, '10'), (50.0, '20'), (75.0, '30'), (100.0, '40')]
    """
    if high - low < 1e-9:
        high = low + 1
    power = 10.0 ** floor(log10((high - low) / 5))
    step = next(power * factor for factor in (1, 2, 5, 10) if (high - low) / (power * factor) <= 5.001)
    values = [index * step for index in range(floor(low / step), ceil(high / step - 1e-9) + 1)]
    return Axis(values[0], values[-1], {value: label(value) for value in values})


def date_axis(first: datetime, last: datetime, zone: tzinfo) -> Axis:
    """An axis in seconds since 1970, ticked at whole hours, days, months or years in `zone`."""
    margin = max((last - first) / 50, timedelta(minutes=90))
    first, last = first - margin, last + margin
    labels = {}
    for time, label in _round_times(first.astimezone(zone), (last - first).total_seconds() / _MOST_DATES):
        if time > last:
            break
        if time >= first:
            labels[time.timestamp()] = label
    return Axis(first.timestamp(), last.timestamp(), labels)


def _round_times(start: datetime, gap: float) -> Iterator[tuple[datetime, str]]:
    """Round times, at least `gap` seconds apart, from `start` or before."""
    midnight = start.replace(hour=0, minute=0, second=0, microsecond=0)
    hours = next((hours for hours in (1, 3, 6, 12, 24, 48, 168, 336) if hours * _HOUR >= gap), None)
    if hours:
        for index in count():
            time = midnight + timedelta(hours=index * hours)
            yield time, f"{time:%H:%M}" if time.hour else f"{time.day} {time:%b}"
    years = ceil(gap / _MONTH / 12)
    months = next(months for months in (1, 2, 3, 6, 12 * years) if months * _MONTH >= gap)
    for month in range(12 * start.year, 12 * 9_999, months):
        time = midnight.replace(year=month // 12, month=month % 12 + 1, day=1)
        yield time, f"{time:%b %Y}" if months < 12 else str(time.year)
