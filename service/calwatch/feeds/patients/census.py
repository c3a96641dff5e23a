"""Counts the matched events and finds the placeholder ids, where all the facts are at hand."""

import threading
from collections.abc import Callable
from typing import NamedTuple

from calwatch.config import Config
from calwatch.episodes.facts import Facts
from calwatch.episodes.versions import in_force
from calwatch.events.times import LONG_AGO
from calwatch.feeds.health.counts import FeedCounts
from calwatch.feeds.patients.listed import CodeIndex
from calwatch.feeds.patients.loads import Loads, QuarterCounts
from calwatch.feeds.patients.matching import Visits, count_matches, matching_models
from calwatch.feeds.patients.placeholders import Placeholder, count_placeholders, note_standouts

# The parts are added up whenever there are so many, which bounds their memory.
_MOST_PARTS = 16


class CensusResult(NamedTuple):
    """What the patients' ids show."""

    counts: FeedCounts
    """The kinds `matched`, `unmatched` and `placeholder`."""
    placeholders: list[Placeholder]
    """The ids that the service would take for placeholders once its clocks stood at the files' end."""


class Census:
    """Call `add` with each share of the patients, from any thread, and then `result`."""

    def __init__(self, config: Config) -> None:
        self._listed = CodeIndex(config)
        self._counts = [FeedCounts()]
        self._loads = [Loads.of(QuarterCounts.none())]
        self._lock = threading.Lock()

    def add(self, facts: Facts) -> None:
        """Take in all the facts in force of some patients, with their links applied."""
        visits = Visits.of(facts).in_order()
        events = visits[self._listed.are_events(visits.code)]
        counts = count_matches(events, matching_models(events, visits, self._listed), self._listed)
        loads = Loads.of(QuarterCounts.of(visits, self._listed))
        with self._lock:
            self._counts.append(counts)
            self._loads.append(loads)
            if len(self._loads) >= _MOST_PARTS:
                self._counts = [FeedCounts.together(self._counts)]
                self._loads = [Loads.together(self._loads)]

    def result(self, facts_of: Callable[[int], Facts], now: int) -> CensusResult:
        """Finish the census of files that go up to `now`. `facts_of` reads a patient's standing facts."""
        counts = FeedCounts.together(self._counts)
        standouts = Loads.together(self._loads).standouts(self._listed, LONG_AGO, now)
        placeholders: list[Placeholder] = []
        # The ids are read one at a time, since each may have very many facts.
        for patient in dict.fromkeys(standout.patient for standout in standouts):
            facts = in_force(facts_of(patient))
            found: list[Placeholder] = []
            of_patient = (standout for standout in standouts if standout.patient == patient)
            counts.add(note_standouts(found, of_patient, facts, self._listed))
            counts.add(count_placeholders(found, Visits.of(facts), self._listed))
            placeholders += found
        complete_to = now - self._listed.grace
        return CensusResult(
            counts, [found for found in placeholders if found.since <= complete_to < found.until]
        )
