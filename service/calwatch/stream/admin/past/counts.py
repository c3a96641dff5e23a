"""Brings the stored account of the feeds up to date with what reading Kafka again has shown."""

from calwatch.config import Config
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.events.times import HOUR, LONG_AGO, NEVER
from calwatch.feeds.health.counts import FeedCounts
from calwatch.feeds.patients.census import Census
from calwatch.stream.admin.reread import Reread
from calwatch.stream.store.state import JoinState

# These counts come of decoding alone, so reading again gives them. The others come of the join.
_KINDS_OF_A_READING = ("listed", "other", "heartbeat", "rejected", "dropped")
_KINDS_OF_MATCHES = ("matched", "unmatched")


def counts_as_read_again(stored: FeedCounts, reread: Reread, state: JoinState) -> FeedCounts:
    """Return the stored counts, with those of the new reading in their place wherever Kafka is whole."""
    whole_from = {
        feed: time if time == LONG_AGO else time + HOUR
        for feed, time in reread.deleted_through(state).items()
    }
    parts = []
    for series, tally in stored.tallies.items():
        end = whole_from[series.feed] if series.kind in _KINDS_OF_A_READING else NEVER
        parts.append(FeedCounts({series: tally}).between(LONG_AGO, end))
    parts += [reread.counts().of(feed).between(time, NEVER) for feed, time in whole_from.items()]
    return FeedCounts.together(parts)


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
    parts = [FeedCounts(matches).between(whole_from, NEVER)]
    for series, tally in counts.tallies.items():
        is_recounted = series.kind in _KINDS_OF_MATCHES and (series.feed, series.code) in labels
        parts.append(FeedCounts({series: tally}).between(LONG_AGO, whole_from if is_recounted else NEVER))
    return FeedCounts.together(parts)
