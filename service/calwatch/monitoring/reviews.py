"""Reviews each monitor apart from the others, over the dates that a user has asked for."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta, tzinfo
from functools import partial
from typing import Self, cast, get_args

from calwatch.config import Config, MonitorConfig
from calwatch.errors import InputError
from calwatch.events.account import Account
from calwatch.events.health import Health
from calwatch.events.review import Every, MonitorReview, Review
from calwatch.events.times import FIRST_YEAR, LAST_YEAR, LONG_AGO, NEVER
from calwatch.monitoring.verdicts.containment import Attempt
from calwatch.results import KeptResults
from calwatch.review import review_monitor
from calwatch.review.periods import start_of

_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class ReviewScope:
    """What a review covers. Both days are included, and either may be left open."""

    every: Every = "quarter"
    first_day: date | None = None
    last_day: date | None = None

    @classmethod
    def read(
        cls,
        every: str,
        first_day: str | date | None,
        last_day: str | date | None,
        names: tuple[str, str, str],
    ) -> Self:
        """Check what a user gave. `names` are what they know the three by, for an `InputError` to quote."""
        if every not in get_args(Every):
            raise InputError(f"{names[0]}: choose month, quarter or year")
        first = given_day(names[1], first_day)
        last = given_day(names[2], last_day)
        if first and last and first > last:
            raise InputError(f"{names[1]} is {first}, which is after {names[2]}, {last}")
        return cls(cast(Every, every), first, last)

    def span(self, zone: tzinfo) -> tuple[int, int]:
        """Return the time at which its first day begins, and that at which its last ends."""
        start = start_of(self.first_day, zone) if self.first_day else LONG_AGO
        end = start_of(self.last_day + timedelta(days=1), zone) if self.last_day else NEVER
        return start, end

    def review(
        self, monitors: list[MonitorReview], as_of: datetime | None, account: Account | None = None
    ) -> Review:
        """Put the reviews of the monitors together."""
        return Review(
            every=self.every,
            first_day=self.first_day,
            last_day=self.last_day,
            as_of=as_of,
            monitors=monitors,
            # How predictions became episodes is for `replay` to say. Only its chart can count that in full.
            account=account and account.model_copy(update={"flows": []}),
        )


def review_alone(
    monitor: MonitorConfig, read: Callable[[], KeptResults], config: Config, scope: ReviewScope
) -> MonitorReview:
    """Review the results that `read` gives. If either step raises, the monitor's review says only why."""
    with Attempt("reviewing") as reviewing:
        kept = read()
        return review_monitor(
            kept, monitor, config.zone, config.min_cell, scope.every, scope.first_day, scope.last_day
        )
    return unreviewed(monitor, reviewing.failure)


def unreviewed(monitor: MonitorConfig, cause: str | None) -> MonitorReview:
    """Make the review of a monitor that has failed."""
    return MonitorReview(name=monitor.name, model=monitor.model, error=cause)


def review_of_service(
    config: Config, results: Callable[[MonitorConfig], KeptResults], health: Health, scope: ReviewScope
) -> Review:
    """Review every monitor of the running service. Its data are complete as far as its slowest feed."""
    monitors = [
        review_alone(monitor, partial(results, monitor), config, scope) for monitor in config.monitors
    ]
    clocks = [feed.clock for feed in health.feeds if feed.feed in config.needed_feeds]
    started = [clock for clock in clocks if clock]
    return scope.review(monitors, min(started) if len(started) == len(clocks) else None)


def given_day(name: str, given: str | date | None) -> date | None:
    """Read the day that a user gave as `name`. A time is refused, since it could only be ignored."""
    if given is None:
        return None
    day = given if isinstance(given, date) and not isinstance(given, datetime) else None
    if isinstance(given, str) and _DATE.fullmatch(given):
        with suppress(ValueError):
            day = date.fromisoformat(given)
    if day is None:
        raise InputError(
            f"{name}: write a day of the calendar as YYYY-MM-DD, such as 2026-03-31, with no time"
        )
    if not FIRST_YEAR <= day.year <= LAST_YEAR:
        raise InputError(f"{name}: the year is not between {FIRST_YEAR} and {LAST_YEAR}")
    return day
