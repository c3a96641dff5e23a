"""The links by which a reader of the served review chooses its periods and dates."""

from dataclasses import dataclass
from datetime import date
from typing import Self, get_args
from urllib.parse import urlencode

from calwatch.events.review import Every, Review
from calwatch.web.review.periods import periods_between

# So many of the newest periods are offered.
_MOST_PERIODS = 8


@dataclass(frozen=True)
class Links:
    """Addresses by their labels. The choice that is being shown has None."""

    lengths: dict[str, str | None]
    dates: dict[str, str | None]

    @classmethod
    def of(cls, review: Review) -> Self:
        shown = (review.every, review.first_day, review.last_day)

        def address(every: Every, first_day: date | None, last_day: date | None) -> str | None:
            query = {"every": every, "from": first_day, "to": last_day}
            if (every, first_day, last_day) == shown:
                return None
            return "review?" + urlencode({name: value for name, value in query.items() if value})

        lengths = {every: address(every, review.first_day, review.last_day) for every in get_args(Every)}
        dates = {"all": address(review.every, None, None)}
        rows = [monitor.rows[0] for monitor in review.monitors if monitor.rows]
        ends = [day for row in rows for day in (row.first_day, row.last_day) if day]
        periods = periods_between(min(ends), max(ends), review.every) if ends else []
        for period in periods[-_MOST_PERIODS:]:
            dates[period.name] = address(review.every, period.first_day, period.last_day)
        return cls(lengths, dates)
