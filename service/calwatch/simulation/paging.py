"""Takes a monitor through the years of a simulated hospital, from events in to pages out."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC
from itertools import pairwise
from typing import Self

from calwatch.episodes.episode import Episodes
from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.events.alarms import Alarm
from calwatch.events.times import DAY, to_micros
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.closing import closed_episodes, closed_results
from calwatch.results import KeptResults
from calwatch.simulation.ordinary import YEAR, OrdinaryPatients, Shift

Answer = Callable[[RunningMonitor], object]
"""What people do about a page."""

_WEEK = 7
# Events are joined a stretch at a time. Stretches double in length, since a run may soon stop at a page.
_FIRST_STRETCH = 2 * _WEEK
_LONGEST_STRETCH = 16 * _WEEK


@dataclass
class WatchedHospital:
    """Some patients, and a monitor that has been given all their episodes up to some day.

    The day of a page is that of its alarm's `time`, so it leaves out the wait for episodes to close.
    """

    patients: OrdinaryPatients
    rules: Rules
    running: RunningMonitor
    day: int = 0

    @classmethod
    def new(cls, patients: OrdinaryPatients, rules: Rules) -> Self:
        return cls(patients, rules, RunningMonitor(rules.monitor))

    def branch(self, *changes: Shift) -> Self:
        """Return a copy, by way of a checkpoint, in which these changes come. None may begin within a day."""
        running = RunningMonitor.from_bytes(self.running.to_bytes(), self.rules.monitor)
        return replace(self, patients=self.patients.shifted(*changes), running=running)

    def pages_until(self, last_day: int, answer: Answer | None = RunningMonitor.dismiss) -> list[float]:
        """Go on to a day, and return the days of the pages. Each gets the `answer` within a week."""
        pages = []
        for new_pages in self._steps(last_day, _WEEK, _LONGEST_STRETCH):
            pages += new_pages
            if new_pages and answer:
                answer(self.running)
        return pages

    def next_page(self, after: float, within: int = YEAR) -> float:
        """Go on to the first page after a day, and return its day. It is infinity after `within` days."""
        for new_pages in self._steps(math.ceil(after + within), 1, _FIRST_STRETCH):
            for page in new_pages:
                if after < page <= after + within:
                    return page
        return math.inf

    def delay(self, change: Shift, day: float) -> float:
        """Return the days from a change on `day` to its page, or infinity if a year brings none.

        The change comes in a branch, so this hospital goes on without it.
        """
        return self.branch(change).next_page(day) - day

    def _steps(self, last_day: int, step: int, stretch: int) -> Iterator[list[float]]:
        """Give the monitor `step` days at a time, and yield the days of the pages that each step brings."""
        while self.day < last_day:
            end = min(last_day, self.day + stretch)
            episodes = closed_episodes(self._facts(self.day, end), self.rules, self._time_to_close(end))
            for first, last in pairwise([*range(self.day, end, step), end]):
                rows = slice(*episodes.time.searchsorted([first * DAY, last * DAY], "right"))
                self.day = last
                yield self._update(episodes[rows])
            stretch = min(2 * stretch, _LONGEST_STRETCH)

    def _update(self, episodes: Episodes) -> list[float]:
        pages = []
        for alarm in self.running.update(episodes, results=self._results).alarms:
            if not isinstance(alarm, Alarm):
                raise RuntimeError(alarm.summary)
            pages.append(to_micros(alarm.time, UTC) / DAY)
        return pages

    def _results(self, since: int) -> KeptResults:
        return closed_results(self._facts(since / DAY, self.day), self.rules, self._time_to_close(self.day))

    def _facts(self, first_day: float, last_day: float) -> Facts:
        """Return the events of every patient who is in the hospital between two days."""
        return self.patients.between(first_day - self.rules.window / DAY - 1, last_day + 1).facts(self.rules)

    def _time_to_close(self, day: int) -> int:
        return day * DAY + self.rules.closes_after
