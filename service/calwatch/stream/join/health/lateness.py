"""Measures how late the events of a step have come, and counts those that came after their time had closed.

A copy is neither. Redis holds an event's first coming only for a while, so an older one is taken for a copy
if the account of its feed already has its patient in that hour.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calwatch.config import Config
from calwatch.episodes.arrivals import Admitted, Frontier, reaches
from calwatch.episodes.facts import Facts
from calwatch.episodes.timeline import Indices, Times
from calwatch.events.inputs import FEEDS, Feed
from calwatch.events.times import DAY, LONG_AGO, NEVER
from calwatch.feeds.delays.arrivals import first_versions, note_delays, times_of_coming, without_copies
from calwatch.feeds.delays.histogram import BOUNDS
from calwatch.feeds.delays.labels import delay_labels, listed_by_label, rows_by_label
from calwatch.feeds.health.counts import FeedCounts
from calwatch.stream.join.ahead.noticing import has_run_ahead
from calwatch.stream.join.health.recounting import listed_series
from calwatch.stream.store.batches import Batch
from calwatch.stream.store.health.counts import CountsCache
from calwatch.stream.store.state import JoinState
from calwatch.stream.store.step import Step

# A hole's ends are estimates, so the records that are sent again for it may lie so far outside it.
_UNSURE_EDGE = 2 * DAY


@dataclass(frozen=True)
class StepArrivals:
    """What one step of the join has taken in."""

    batches: Sequence[Batch]
    facts: Facts
    """The batches' facts, before any link was applied. The account knows their patients so."""
    admitted: Admitted
    are_forgotten: Callable[[Facts], NDArray[np.bool_]]
    """Marks those of some facts that are so old that Redis would no longer hold an earlier copy."""


class LatenessMeter:
    """Keeps each feed's histogram of delays, and its counts of the kind `late`."""

    def __init__(self, config: Config, counts: CountsCache) -> None:
        self._counts = counts
        self._delay_labels = {feed: delay_labels(config.monitors, feed) for feed in FEEDS}
        self._labels = {feed: listed_by_label(config.monitors, feed) for feed in FEEDS}

    def measure(self, step: Step, arrivals: StepArrivals, frontiers: Sequence[Frontier]) -> None:
        """Call this once the step's state has taken in the batches."""
        if has_run_ahead(step.state):
            return  # It is no fault of the records that they come behind such a clock.
        facts = arrivals.facts
        for feed in {feed for batch in arrivals.batches for feed in batch.summary.profiles}:
            topic = step.state.topics[step.state.feeds[feed]]
            is_of_feed = facts.with_code(code for codes in self._labels[feed].values() for code in codes)
            is_of_feed &= ~facts.retracted
            if topic.latest == LONG_AGO or not is_of_feed.any():
                continue
            # The clock stands still while a dump is read, so the order within one makes no event late.
            came = times_of_coming(facts, topic.clock.time)
            is_old = np.maximum(came, topic.clock.time) > facts.time + BOUNDS[0]
            old_rows = np.flatnonzero(is_of_feed & is_old)
            old_rows = self._not_sent_again(step, feed, arrivals, old_rows)

            is_counted = is_of_feed & ~is_old
            is_counted[first_versions(arrivals.admitted.arriving, old_rows, arrivals.admitted.stored)] = True
            delays = step.state.profiles[feed].delays
            delays.today = topic.latest // DAY
            note_delays(delays, facts, came, is_counted, self._delay_labels[feed])
            if not len(old_rows):
                continue

            late_rows = old_rows[_reach_closed_time(facts[old_rows], feed, frontiers, step.state)]
            late_rows = without_copies(arrivals.admitted.arriving, late_rows, arrivals.admitted.stored)
            if len(late_rows):
                step.count(self._late_counts(feed, facts[late_rows], arrivals.batches, topic.reached.time))

    def _not_sent_again(self, step: Step, feed: Feed, arrivals: StepArrivals, rows: Indices) -> Indices:
        """Drop the rows that fill a known hole, and the forgotten ones that may have come before."""
        if not len(rows):
            return rows
        rows = rows[~_in_known_hole(arrivals.facts.time[rows], feed, step.state)]
        places = np.flatnonzero(arrivals.are_forgotten(arrivals.facts[rows]))
        if not len(places):
            return rows
        forgotten = arrivals.facts[rows[places]]
        may_be_copy = forgotten.time < step.state.health.kept_from
        account = self._counts.stored(step).between(int(forgotten.time.min()), NEVER)
        for label, labelled in rows_by_label(forgotten, self._labels[feed]):
            listed = account.of(feed, ["listed"], [label]).pooled()
            may_be_copy[labelled] |= listed.may_have(forgotten.time[labelled], forgotten.patient[labelled])
        return np.delete(rows, places[may_be_copy])

    def _late_counts(self, feed: Feed, late: Facts, batches: Sequence[Batch], reached: int) -> FeedCounts:
        """Count late events at the time `reached`."""
        counts = FeedCounts()
        for series, rows in listed_series(feed, late, self._labels[feed], batches):
            counts.count(series._replace(kind="late"), np.full(len(rows), reached), late.patient[rows])
        return counts


def _reach_closed_time(
    facts: Facts, feed: Feed, frontiers: Sequence[Frontier], state: JoinState
) -> NDArray[np.bool_]:
    """Mark the facts that reach into time which some monitor has closed, even if it left that time out.

    History from before a monitor's first episode is a backfill, and reaches nothing. Nor does an event that a
    raised grace now covers, although its time was closed under the old one.
    """
    is_late = np.zeros(len(facts), bool)
    for frontier in frontiers if len(facts) else ():
        began = max(frontier.starts_after, state.monitors[frontier.rules.monitor.name].results.first_opened)
        is_overdue = (facts.time >= began) & (facts.time <= state.clocks[feed].less(frontier.rules.grace))
        is_late |= is_overdue & (reaches(facts, frontier.rules) <= frontier.closed_through)
    return is_late


def _in_known_hole(times: Times, feed: Feed, state: JoinState) -> NDArray[np.bool_]:
    """Mark the times at which the feed is known to lack records for another cause than late coding."""
    gaps = {omitted.gap for entry in state.monitors.values() for omitted in entry.omissions}
    stretches = [(gap.after, gap.before) for gap in gaps if gap.feed == feed and gap.cause != "late"]
    stretches += [
        (hole.began - _UNSURE_EDGE, NEVER if hole.before is None else hole.before + _UNSURE_EDGE)
        for hole in state.health.holes
        if hole.feed == feed and hole.cause != "late" and hole.found is not None
    ]
    is_inside = np.zeros(len(times), bool)
    for after, before in stretches:
        is_inside |= (times >= after) & (times <= before)
    return is_inside
