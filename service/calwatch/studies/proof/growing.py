"""A monitor's results as they stand on one day after another, without joining the whole past each time."""

from collections.abc import Callable, Iterator
from typing import Self

import numpy as np

from calwatch.config import Config
from calwatch.episodes.episode import Episodes
from calwatch.episodes.facts import Facts, among
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY, LONG_AGO
from calwatch.monitoring.closing import close
from calwatch.results import KeptResults, Results

WEEKS_IN_A_YEAR = 52
MIN_CELL = Config.model_fields["min_cell"].default

FactsBetween = Callable[[float, float], Facts]
"""Gives at least the facts, up to the second day, of every patient who is there between two days."""


class GrowingResults:
    """Joins the latest days afresh at each reading, and keeps the older rows, which can no longer change.

    A row must be final `settles_in` days after it opened.
    """

    def __init__(self, facts_between: FactsBetween, rules: Rules, settles_in: float) -> None:
        self.kept = KeptResults(Results.none())
        self._facts_between = facts_between
        self._rules = rules
        self._settles_in = round(settles_in * DAY)
        self._settled_before = LONG_AGO

    @classmethod
    def of(cls, facts: Facts, rules: Rules, settles_in: float) -> Self:
        """Start on facts that are all at hand."""
        facts = facts[np.argsort(facts.time, kind="stable")]

        def between(first_day: float, last_day: float) -> Facts:
            first, last = facts.time.searchsorted([int(first_day * DAY), int(last_day * DAY) + 1])
            return facts[np.flatnonzero(among(facts.patient[:last], facts.patient[first:last]))]

        return cls(between, rules, settles_in)

    def advance_to(self, day: int) -> Episodes:
        """Bring `kept` to where every feed has reached a day. Returns what has closed since the last call."""
        now = day * DAY
        facts = self._facts_between(max(self._settled_before / DAY, 0), day)
        closed = close([facts.only(facts.time <= now)], self._rules, now)
        parts = list(closed.parts)
        episodes = parts[0].concat(parts)
        episodes = episodes[episodes.time > self.kept.through]

        older = self.kept.rows
        newer = closed.results.rows
        rows = [older[older.opened < self._settled_before], newer[newer.opened >= self._settled_before]]
        self.kept = KeptResults(Results.concat(rows), self._rules.follow_up.closed_by(now))
        self._settled_before = now - self._settles_in
        return episodes

    def weekly(self, weeks: int) -> Iterator[KeptResults]:
        """Yield the results at the end of each of the first weeks."""
        for week in range(1, weeks + 1):
            self.advance_to(7 * week)
            yield self.kept
