"""Brings the stored account of the feeds up to date with what reading Kafka again has shown."""

from collections.abc import Collection

import numpy as np

from calwatch.config import Config
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.events.times import DAY, HOUR, LONG_AGO, NEVER
from calwatch.feeds.delays.labels import listed_by_label
from calwatch.feeds.health.counts import CountKind, FeedCounts
from calwatch.feeds.health.tallies import HourlyTally
from calwatch.feeds.patients.census import Census
from calwatch.stream.admin.reread import Reread
from calwatch.stream.store.state import JoinState

# These counts come of decoding alone, so reading again gives them. The others come of the join.
_KINDS_OF_A_READING: tuple[CountKind, ...] = ("listed", "other", "heartbeat", "rejected", "dropped")
_KINDS_OF_MATCHES = ("matched", "unmatched")
# A burst is a day with more late records than so many days usually have, and more than a handful.
_DAYS_IN_A_BURST = 2
_FEWEST_IN_A_BURST = 10
_WEEK = 7 * DAY
_USUAL_WEEKS = 8
# Bursts that are further apart than a backfill lasts, and no further than this, are how the feed is coded.
_LONGEST_BACKFILL = 4 * DAY
_RECURRING_WITHIN = 35 * DAY


def counts_as_read_again(stored: FeedCounts, reread: Reread, state: JoinState) -> FeedCounts:
    """Return the stored counts, with those of the new reading in their place wherever Kafka is whole."""
    counts = stored
    for feed, deleted_through in reread.deleted_through(state).items():
        whole_from = deleted_through if deleted_through == LONG_AGO else deleted_through + HOUR
        counts = counts.without(stored.of(feed, _KINDS_OF_A_READING).tallies, whole_from)
        counts.add(reread.counts().of(feed).between(whole_from, NEVER))
    return counts


def without_backfills(counts: FeedCounts, config: Config, mended: Collection[str]) -> FeedCounts:
    """Drop the counts of late records that came in a burst, and that the `mended` monitors have now had.

    Records that are sent again for a loss that had no sign come late, but they are no sign of late coding.
    The counts stay for a code that any other monitor lists.
    """
    others = [monitor for monitor in config.monitors if monitor.name not in mended]
    kept = counts
    for series, tally in counts.tallies.items():
        if series.kind == "late" and series.code not in listed_by_label(others, series.feed):
            listed = counts.of(series.feed, ["listed"], [series.code], series.producer)
            kept = kept.without([series], *_latest_backfill(tally, listed))
    return kept


def _latest_backfill(late: HourlyTally, listed: FeedCounts) -> tuple[int, int]:
    """Return the start and the end of the latest burst of late records, or no stretch if bursts recur."""
    days, place = np.unique(late.hours * HOUR // DAY * DAY, return_inverse=True)
    # The busiest week is taken for the usual one, since late coding leaves the latest weeks short.
    starts = range(int(days[-1]) - _USUAL_WEEKS * _WEEK, int(days[-1]), _WEEK)
    daily = max(listed.between(start, start + _WEEK).records for start in starts) / 7
    bursts = days[np.bincount(place, late.records) > max(_DAYS_IN_A_BURST * daily, _FEWEST_IN_A_BURST)]
    bursts = bursts[bursts >= bursts.max(initial=LONG_AGO) - _RECURRING_WITHIN]
    if not len(bursts) or bursts[-1] - bursts[0] >= _LONGEST_BACKFILL:
        return LONG_AGO, LONG_AGO
    return int(bursts[0]), int(bursts[-1]) + DAY


def with_matches_recounted(
    counts: FeedCounts, reread: Reread, config: Config, state: JoinState
) -> FeedCounts:
    """Count anew which events have a prediction, for the monitors of a configuration.

    The service counts an event once, and so misses both a score and an event that are sent again later.
    """
    census = Census(config)
    for share in reread.shares:
        census.add(in_force(share))
    recounted = census.result(reread.shares.of_patient, state.slowest(config)).counts
    whole_from = max(reread.deleted_through(state).values())
    if whole_from != LONG_AGO:
        whole_from += max(Rules.of(monitor).closes_after for monitor in config.monitors)
    matches = {
        series: tally for series, tally in recounted.tallies.items() if series.kind in _KINDS_OF_MATCHES
    }
    labels = {(series.feed, series.code) for series in matches}
    outdated = {
        series
        for series in counts.tallies
        if series.kind in _KINDS_OF_MATCHES and (series.feed, series.code) in labels
    }
    return FeedCounts.together(
        [counts.without(outdated, whole_from), FeedCounts(matches).between(whole_from, NEVER)]
    )
