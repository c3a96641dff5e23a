"""Counts the waiting events whose hour is complete, and looks for placeholders at the end of each quarter.

It happens in the step that moves the clocks, so an hour is counted before it is judged or closed. A feed is
settled no further than the predictions, since a score that is yet to come could match its events.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from calwatch.config import Config
from calwatch.episodes.facts import among, distinct
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.events.inputs import FEEDS, Feed
from calwatch.events.times import DAY, HOUR, LONG_AGO
from calwatch.feeds.health.counts import FeedCounts
from calwatch.feeds.mismatches import judge_matches
from calwatch.feeds.patients.listed import CodeIndex
from calwatch.feeds.patients.loads import QUARTER, QUARTERS, REMEMBERED, Loads
from calwatch.feeds.patients.matching import Visits, count_matches
from calwatch.feeds.patients.placeholders import count_placeholders, note_standouts
from calwatch.findings.feed_warnings import RecordPlace
from calwatch.stream.store.monitors.failures import contained
from calwatch.stream.store.patients import loading
from calwatch.stream.store.patients.loading import LoadedPatients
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
        ended_days: dict[Feed, int] = {}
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
                ended_days[feed] = through // DAY * DAY
        if ended_days:
            self._judge_matches(step, ended_days)

        slowest = min(census.counted.get(feed, LONG_AGO) for feed in self._feeds)
        census.placeholders = [found for found in census.placeholders if found.until > slowest]

    def _settle_feed(self, step: Step, feed: Feed, counted: int, through: int) -> None:
        """Settle one feed from the time `counted` to the time `through`."""
        waiting = take_waiting(step, feed, through)
        if feed != "predictions":
            waiting = waiting.netted(through)
        is_due = waiting.time < through
        quarter_began = through // QUARTER * QUARTER
        is_done = np.zeros(len(waiting), bool)
        if quarter_began > counted:
            is_done = waiting.time < quarter_began
            self._find_placeholders(step, feed, waiting.only(is_done), counted, through)

        is_new = is_due & ~waiting.is_counted & (waiting.count > 0)
        new = waiting.visits[is_new]
        if feed != "predictions" and len(new):
            step.count(count_matches(new, waiting.model[is_new], self._listed))
        if placeholders := step.state.census.placeholders:
            if feed == "predictions":
                new = Visits.concat([new, _scores_of_placeholders(step, counted, through, self._listed)])
            step.count(count_placeholders(placeholders, new, self._listed))

        # What is far ahead goes into a block of its own, so that it is not read again every hour.
        waiting = replace(waiting, is_counted=waiting.is_counted | is_due)
        is_far_ahead = waiting.time >= through + DAY
        for is_in_block in (~is_done & ~is_far_ahead, is_far_ahead):
            if is_in_block.any():
                add_waiting(step, feed, waiting.only(is_in_block))

    def _find_placeholders(
        self, step: Step, feed: Feed, events: WaitingEvents, counted: int, through: int
    ) -> None:
        """Add the events of the quarters that have ended between two times, and look at what stands out."""
        first = counted // QUARTER
        beyond = through // QUARTER
        last_day, loads = read_loads(step, feed)
        counts = last_day.plus(events.visits, events.count, self._listed)
        loads = loads.between(first - REMEMBERED, first).followed_by(Loads.of(counts).between(first, beyond))
        last_day = counts.only((beyond - QUARTERS <= counts.quarter) & (counts.quarter < beyond))
        # After a leap of the clocks, the next step may be long in coming.
        kept = loads.between(beyond - REMEMBERED, beyond) if beyond - first > QUARTERS else loads
        write_loads(step, feed, last_day, kept)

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

    def _judge_matches(self, step: Step, ended_days: Mapping[Feed, int]) -> None:
        """Renew the warnings about some feeds, each up to a midnight. Too few events change nothing."""
        account = self._read_counts(step)
        for midnight in set(ended_days.values()):
            counts = account.between(LONG_AGO, midnight)
            feeds = [feed for feed, its_midnight in ended_days.items() if its_midnight == midnight]
            for rules in self._rules:
                entry = step.state.monitors[rules.monitor.name]
                with contained(step, rules.monitor, "reviewing"):
                    judged = {**entry.unmatched, **judge_matches(counts, rules, step.state.profiles, feeds)}
                    entry.unmatched = {feed: warning for feed in sorted(judged) if (warning := judged[feed])}


def _scores_of_placeholders(step: Step, start: int, end: int, listed: CodeIndex) -> Visits:
    """Read the placeholders' scores in force from the time `start` up to, but not including, `end`."""
    patients = distinct(np.array([found.patient for found in step.state.census.placeholders], np.uint64))
    heads = LoadedPatients.heads(step.redis, step.keys, patients)
    wanted = (heads.chunks.last >= start) & (heads.chunks.first < end)
    facts = in_force(heads.opened(step.redis, step.keys, wanted).facts)
    is_score = among(facts.code, listed.of_feed["predictions"])
    return Visits.of(facts[is_score & (start <= facts.time) & (facts.time < end)])


def _place_of_last(events: WaitingEvents, topic: str) -> RecordPlace | None:
    if not len(events):
        return None
    row = events.time.argmax()
    return RecordPlace(topic=topic, partition=int(events.partition[row]), offset=int(events.offset[row]))
