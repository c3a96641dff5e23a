"""Counts some of a step's listed events a second time, under what the join has found them to be."""

from collections.abc import Iterator, Sequence

from calwatch.config import Config
from calwatch.episodes.facts import Facts
from calwatch.episodes.timeline import Indices
from calwatch.events.inputs import FEEDS, Feed
from calwatch.feeds.delays.labels import Labels, listed_by_label, rows_by_label
from calwatch.feeds.health.counts import FeedCounts, Series
from calwatch.stream.store.batches import Batch

TOO_MANY_EVENTS = "patient_id: has too many events"


def listed_series(
    feed: Feed, facts: Facts, labels: Labels, batches: Sequence[Batch]
) -> Iterator[tuple[Series, Indices]]:
    """Yield each series in which the batches counted some of these facts as `listed`, with the facts' rows.

    Facts name no producer, but the counts do. They must be as they came, before any link was applied.
    """
    profiles = (batch.summary.profiles.get(feed) for batch in batches)
    sent = FeedCounts.together(profile.counts for profile in profiles if profile)
    for label, rows in rows_by_label(facts, labels):
        for series, tally in sorted(sent.of(feed, ["listed"], [label]).tallies.items()):
            is_its = tally.may_have(facts.time[rows], facts.patient[rows])
            yield series, rows[is_its]
            rows = rows[~is_its]


def counts_over_limit(config: Config, refused: Facts, batches: Sequence[Batch]) -> FeedCounts:
    """Count as `rejected` the facts that were refused because their patient has too many events in store."""
    counts = FeedCounts()
    refused = refused.only(~refused.retracted)
    for feed in FEEDS if len(refused) else ():
        for series, rows in listed_series(feed, refused, listed_by_label(config.monitors, feed), batches):
            rejected = series._replace(kind="rejected", reason=TOO_MANY_EVENTS)
            counts.count(rejected, refused.time[rows], refused.patient[rows])
    return counts
