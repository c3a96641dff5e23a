"""From raw records to pseudonymous facts. No patient id gets past this module."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from calwatch.config import Config
from calwatch.episodes.facts import UNNAMED, Facts
from calwatch.episodes.selection import Selection
from calwatch.errors import InputError
from calwatch.events.coded import Coded
from calwatch.events.columns import EventColumns
from calwatch.events.health import DeadLetter
from calwatch.events.inputs import (
    EVENT_TYPES,
    FEEDS,
    Event,
    Feed,
    Heartbeat,
    Item,
    Link,
    Remnant,
    Unread,
    lost_to,
)
from calwatch.events.times import LONG_AGO, NEVER, to_micros
from calwatch.feeds.counting import FeedCounter
from calwatch.feeds.leaps import Stamped
from calwatch.feeds.profiler import FeedProfiler
from calwatch.feeds.profiles import FeedProfile
from calwatch.feeds.remnants import Remnants
from calwatch.results.masks import mask
from calwatch.stream.kafka.offset_ranges import NATIVE_HEADER, ConsumerRecord, OffsetRange
from calwatch.stream.kafka.trail import PartitionTrail
from calwatch.stream.store.batches import Batch, Summary
from calwatch.stream.store.packing import FACTS

_FEWEST_IN_BULK = 50
"""For fewer records than this, setting up the columns costs more than it saves."""
_NOTES = (Unread, Remnant)
"""A valid record that holds nothing but these counts as ignored."""
_OFFSET_BITS = 44
"""A remnant's position is its offset, with its partition in the bits above these."""

Rows = NDArray[np.intp]
"""Places in a list of records."""


class Decode(Protocol):
    """Reads the values of one topic's records, in one format."""

    @property
    def bulk(self) -> Callable[[Sequence[bytes]], tuple[EventColumns, Rows, Rows]] | None:
        """A function that reads many values at once, or None if the format or the topic does not allow that.

        It serves only a topic of one feed. It returns the events, the row of each, and the rows that are
        left to be read singly.
        """

    def __call__(self, raw: bytes) -> list[Item | Heartbeat]:
        """Return all that one value holds. Raises `InputError` if it is not valid."""


@dataclass(frozen=True)
class Decoders:
    """How a topic's records are read: in its configured format, or as calwatch's own JSON if marked so."""

    configured: Decode
    native: Decode


class _FeedEvents(NamedTuple):
    """Some events of one feed, and the row of the record that each came from."""

    feed: Feed
    columns: EventColumns
    rows: Rows


@dataclass
class _SinglyRead:
    """What was found in the records that were read one at a time."""

    events: list[_FeedEvents] = field(default_factory=list)
    links: list[tuple[Link, int]] = field(default_factory=list)
    """Each link, with the offset of its record."""
    heartbeats: list[tuple[str | None, Stamped]] = field(default_factory=list)
    """Each heartbeat, after the name of its producer."""
    unread: list[Unread] = field(default_factory=list)
    remnants: list[tuple[Remnant, int]] = field(default_factory=list)
    """What could be read of the heartbeats and of the lost events, each with the row of its record."""
    dead_letters: list[DeadLetter] = field(default_factory=list)
    ignored: int = 0
    """How many valid records held nothing that calwatch reads."""


