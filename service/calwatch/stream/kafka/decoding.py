"""From raw records to pseudonymous facts. No patient id gets past this module."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from calwatch.config import Config
from calwatch.episodes.facts import UNNAMED, Facts
from calwatch.episodes.selection import Selection
from calwatch.errors import InputError
from calwatch.events.columns import EventColumns
from calwatch.events.health import DeadLetter
from calwatch.events.inputs import EVENT_TYPES, FEEDS, Event, Feed, Heartbeat, Item, Link, Unread
from calwatch.events.times import LONG_AGO, NEVER, to_micros
from calwatch.feeds.profiler import FeedProfiler
from calwatch.feeds.profiles import FeedProfile
from calwatch.stream.kafka.offset_ranges import NATIVE_HEADER, ConsumerRecord, OffsetRange
from calwatch.stream.store.batches import Batch, Summary
from calwatch.stream.store.packing import FACTS

# For fewer records, setting up the columns costs more than it saves.
_FEWEST_IN_BULK = 50

Rows = NDArray[np.intp]
_Table = tuple[Feed, EventColumns, Rows]
"""Some events, and the row of the record that each came from."""


class Decode(Protocol):
    @property
    def bulk(self) -> Callable[[Sequence[bytes]], tuple[EventColumns, Rows, Rows]] | None:
        """Reads a topic of one feed: the events, their rows, and the rows that are left to be read singly."""

    def __call__(self, raw: bytes) -> list[Item | Heartbeat]: ...


@dataclass(frozen=True)
class Decoders:
    """How a topic's records are read: in its configured format, or as calwatch's own JSON if marked so."""

    configured: Decode
    native: Decode


class RangeDecoder:
    def __init__(self, config: Config, decoders: Mapping[str, Decoders]) -> None:
        self._zone = config.zone
        self._decoders = decoders
        self._selection = Selection(config)
        self._profilers = {feed: FeedProfiler(feed, book) for feed, book in self._selection.books.items()}
        self._feeds_on = {
            topic: [feed for feed in FEEDS if config.kafka.topics.feeds[feed] == topic] for topic in decoders
        }

    def decode(self, fetched: OffsetRange, start: int) -> tuple[Batch, list[DeadLetter]]:
        """The batch of a range's records from offset `start` on, and a dead letter for each bad one."""
        summary = Summary(
            topic=fetched.topic,
            partition=fetched.partition,
            end=fetched.end,
            generation=fetched.generation,
            is_cut=fetched.is_first and start == fetched.start > 0,
            written=int(_written(fetched.records[-1:]).max(initial=LONG_AGO)),
        )
        decoders, records = self._decoders[fetched.topic], fetched.records
        if records and records[0].offset < start:
            records = [record for record in records if record.offset >= start]
        tables, left = self._in_bulk(fetched.topic, records)
        events: dict[type, list[tuple[Event, int]]] = {kind: [] for kind in EVENT_TYPES.values()}
        links: list[tuple[Link, int]] = []
        unread: list[Unread] = []
        letters, promisers = [], []
        about_nothing = len(records) - len(left) - sum(len(rows) for _, _, rows in tables)
        for row in left:
            record = records[row]
            try:
                decode = decoders.native if NATIVE_HEADER in record.headers else decoders.configured
                decoded = [] if record.value is None else decode(record.value)
            except InputError as error:
                letters.append(_rejected(fetched, record, str(error)))
                continue
            about_nothing += not decoded or type(decoded[0]) is type(decoded[-1]) is Unread
            for event in decoded:
                if type(event) is Heartbeat:
                    promisers.append(event.producer)
                    summary.heartbeats.append(
                        (to_micros(event.heartbeat, self._zone), int(_written([record])[0]))
                    )
                elif type(event) is Link:
                    links.append((event, record.offset))
                elif type(event) is Unread:
                    unread.append(event)
                else:
                    events[type(event)].append((event, row))  # type: ignore[arg-type]
        for feed, kind in EVENT_TYPES.items():
            if own := events[kind]:
                columns = EventColumns.of([event for event, _ in own], self._zone)
                tables.append((feed, columns, np.array([row for _, row in own])))
        summary.rejected, summary.ignored = len(letters), about_nothing
        batch = self._batch(summary, tables, records)
        if links:
            facts, rows = self._selection.links([link for link, _ in links])
            offsets = np.append(batch.offsets, np.array([offset for _, offset in links])[rows])
            batch = replace(batch, facts=Facts.concat([batch.facts, facts]), offsets=offsets)
        for note in unread:
            summary.profiles.setdefault(note.feed, FeedProfile()).note_unread([note])
        summary.senders = {key for profile in summary.profiles.values() for key in profile.producers}
        for feed in self._feeds_on[fetched.topic] if promisers else ():
            for producer, heartbeat in zip(promisers, summary.heartbeats, strict=True):
                summary.profiles.setdefault(feed, FeedProfile()).producer(producer).add_heartbeat(heartbeat)
        return batch, letters

    def _in_bulk(self, topic: str, records: Sequence[ConsumerRecord]) -> tuple[list[_Table], list[int]]:
        """The events that can be read at once, and the rows of the records that cannot."""
        decoders, values = self._decoders[topic], [record.value or b"" for record in records]
        is_native = np.array([NATIVE_HEADER in record.headers for record in records], bool)
        tables, left = [], []
        for decode, own in ((decoders.configured, ~is_native), (decoders.native, is_native)):
            rows = np.flatnonzero(own)
            if decode.bulk and len(rows) >= _FEWEST_IN_BULK:
                events, read, unread = decode.bulk(values if own.all() else [values[row] for row in rows])
                tables += [(self._feeds_on[topic][0], events, rows[read])] * bool(len(read))
                rows = rows[unread]
            left += rows.tolist()
        return tables, sorted(left)

    def _batch(self, summary: Summary, tables: list[_Table], records: Sequence[ConsumerRecord]) -> Batch:
        none = np.zeros(0, np.intp)
        parts, sources, times, timed, count = [FACTS.unpack()], [none], [none], [none], 0
        for feed in FEEDS:
            if not (own := [(events, rows) for each, events, rows in tables if each == feed]):
                continue
            columns, source = own[0]
            if len(own) > 1:
                source = np.concatenate([rows for _, rows in own])
                order = np.argsort(source, kind="stable")
                columns, source = EventColumns.concat([events for events, _ in own])[order], source[order]
            facts, rows = self._selection.facts(feed, columns)
            parts.append(facts)
            sources.append(source[rows])
            # A retraction's time may be no more than when it was entered.
            times.append(columns.time[~columns.retracted])
            timed.append(source[~columns.retracted])
            count += len(columns)
            summary.profiles[feed] = self._profilers[feed].count(columns, facts, rows)

        facts, source = Facts.concat(parts), np.concatenate(timed)
        summary.events = int(np.count_nonzero(facts.code != UNNAMED))
        summary.ignored += count - summary.events
        order, offsets = (
            np.argsort(source, kind="stable"),
            np.array([each.offset for each in records], np.int64),
        )
        written = _written(records)[source[order]]
        return Batch(summary, np.concatenate(times)[order], written, facts, offsets[np.concatenate(sources)])


def _rejected(fetched: OffsetRange, record: ConsumerRecord, reason: str) -> DeadLetter:
    return DeadLetter(
        kind="rejected", topic=fetched.topic, partition=fetched.partition, offset=record.offset, reason=reason
    )


def _written(records: Sequence[ConsumerRecord]) -> NDArray[np.int64]:
    """The records' Kafka timestamps, or `NEVER` where a producer gave none that makes sense."""
    millis = np.array([record.timestamp or 0 for record in records], np.int64)
    return np.where((millis > 0) & (millis < NEVER // 1000), millis * 1000, NEVER)
