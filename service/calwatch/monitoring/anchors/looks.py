"""When a monitor's results are judged, and how a warning lasts from one look to the next.

A **look** is a midnight at which the twelve months before it are judged. Looks follow from the results alone,
so a warning does not depend on when anybody asked, and nothing about it need be stored.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta, tzinfo
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from calwatch.episodes.timeline import Times
from calwatch.events.times import DAY, NEVER
from calwatch.monitoring.anchors.evidence import BEGINS, BEGINS_EARLY, Allowance, Bar
from calwatch.monitoring.levels.versions import Versions
from calwatch.review.cohort import Cohort
from calwatch.review.periods import day_of, start_of
from calwatch.review.tallies import Mask

Shown = TypeVar("Shown")
Fault = TypeVar("Fault")

# A new monitor or version is looked at after so many days too, so that a gross error is told soon.
_EARLY_DAYS = (*range(1, 7), *range(7, 85, 7))
# A warning lasts only if one of so many latest looks would have begun it. This bounds the work.
_REMEMBERED_LOOKS = 12
# A model with so many versions in twelve months is one that is retrained as a matter of course.
_ROUTINE_VERSIONS = 6


@dataclass(frozen=True)
class Look:
    """The results that one look judges. Masks are over all of a monitor's results."""

    since_restart: Mask
    """Those that opened before the look, under the versions by which the model was then judged."""
    year: Mask
    """The part of `since_restart` that opened in the last twelve months."""
    bar: Bar
    """What it takes to begin a warning at this look."""


@dataclass(frozen=True)
class Standing(Generic[Shown, Fault]):
    """The figures of the latest look that had any, and what is wrong with them, if a warning stands."""

    figures: Shown | None = None
    fault: Fault | None = None


class Looks:
    """The looks at the results since a monitor's last restart, which `everything` marks."""

    def __init__(
        self, everything: Mask, versions: Versions, cohort: Cohort, allowance: Allowance, zone: tzinfo
    ) -> None:
        self.versions = versions
        self.cohort = cohort
        self.allowance = allowance
        self._everything = everything
        self._zone = zone
        self._made: dict[date | None, Look] = {}

    def latest(self, usable: Times) -> Iterator[Look]:
        """Yield the latest looks, newest first, given when each episode opened that a figure can use.

        A look is due once such an episode has opened after it, for then all those before it can be used too.
        Until the first is due, all the results are judged.
        """
        if not (len(usable) and self._everything.any()):
            return
        newest = day_of(usable.max(), self._zone)
        due: list[date | None] = [day for day in self._days if day <= newest]
        for day in reversed(due[-_REMEMBERED_LOOKS:] or [None]):
            if day not in self._made:
                self._made[day] = self._look(day)
            yield self._made[day]

    def first_year(self, look: Look) -> Mask | None:
        """Mark the first twelve months of a look's results, or return None if they overlap its last."""
        if not look.year.any():
            return None
        opened = self.versions.opened
        first_day = day_of(opened[look.since_restart].min(), self._zone)
        is_in_it: Mask = look.since_restart & (opened < start_of(_years_on(first_day, 1), self._zone))
        return None if (is_in_it & look.year).any() else is_in_it

    @cached_property
    def _days(self) -> list[date]:
        """The days that begin with a look, in order. Some may not be due yet."""
        opened = self.versions.opened[self._everything]
        version_starts = np.full(len(self.versions.names) + 1, NEVER)
        np.minimum.at(version_starts, self.versions.places[self._everything], opened)
        starts = {day_of(start, self._zone) for start in version_starts[version_starts < NEVER]}
        days = {start + timedelta(days=count) for start in starts for count in _EARLY_DAYS}
        first = min(starts) + timedelta(days=_EARLY_DAYS[-1])
        last = day_of(opened.max(), self._zone)
        months = range(12 * first.year + first.month, 12 * last.year + last.month)
        return sorted(days | {date(month // 12, month % 12 + 1, 1) for month in months})

    def _look(self, day: date | None) -> Look:
        """Make the look at the start of a day or, with None, at all that there is."""
        opened = self.versions.opened
        before = self._everything
        is_in_year = before
        if day is not None:
            before = before & (opened < start_of(day, self._zone))
            is_in_year = before & (opened >= start_of(_years_on(day, -1), self._zone))
        judged = before & self._versions_judged(before, is_in_year)
        year = judged & is_in_year
        is_early = not year.any() or np.ptp(opened[year]) < _EARLY_DAYS[-1] * DAY
        return Look(judged, year, BEGINS_EARLY if is_early else BEGINS)

    def _versions_judged(self, before: Mask, is_in_year: Mask) -> Mask:
        """Mark the rows of the versions that were in use at a look.

        No version of a model that is retrained often lasts long enough to be judged. So all of its versions
        are judged together, unless those in use are surely unlike the rest.
        """
        in_use = self.versions.judged(before, self.cohort)
        if in_use.all() or len(self.versions.among(is_in_year)) < _ROUTINE_VERSIONS:
            return in_use
        latest = self.allowance.weigh(self.cohort.among(is_in_year & in_use))
        earlier = self.allowance.weigh(self.cohort.among(is_in_year & ~in_use))
        is_unlike = latest and earlier and latest.side(BEGINS, against=earlier)
        return in_use if is_unlike else before


def standing(
    figures: Iterable[tuple[Shown | None, Bar]], fault: Callable[[Shown, Bar], Fault | None]
) -> Standing[Shown, Fault]:
    """Say which warning stands, given each look's figures and bar, newest first.

    A warning begins at a look that clears its bar, and lasts while every later look clears a lower one. So a
    model at the margin gets one ticket, and not one every other month. A look with no figures is passed over,
    since missing data are no sign that a fault has gone.
    """
    newest: Shown | None = None
    lasting: Fault | None = None
    for shown, bar in figures:
        if shown is None:
            continue
        found = fault(shown, bar.to_last())
        if newest is None:
            newest = shown
            lasting = found
        if found is None or found != lasting:
            break
        if fault(shown, bar) == lasting:
            return Standing(newest, lasting)
    return Standing(newest)


def _years_on(day: date, years: int) -> date:
    """Return the same day of another year.

    >>> _years_on(date(2024, 2, 29), -1)
    datetime.date(2023, 3, 1)
    """
    return date(day.year + years, day.month, 1) + timedelta(days=day.day - 1)
