"""The volumes and the kinds of follow-up that every study of the calendar chart goes through."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.episodes.rules import Rules
from calwatch.simulation.estimates import Estimate, rate
from calwatch.simulation.ordinary import YEAR, OrdinaryHospital, watching
from calwatch.simulation.paging import WatchedHospital

Result = TypeVar("Result")

BASELINE = 90
"""The days of the default baseline."""
BUDGET = CalendarChartSettings().false_pages
VOLUMES = (10, 60, 300)
FOLLOW_UPS = ("fixed", "continuous")


class Site(NamedTuple):
    """How many episodes a monitor gets, and how it follows them."""

    a_day: int
    follow_up: str

    def __str__(self) -> str:
        return f"{self.a_day} a day, `{self.follow_up}`"

    def rules(self, rng: np.random.Generator, chart: dict[str, Any] | None = None, **keys: Any) -> Rules:
        """Return the rules of a monitor with the defaults, but for these keys and a seed of its own."""
        seed = int(rng.integers(2**63))
        return watching(self.follow_up, {"seed": seed, **(chart or {})}, **keys)

    def watched(
        self, rng: np.random.Generator, hospital: OrdinaryHospital, days: int, **keys: Any
    ) -> WatchedHospital:
        """Draw so many days of a hospital, and give it a new monitor. `keys` are as for `rules`."""
        rules = self.rules(rng, **keys)
        return WatchedHospital.new(hospital.admit(rng, self.a_day, days, rules), rules)


SITES = [Site(a_day, follow_up) for a_day in VOLUMES for follow_up in FOLLOW_UPS]


def in_turn(
    run: Callable[[Site, np.random.Generator], Result],
) -> list[Callable[[np.random.Generator], Result]]:
    """Return the runs of a study that takes the sites in turn, so that six runs cover them all once."""
    return [partial(run, site) for site in SITES]


class PageCount(NamedTuple):
    """The pages of one or more monitors, and the years in which they were counted."""

    pages: int
    years: float

    @classmethod
    def between(cls, pages: Iterable[float], first_day: float, last_day: float) -> "PageCount":
        return cls(sum(first_day < page <= last_day for page in pages), (last_day - first_day) / YEAR)

    @classmethod
    def total(cls, counts: Iterable["PageCount"]) -> "PageCount":
        counts = list(counts)
        return cls(sum(count.pages for count in counts), sum(count.years for count in counts))

    def yearly(self) -> Estimate:
        return rate(self.pages, self.years)
