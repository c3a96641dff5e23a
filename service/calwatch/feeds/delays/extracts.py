"""The delays of the events in files, and the last weeks of an extract, which are not yet fully coded.

Only `recorded_at` tells a delay here. The order of a file's rows says nothing of when they came.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from calwatch.config import Config
from calwatch.episodes.facts import Facts
from calwatch.episodes.timeline import Times
from calwatch.events.columns import Columns
from calwatch.events.inputs import Feed
from calwatch.events.times import DAY, HOUR, LONG_AGO, NEVER, micros
from calwatch.feeds.delays.arrivals import identities
from calwatch.feeds.delays.histogram import KEPT_DAYS, Delays, has_recording_time
from calwatch.feeds.delays.judging import RECENT_DAYS, RecentDelays, per_day_beyond
from calwatch.feeds.delays.labels import Labels, labels_of, rows_by_label
from calwatch.feeds.health.checks.deficits import falls_with_late_records
from calwatch.feeds.health.checks.hours import HourAxis
from calwatch.feeds.health.checks.lists import ListedCodes, lists_on
from calwatch.feeds.health.counts import FeedCounts, Series
from calwatch.findings.holes import Hole

_MOST_EVENTS = 200_000
"""Of a label with more events than this, a half, a quarter and so on are kept, picked by their hashes."""
_LAST_WEEK = 7
_STRAYS = 3
"""So many of the latest times are passed over, since they may be mistyped."""


@dataclass(frozen=True)
class _Recordings(Columns):
    """When some versions of events were recorded."""

    identity: NDArray[np.uint64]
    time: Times
    recorded_at: Times


class RecordedDelays:
    """Finds the first version of each listed event in one feed's files, whose parts may come in any order."""

    def __init__(self, labels: Labels) -> None:
        self._labels = labels
        self._parts: dict[str, list[_Recordings]] = {}
        self._halvings = dict.fromkeys(labels, 0)

    def add(self, facts: Facts) -> None:
        """Take in a part of the files."""
        # A version with an id and no recording time is its event's first, whose delay is then unknown.
        is_telling = (facts.recorded_at != LONG_AGO) | (facts.event_id != 0)
        facts = facts.only(is_telling & ~facts.retracted)
        if not len(facts):
            return
        recordings = _Recordings(identities(facts), facts.time, facts.recorded_at)
        for label, rows in rows_by_label(facts, self._labels):
            parts = self._parts.setdefault(label, [])
            parts.append(self._sampled(recordings[rows], label))
            if sum(map(len, parts)) > 2 * _MOST_EVENTS:
                self._parts[label] = [self._first_versions(label)]

    def delays(self, now: int | None = None) -> Delays:
        """Return the histogram of what was recorded up to the day of `now`, or else of the latest events."""
        timed = {label: self._timed(label) for label in self._parts}
        if now is None:
            now = _latest(firsts.time for firsts in timed.values())
        delays = Delays(today=now // DAY)
        for label, firsts in timed.items():
            delays.add(label, firsts.recorded_at, firsts.recorded_at - firsts.time)
        return delays

    def recorded_through(self) -> int:
        """Return about the last time at which anything was recorded, which is when the extract was taken."""
        return _latest(self._timed(label).recorded_at for label in self._parts)

    def _timed(self, label: str) -> _Recordings:
        firsts = self._first_versions(label)
        return firsts[has_recording_time(firsts.time, firsts.recorded_at)]

    def _first_versions(self, label: str) -> _Recordings:
        """Keep each event's first version, and halve the label's sample until it is small enough."""
        versions = _Recordings.concat(self._parts[label])
        versions = versions[np.lexsort((versions.time, versions.recorded_at))]
        firsts = versions[np.unique(versions.identity, return_index=True)[1]]
        while len(firsts) > _MOST_EVENTS:
            self._halvings[label] += 1
            firsts = self._sampled(firsts, label)
        self._parts[label] = [firsts]
        return firsts

    def _sampled(self, recordings: _Recordings, label: str) -> _Recordings:
        return recordings.only(recordings.identity % (1 << self._halvings[label]) == 0)


def uncoded_ends(
    config: Config, feed: Feed, delays: Delays, counts: FeedCounts, taken_at: int, now: int
) -> Iterator[Hole]:
    """Yield a hole for each list of codes whose last events may not have been coded when the files were made.

    That was at `taken_at`, and the monitors run up to `now`. Missing predictions only mean fewer episodes.
    """
    max_missing = config.feeds.of(feed).max_missing
    if feed == "predictions" or max_missing >= 1:
        return
    taken_at = max(taken_at, now)
    for codes, monitors in lists_on(config, feed):
        grace = min(micros(monitor.grace) for monitor in monitors)
        labels = labels_of(codes, feed)
        # Late coding that has only just begun shows in the last week alone.
        judged = (RecentDelays.of(delays, labels, days) for days in (_LAST_WEEK, RECENT_DAYS))
        spans = [recent for recent in judged if recent]
        least_wait = taken_at - (now - grace)
        share = max((recent.share_beyond(least_wait) for recent in spans), default=0)
        if share > max_missing:
            after = taken_at - max(recent.covering_grace for recent in spans)
            yield Hole(feed, "late", began=after, after=after, found=now, codes=codes, share=share)
        elif late := _late_counts(feed, delays, labels, least_wait, now):
            # In its first days only a few late records have come, so they count if events have become fewer.
            account = FeedCounts.together([counts.between(now - KEPT_DAYS * DAY, NEVER), late])
            listed = ListedCodes(config, feed, codes, monitors, account, HourAxis.of(account, now))
            for hole in falls_with_late_records(listed):
                if hole.found is not None and hole.before is None:
                    yield replace(hole, after=hole.began)


def _late_counts(feed: Feed, delays: Delays, labels: Iterable[str], allowed: int, now: int) -> FeedCounts:
    """Count the events that were recorded later than `allowed`, in the last whole hour of their day."""
    ends_of_days = np.arange(delays.today + 2 - KEPT_DAYS, delays.today + 2) * DAY
    hours = ends_of_days.clip(max=now) - HOUR
    counts = FeedCounts()
    for label in labels:
        times = hours.repeat(per_day_beyond(delays.table([label]), allowed))
        counts.count(Series(feed, "", "late", label), times)
    return counts


def _latest(columns: Iterable[Times]) -> int:
    """Return the latest of these times but for a few strays, or `LONG_AGO` if there are no more."""
    times = np.concatenate([np.full(_STRAYS + 1, LONG_AGO), *columns])
    return int(np.sort(times)[-_STRAYS - 1])