class RangeDecoder:
    """Turns an offset range into a batch for the inbox. `decoders` are those of each input topic."""

    def __init__(self, config: Config, decoders: Mapping[str, Decoders]) -> None:
        self._zone = config.zone
        self._decoders = decoders
        self._selection = Selection(config)
        self._profilers = {feed: FeedProfiler(feed, book) for feed, book in self._selection.books.items()}
        self._counters = {
            feed: FeedCounter(feed, book, config.key) for feed, book in self._selection.books.items()
        }
        self._feeds_on = {
            topic: [feed for feed in FEEDS if config.kafka.topics.feeds[feed] == topic] for topic in decoders
        }

    def decode(
        self, fetched: OffsetRange, start: int, trail: PartitionTrail | None = None
    ) -> tuple[Batch, list[DeadLetter]]:
        """Decode a range's records from offset `start` on, and carry the partition's `trail` on over them.

        Returns their batch, and a dead letter for each record that is not valid.
        """
        records = fetched.records
        if records and records[0].offset < start:
            records = [record for record in records if record.offset >= start]
        in_bulk, rows_left = self._read_in_bulk(fetched.topic, records)
        singly = self._read_singly(fetched, records, rows_left)

        ignored_in_bulk = len(records) - len(rows_left) - sum(len(events.rows) for events in in_bulk)
        summary = Summary(
            topic=fetched.topic,
            partition=fetched.partition,
            end=fetched.end,
            generation=fetched.generation,
            is_cut=fetched.is_first and start == fetched.start and start > 0,
            written=int(_written(fetched.records[-1:]).max(initial=LONG_AGO)),
            ignored=ignored_in_bulk + singly.ignored,
            rejected=len(singly.dead_letters),
        )
        batch, time_rows = self._batch(summary, in_bulk + singly.events, records)
        if singly.links:
            batch = self._with_links(batch, singly.links)

        for note in singly.unread:
            summary.profiles.setdefault(note.feed, FeedProfile()).note_unread([note])
        # This comes before the heartbeats, since a producer that sent only those is no sender.
        summary.senders = {key for profile in summary.profiles.values() for key in profile.producers}
        summary.heartbeats = [heartbeat for _, heartbeat in singly.heartbeats]
        for feed in self._feeds_on[fetched.topic]:
            for producer, heartbeat in singly.heartbeats:
                summary.profiles.setdefault(feed, FeedProfile()).producer(producer).add_heartbeat(heartbeat)
        self._count_remnants(batch, time_rows, singly.remnants, records, trail or PartitionTrail())
        return batch, singly.dead_letters

    def _count_remnants(
        self,
        batch: Batch,
        time_rows: Rows,
        remnants: list[tuple[Remnant, int]],
        records: Sequence[ConsumerRecord],
        trail: PartitionTrail,
    ) -> None:
        """Count remnants in a batch's profiles. `time_rows` has the row of each of its `times`."""
        summary = batch.summary
        feeds = self._feeds_on[summary.topic]
        positions = time_rows
        if remnants:
            # Unlike a row, this does not depend on where the batch begins.
            position_of_row = np.array([record.offset for record in records]) + (
                summary.partition << _OFFSET_BITS
            )
            positions = position_of_row[time_rows]
            remnants = [(remnant, position_of_row[row]) for remnant, row in remnants]
        counters = [self._counters[feed] for feed in feeds]
        counts = trail.count(Remnants.of(remnants), batch.times, positions, counters)
        for feed in feeds:
            if of_feed := counts.of(feed):
                summary.profiles.setdefault(feed, FeedProfile()).counts.add(of_feed)

    def _read_in_bulk(
        self, topic: str, records: Sequence[ConsumerRecord]
    ) -> tuple[list[_FeedEvents], list[int]]:
        """Read at once the records that allow it. Returns their events, and the rows of the other records."""
        decoders = self._decoders[topic]
        values = [record.value or b"" for record in records]
        is_native = np.array([NATIVE_HEADER in record.headers for record in records], bool)
        found = []
        rows_left = []
        for decode, is_in_format in ((decoders.configured, ~is_native), (decoders.native, is_native)):
            rows = np.flatnonzero(is_in_format)
            if decode.bulk and len(rows) >= _FEWEST_IN_BULK:
                values_in_format = values if is_in_format.all() else [values[row] for row in rows]
                columns, read, unread = decode.bulk(values_in_format)
                if len(read):
                    found.append(_FeedEvents(self._feeds_on[topic][0], columns, rows[read]))
                rows = rows[unread]
            rows_left += rows.tolist()
        return found, sorted(rows_left)

    def _read_singly(
        self, fetched: OffsetRange, records: Sequence[ConsumerRecord], rows: list[int]
    ) -> _SinglyRead:
        """Read the records in these rows one at a time, and sort what they hold by its kind."""
        decoders = self._decoders[fetched.topic]
        feeds = self._feeds_on[fetched.topic]
        found = _SinglyRead()
        events: dict[type, list[tuple[Event, int]]] = {kind: [] for kind in EVENT_TYPES.values()}
        for row in rows:
            record = records[row]
            decode = decoders.native if NATIVE_HEADER in record.headers else decoders.configured
            try:
                items = [] if record.value is None else decode(record.value)
            except InputError as error:
                found.dead_letters.append(_rejected(fetched, record, str(error)))
                found.remnants += [(remnant, row) for remnant in lost_to(error, feeds)]
                continue
            if not items or (type(items[0]) in _NOTES and all(type(item) in _NOTES for item in items)):
                found.ignored += 1
            for item in items:
                if type(item) is Heartbeat:
                    stamped = (to_micros(item.heartbeat, self._zone), int(_written([record])[0]))
                    found.heartbeats.append((item.producer, stamped))
                    found.remnants += [
                        (Remnant(feed, "heartbeat", "", stamped[0], item.producer), row) for feed in feeds
                    ]
                elif type(item) is Remnant:
                    found.remnants.append((item, row))
                elif type(item) is Link:
                    found.links.append((item, record.offset))
                elif type(item) is Unread:
                    found.unread.append(item)
                else:
                    events[type(item)].append((item, row))  # type: ignore[arg-type]

        for feed, kind in EVENT_TYPES.items():
            if events[kind]:
                columns = EventColumns.of([event for event, _ in events[kind]], self._zone)
                found.events.append(_FeedEvents(feed, columns, np.array([row for _, row in events[kind]])))
        return found

    def _batch(
        self, summary: Summary, events: list[_FeedEvents], records: Sequence[ConsumerRecord]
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
                facts, _ = self._selection.facts(feed, _with_masks(columns, doubtful))
            fact_parts.append(facts)
            fact_rows.append(rows[event_of_fact])
            # A retraction's time may be no more than when it was entered.
            is_timed = ~columns.retracted
            times.append(columns.time[is_timed])
            time_rows.append(rows[is_timed])
            event_count += len(columns)

        facts = Facts.concat(fact_parts)
        summary.events = int(np.count_nonzero(facts.code != UNNAMED))
        summary.ignored += event_count - summary.events

        row_of_time = np.concatenate(time_rows)
        order = np.argsort(row_of_time, kind="stable")
        offsets = np.array([record.offset for record in records], np.int64)
        batch = Batch(
            summary,
            times=np.concatenate(times)[order],
            written=_written(records)[row_of_time[order]],
            facts=facts,
            offsets=offsets[np.concatenate(fact_rows)],
        )
        return batch, row_of_time[order]

    def _with_links(self, batch: Batch, links: list[tuple[Link, int]]) -> Batch:
        """Return the batch with the facts of these links added. Each link comes with its record's offset."""
        facts, link_of_fact = self._selection.links([link for link, _ in links])
        offsets = np.array([offset for _, offset in links])[link_of_fact]
        return replace(
            batch, facts=Facts.concat([batch.facts, facts]), offsets=np.append(batch.offsets, offsets)
        )


def _in_record_order(parts: list[_FeedEvents]) -> _FeedEvents:
    """Join parts of one feed's events, each of which is already in the order of the records."""
    if len(parts) == 1:
        return parts[0]
    rows = np.concatenate([part.rows for part in parts])
    order = np.argsort(rows, kind="stable")
    columns = EventColumns.concat([part.columns for part in parts])
    return _FeedEvents(parts[0].feed, columns[order], rows[order])


def _with_masks(events: EventColumns, doubtful: set[str]) -> EventColumns:
    """Mask these versions, which may be patient ids, so that they do not reach Redis."""
    versions = events.model_version
    masked = [mask(version) if version in doubtful else version for version in versions.values.tolist()]
    return replace(events, model_version=Coded.listed(masked, versions.places))


def _rejected(fetched: OffsetRange, record: ConsumerRecord, reason: str) -> DeadLetter:
    return DeadLetter(
        kind="rejected", topic=fetched.topic, partition=fetched.partition, offset=record.offset, reason=reason
    )


def _written(records: Sequence[ConsumerRecord]) -> NDArray[np.int64]:
    """The records' Kafka timestamps in microseconds, or `NEVER` where a producer gave no sensible one."""
    millis = np.array([record.timestamp or 0 for record in records], np.int64)
    return np.where((millis > 0) & (millis < NEVER // 1000), millis * 1000, NEVER)
