"""Counts the waiting events whose hour is complete, and looks for placeholders at the end of each quarter.

It happens in the step that moves the clocks, so an hour is counted before it is judged or closed. A feed is
settled no further than the predictions, since a score that is yet to come could match its events.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from calwatch.config import Config
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.events.inputs import FEEDS, Feed
from calwatch.events.times import DAY, HOUR, LONG_AGO
from calwatch.feeds.health.counts import FeedCounts
from calwatch.feeds.mismatches import judge_matches
from calwatch.feeds.patients.listed import CodeIndex
from calwatch.feeds.patients.loads import QUARTER, QUARTERS, REMEMBERED, Loads, QuarterCounts
from calwatch.feeds.patients.matching import count_matches
from calwatch.feeds.patients.placeholders import count_placeholders, note_standouts
from calwatch.findings.feed_warnings import RecordPlace
from calwatch.stream.store.monitors.failures import contained
from calwatch.stream.store.patients import loading
from calwatch.stream.store.patients.waiting import (
    NO_OFFSET,
    WaitingEvents,
    add_waiting,
    read_loads,
    take_waiting,
    write_loads,
)
from calwatch.stream.store.step import Step


class CensusTaker:
    """The leader has one, and calls `settle` after the clocks have moved.

    `read_counts` gives the feeds' account, with what the step has counted.
    """

    def __init__(self, config: Config, read_counts: Callable[[Step], FeedCounts]) -> None:
        self._feeds = [feed for feed in FEEDS if feed in config.needed_feeds]
        self._rules = [Rules.of(monitor) for monitor in config.monitors]
        self._listed = CodeIndex(config)
        self._read_counts = read_counts

    def settle(self, step: Step) -> None:
        """Add to the step's counts, and renew the placeholders and the warnings about unmatched patients."""
        census = step.state.census
        complete = {feed: clock.less(self._listed.grace) for feed, clock in step.state.clocks.items()}
        # The predictions are first, since a placeholder that they give away counts on the others.
        for feed in self._feeds:
            through = min(complete[feed], complete["predictions"]) // HOUR * HOUR
            counted = census.counted.get(feed, LONG_AGO)
            if through <= LONG_AGO or through == counted:
                continue
            ends_a_quarter = through // QUARTER != counted // QUARTER
            # Scores are many, and until there is a placeholder they are needed only for the loads.
            if feed != "predictions" or ends_a_quarter or census.placeholders:
                self._settle_feed(step, feed, counted, through)
                census.counted[feed] = through
            if feed != "predictions" and through // DAY != counted // DAY:
                self._judge_matches(step, feed, through // DAY * DAY)

        slowest = min(census.counted.get(feed, LONG_AGO) for feed in self._feeds)
        census.placeholders = [found for found in census.placeholders if found.until > slowest]

    def _settle_feed(self, step: Step, feed: Feed, counted: int, through: int) -> None:
        """Settle one feed from the time `counted` to the time `through`."""
        waiting = take_waiting(step, feed, through)
        is_due = waiting.time < through
        due = waiting.only(is_due).netted()
        quarter_began = through // QUARTER * QUARTER
        if quarter_began > counted:
            self._find_placeholders(step, feed, due.only(due.time < quarter_began), counted, through)
            for_later = due[due.time >= quarter_began]
        else:
            for_later = due

        new = due.only(~due.is_counted)
        placeholders = step.state.census.placeholders
        if placeholders:
            step.count(count_placeholders(placeholders, new.visits, self._listed))
        if feed != "predictions" and len(new):
            step.count(count_matches(new.visits, new.model, self._listed))

        # What is far ahead goes into a block of its own, so that it is not read again every hour.
        is_far_ahead = waiting.time >= through + DAY
        for_later = replace(for_later, is_counted=np.ones(len(for_later), bool))
        add_waiting(step, feed, WaitingEvents.concat([for_later, waiting[~is_due & ~is_far_ahead]]))
        if is_far_ahead.any():
            add_waiting(step, feed, waiting[is_far_ahead])

    def _find_placeholders(
        self, step: Step, feed: Feed, events: WaitingEvents, counted: int, through: int
    ) -> None:
        """Add the events of the quarters that have ended between two times, and look at what stands out."""
        first = counted // QUARTER
        beyond = through // QUARTER
        last_day, loads = read_loads(step, feed)
        counts = QuarterCounts.together([last_day, QuarterCounts.of(events.visits, self._listed)])
        loads = Loads.together([loads.between(LONG_AGO, first), Loads.of(counts).between(first, beyond)])
        last_day = counts[(beyond - QUARTERS <= counts.quarter) & (counts.quarter < beyond)]
        write_loads(step, feed, last_day, loads.between(beyond - REMEMBERED, beyond))

        standouts = loads.standouts(self._listed, counted, through)
        placeholders = step.state.census.placeholders
        for patient in dict.fromkeys(standout.patient for standout in standouts):
            facts = loading.load(step.redis, step.keys, np.array([patient], np.uint64)).facts
            of_patient = (standout for standout in standouts if standout.patient == patient)
            step.count(note_standouts(placeholders, of_patient, in_force(facts), self._listed))
        for found in placeholders:
            if found.feed == feed and found.place is None:
                records = events[(events.patient == found.patient) & (events.offset != NO_OFFSET)]
                found.place = _place_of_last(records[records.time < found.since], step.state.feeds[feed])

    def _judge_matches(self, step: Step, feed: Feed, through: int) -> None:
        """Renew each monitor's warning about one feed. With too few events to tell, it stays as it was."""
        counts = self._read_counts(step).between(LONG_AGO, through)
        for rules in self._rules:
            entry = step.state.monitors[rules.monitor.name]
            with contained(step, rules.monitor, "reviewing"):
                judged = {**entry.unmatched, **judge_matches(counts, rules, step.state.profiles, [feed])}
                entry.unmatched = {name: warning for name in sorted(judged) if (warning := judged[name])}


def _place_of_last(events: WaitingEvents, topic: str) -> RecordPlace | None:
    if not len(events):
        return None
    row = events.time.argmax()
    return RecordPlace(topic=topic, partition=int(events.partition[row]), offset=int(events.offset[row]))
