"""Turns what the records of a range hold into a batch, with pseudonyms in place of the ids."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from calwatch.config import Config
from calwatch.episodes.deaths.unlisted import DIED
from calwatch.episodes.facts import UNNAMED, Facts
from calwatch.episodes.selection import Selection
from calwatch.events.coded import Coded
from calwatch.events.columns import EventColumns
from calwatch.events.health import DeadLetter
from calwatch.events.inputs import (
    FEEDS,
    Link,
    Remnant,
)
from calwatch.events.times import LONG_AGO
from calwatch.feeds.counting import FeedCounter
from calwatch.feeds.fill_ins.topics import RoundTimeCounter
from calwatch.feeds.profiler import FeedProfiler
from calwatch.feeds.profiles import FeedProfile
from calwatch.feeds.wrong_clocks.refusing import KnownDating
from calwatch.results.masks import mask
from calwatch.stream.kafka.decoding.categories import SharedCategories
from calwatch.stream.kafka.decoding.reading import ContentReader, Decoders, FeedEvents, Rows, written_at
from calwatch.stream.kafka.offset_ranges import OffsetRange
from calwatch.stream.kafka.trail import PartitionTrail
from calwatch.stream.store.batches import Batch, Summary
from calwatch.stream.store.packing import FACTS

_OFFSET_BITS = 44
"""A remnant's position is its offset, with its partition in the bits above these."""


