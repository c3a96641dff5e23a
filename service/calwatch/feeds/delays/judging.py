"""Reads a histogram of delays: what `grace` would cover 99% of the events, and whether too many come later.

Late coding goes on from day to day. A backfill, or a file that was sent in the order of its patients, brings
its old events all at once. So days with a burst of events are left out, unless such bursts keep coming.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from math import sqrt
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.config import Config, MonitorConfig
from calwatch.events.inputs import Feed
from calwatch.events.times import DAY, micros
from calwatch.feeds.delays.histogram import BOUNDS, KEPT_DAYS, Delays, Table
from calwatch.feeds.delays.labels import labels_of
from calwatch.feeds.profiles import FeedProfile
from calwatch.findings.feed_warnings import LateRecords

COVERED = 0.99
"""The share of the events that the advised `grace` covers."""
RECENT_DAYS = 28
"""The latest so many days are judged, or more if they have fewer than `_ENOUGH_EVENTS`."""
_ENOUGH_EVENTS = 100
_FEWEST_EVENTS = 20
_FEWEST_DAYS = 10
"""Nothing is said of events that came on fewer days than this."""
_STRAGGLERS = 0.02
"""So large a share of late events is no cause for a warning."""
_FEWEST_LATE = 10
_BURST = 5
"""A day has a burst if it has this many times the usual number of events, or of events over a day old."""
_LONGEST_BACKFILL = 4
"""Bursts on more days than this are no backfill."""
_FEWEST_RECURRING = 3
"""Bursts on so many occasions, each at least `_DAYS_APART` from the one before, are the feed's way."""
_DAYS_APART = 5


@dataclass(frozen=True)
class RecentDelays:
    """The delays of the events that came in the latest days, less any backfill."""

    table: Table

    @classmethod
    def of(cls, delays: Delays, labels: Collection[str], days: int = RECENT_DAYS) -> Self | None:
        """Take at least so many days of some labels, or return None if too little has come to tell."""
        table = delays.table(labels)
        bursts = _days_with_bursts(table)
        occasions = bursts[np.diff(bursts, prepend=-_DAYS_APART) >= _DAYS_APART]
        if len(occasions) >= _FEWEST_RECURRING:
            days = max(days, KEPT_DAYS - int(occasions[-_FEWEST_RECURRING]))
        elif len(bursts) <= _LONGEST_BACKFILL:
            table[bursts] = 0
        per_day = table.sum(axis=1)
        if np.count_nonzero(per_day) < _FEWEST_DAYS or per_day.sum() < _FEWEST_EVENTS:
            return None
        days_needed = int(per_day[::-1].cumsum().searchsorted(_ENOUGH_EVENTS)) + 1
        return cls(table[-min(max(days, days_needed), KEPT_DAYS) :])

    @property
    def events(self) -> int:
        """How many events came."""
        return int(self.table.sum())

    @property
    def covering_grace(self) -> int:
        """A round duration within which `COVERED` of the events came."""
        within = self.table.sum(axis=0).cumsum()
        return int(BOUNDS[within.searchsorted(COVERED * self.events)])

    @property
    def lag(self) -> int:
        """About how late the promptest events came. A clock that goes by events is that late as well."""
        first_bin = int(np.flatnonzero(self.table.sum(axis=0))[0])
        return int(BOUNDS[first_bin]) if first_bin else 0

    def share_beyond(self, allowed: int) -> float:
        """Return the share of the events that surely came later than `allowed`, or 0 for mere stragglers."""
        per_day = per_day_beyond(self.table, allowed)
        late = int(per_day.sum())
        tolerated = _STRAGGLERS * self.events
        # The worst day is no evidence, since it may have had a backfill that was too small for a burst.
        if late - per_day.max() >= max(_FEWEST_LATE, tolerated + 3 * sqrt(tolerated)):
            return late / self.events
        return 0.0


@dataclass(frozen=True)
class GraceNeed:
    """The `grace` that one monitor would need for one feed."""

    feed: Feed
    grace: int


def grace_needs(monitor: MonitorConfig, delays: Mapping[Feed, Delays]) -> Iterator[GraceNeed]:
    """Say for each feed of which enough is known what `grace` would cover 99% of the monitor's events."""
    for feed, of_feed in delays.items():
        lists = _recent_of_lists(monitor, feed, of_feed)
        if lists:
            yield GraceNeed(feed, max(recent.covering_grace for recent in lists))


def late_warnings(
    monitor: MonitorConfig, profiles: Mapping[Feed, FeedProfile], config: Config
) -> Iterator[LateRecords]:
    """Yield a warning for each feed on which a material share of a monitor's events overstay its `grace`."""
    # A heartbeat may follow a nightly dump, whose records are recorded up to a day after their events.
    leeway = DAY if config.kafka.clock == "heartbeat" else 0
    for feed, profile in profiles.items():
        # Every status asks, and mostly there is nothing to judge.
        table = profile.delays.table(
            [label for codes in monitor.listed(feed) for label in labels_of(codes, feed)]
        )
        if per_day_beyond(table, micros(monitor.grace)).sum() < _FEWEST_LATE:
            continue
        lists = _recent_of_lists(monitor, feed, profile.delays)
        shares = (recent.share_beyond(micros(monitor.grace) + max(recent.lag, leeway)) for recent in lists)
        if share := max(shares, default=0):
            covering_grace = max(recent.covering_grace for recent in lists)
            yield LateRecords(feed=feed, share=share, covering_grace=covering_grace)


def _recent_of_lists(monitor: MonitorConfig, feed: Feed, delays: Delays) -> list[RecentDelays]:
    """Judge each of a monitor's lists by itself, or prompt discharges would hide late diagnoses."""
    judged = (RecentDelays.of(delays, labels_of(codes, feed)) for codes in monitor.listed(feed))
    return [recent for recent in judged if recent]


def per_day_beyond(table: Table, allowed: int) -> NDArray[np.int64]:
    """Count for each day the events in the bins that lie wholly beyond the delay `allowed`."""
    per_day: NDArray[np.int64] = table[:, BOUNDS.searchsorted(allowed) + 1 :].sum(axis=1)
    return per_day


def _days_with_bursts(table: Table) -> NDArray[np.intp]:
    """Return the rows of the days on which far more events, or far more old ones, came than usual."""
    events = table.sum(axis=1)
    if not events.any():
        return np.zeros(0, np.intp)
    counts = np.stack([events, table[:, BOUNDS > DAY].sum(axis=1)])
    usual = np.median(counts[:, events > 0], axis=1, keepdims=True)
    return np.flatnonzero((counts > np.maximum(_BURST * usual, _FEWEST_EVENTS)).any(axis=0))