class RangeDecoder:
    """Turns an offset range into a batch for the inbox. `decoders` are those of each input topic."""

    def __init__(self, config: Config, decoders: Mapping[str, Decoders]) -> None:
        self._selection = Selection(config)
        self._profilers = {feed: FeedProfiler(feed, self._selection) for feed in FEEDS}
        self._counters = {feed: FeedCounter(feed, self._selection, config.key) for feed in FEEDS}
        self._round_times = {
            feed: RoundTimeCounter(feed, book, config)
            for feed, book in self._selection.books.items()
            if feed != "predictions"
        }
        self._categories = SharedCategories()
        self._feeds_on = {
            topic: [feed for feed in FEEDS if config.kafka.topics.feeds[feed] == topic] for topic in decoders
        }
        self._reader = ContentReader(decoders, self._feeds_on, config.zone, self._selection.books)

    def decode(
        self,
        fetched: OffsetRange,
        start: int,
        trail: PartitionTrail | None = None,
        known: KnownDating = lambda topic: None,
    ) -> tuple[Batch, list[DeadLetter]]:
        """Decode a range's records from offset `start` on, and carry the partition's `trail` on over them.

        Returns their batch, and a dead letter for each record that is not valid. `known` says how the topic's
        earlier records were dated, which decides whether one in the future is valid.
        """
        records = fetched.records
        if records and records[0].offset < start:
            records = [record for record in records if record.offset >= start]
        found = self._reader.read(fetched, records, known)
        summary = Summary(
            topic=fetched.topic,
            partition=fetched.partition,
            end=fetched.end,
            generation=fetched.generation,
            is_cut=fetched.is_first and start == fetched.start and start > 0,
            written=int(written_at(fetched.records[-1:]).max(initial=LONG_AGO)),
            ignored=found.ignored,
            rejected=len(found.dead_letters),
            future_dated=len(found.future_times),
            furthest_future=max(found.future_times, default=LONG_AGO),
        )
        offsets = np.array([record.offset for record in records], np.int64)
        batch, time_rows = self._batch(summary, found.events, found.written, offsets)
        if found.links:
            batch = self._with_links(batch, found.links)

        for feed, columns, rows in found.events:
            if feed in self._round_times:
                # What `publish` sent has been settled by the reading of its files.
                counts = self._round_times[feed].count(columns.only(~found.is_native[rows]))
                summary.profiles[feed].add(FeedProfile(round_times=counts))
        for note in found.unread:
            summary.profiles.setdefault(note.feed, FeedProfile()).note_unread([note])
        # This comes before the heartbeats, since a producer that sent only those is no sender.
        summary.senders = {key for profile in summary.profiles.values() for key in profile.producers}
        summary.heartbeats = [heartbeat for _, heartbeat in found.heartbeats]
        for feed in self._feeds_on[fetched.topic]:
            for producer, heartbeat in found.heartbeats:
                summary.profiles.setdefault(feed, FeedProfile()).producer(producer).add_heartbeat(heartbeat)
        self._count_remnants(batch, time_rows, found.remnants, offsets, trail or PartitionTrail())
        return batch, found.dead_letters

    def _count_remnants(
        self,
        batch: Batch,
        time_rows: Rows,
        remnants: list[tuple[Remnant, int]],
        offsets: NDArray[np.int64],
        trail: PartitionTrail,
    ) -> None:
        """Count remnants in a batch's profiles. `time_rows` has the row of each of its `times`."""
        summary = batch.summary
        feeds = self._feeds_on[summary.topic]
        # Unlike a row, a position does not depend on where the batch begins.
        positions = offsets + (summary.partition << _OFFSET_BITS)
        placed = [(remnant, positions[row]) for remnant, row in remnants]
        counters = [self._counters[feed] for feed in feeds]
        counts = trail.count(placed, batch.times, positions[time_rows], counters)
        for feed in feeds:
            if of_feed := counts.of(feed):
                summary.profiles.setdefault(feed, FeedProfile()).counts.add(of_feed)

    def _batch(
        self,
        summary: Summary,
        events: list[FeedEvents],
        written: NDArray[np.int64],
        offsets: NDArray[np.int64],
    ) -> tuple[Batch, Rows]:
        """Select the facts that monitors need of the events, and count the events in `summary`.

        Returns the batch, and the row of the record that each of its `times` came from.
        """
        # Each list starts with an empty part, so that it can be joined even if there is no event.
        empty = np.zeros(0, np.intp)
        fact_parts = [FACTS.unpack()]
        fact_rows = [empty]
        times = [empty]
        time_rows = [empty]
        event_count = 0
        for feed in FEEDS:
            parts = [part for part in events if part.feed == feed]
            if not parts:
                continue
            _, columns, rows = _in_record_order(parts)
            facts, event_of_fact = self._selection.facts(feed, columns)
            summary.profiles[feed] = self._profilers[feed].count(columns, facts, event_of_fact)
            summary.profiles[feed].counts = self._counters[feed].of_events(columns, facts, event_of_fact)
            if doubtful := self._profilers[feed].doubtful_versions(columns.model_version[event_of_fact]):
                facts, _ = self._selection.facts(feed, columns, _masked(columns.model_version, doubtful))
            fact_parts.append(facts)
            fact_rows.append(rows[event_of_fact])
            if feed == "outcomes":
                deaths, event_of_death = self._selection.deaths(feed, columns)
                fact_parts.append(deaths)
                fact_rows.append(rows[event_of_death])
            # A retraction's time may be no more than when it was entered.
            is_timed = ~columns.retracted
            times.append(columns.time[is_timed])
            time_rows.append(rows[is_timed])
            event_count += len(columns)

        facts = Facts.concat(fact_parts)
        summary.events = int(np.count_nonzero(~facts.with_code((UNNAMED, DIED))))
        summary.ignored += event_count - summary.events

        row_of_time = np.concatenate(time_rows)
        order = np.argsort(row_of_time, kind="stable")
        batch = Batch(
            summary,
            times=np.concatenate(times)[order],
            written=written[row_of_time[order]],
            facts=replace(facts, features=replace(facts.features, spellings={})),
            offsets=offsets[np.concatenate(fact_rows)],
            vocabulary=self._categories.note(facts),
        )
        return batch, row_of_time[order]

    def _with_links(self, batch: Batch, links: list[tuple[Link, int]]) -> Batch:
        """Return the batch with the facts of these links added. Each link comes with its record's offset."""
        facts, link_of_fact = self._selection.links([link for link, _ in links])
        offsets = np.array([offset for _, offset in links])[link_of_fact]
        return replace(
            batch, facts=Facts.concat([batch.facts, facts]), offsets=np.append(batch.offsets, offsets)
        )


def _in_record_order(parts: list[FeedEvents]) -> FeedEvents:
    """Join parts of one feed's events, each of which is already in the order of the records."""
    if len(parts) == 1:
        return parts[0]
    rows = np.concatenate([part.rows for part in parts])
    order = np.argsort(rows, kind="stable")
    columns = EventColumns.concat([part.columns for part in parts])
    return FeedEvents(parts[0].feed, columns[order], rows[order])


def _masked(versions: Coded, doubtful: set[str]) -> Coded:
    """Mask these versions, which may be patient ids, so that they do not reach Redis."""
    masked = [mask(version) if version in doubtful else version for version in versions.values.tolist()]
    return Coded.listed(masked, versions.places)
