"""From raw records to pseudonymous facts. No patient id gets past this module."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from calwatch.config import Config
from calwatch.episodes.facts import UNNAMED, Facts
from calwatch.episodes.selection import Selection
from calwatch.errors import InputError
from calwatch.events.columns import EventColumns
from calwatch.events.health import DeadLetter
from calwatch.events.inputs import EVENT_TYPES, FEEDS, Event, Heartbeat, Item, Link, Unread
from calwatch.events.times import LONG_AGO, NEVER, to_micros
from calwatch.feeds.profiles import FeedProfile, FeedProfiler
from calwatch.stream.kafka.offset_ranges import NATIVE_HEADER, ConsumerRecord, OffsetRange
from calwatch.stream.store.batches import Batch, Summary
from calwatch.stream.store.packing import FACTS

Decode = Callable[[bytes], list[Item | Heartbeat]]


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
        configured, native = self._decoders[fetched.topic].configured, self._decoders[fetched.topic].native
        events: list[Event] = []
        records: list[ConsumerRecord] = []
        links: list[tuple[Link, int]] = []
        unread: list[Unread] = []
        letters, promisers, about_nothing = [], [], 0
        for record in fetched.records:
            if record.offset < start:
                continue
            try:
                decode = native if NATIVE_HEADER in record.headers else configured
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
                    events.append(event)  # type: ignore[arg-type]
                    records.append(record)
        summary.rejected, summary.ignored = len(letters), about_nothing
        batch = self._batch(summary, events, records)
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

    def _batch(self, summary: Summary, events: list[Event], records: list[ConsumerRecord]) -> Batch:
        times, moves_clock = np.zeros(len(events), np.int64), np.zeros(len(events), bool)
        parts, sources = [FACTS.unpack()], [np.zeros(0, np.intp)]
        kinds = np.fromiter(map(type, events), object, len(events))
        for feed, kind in EVENT_TYPES.items():
            if len(own := np.flatnonzero(kinds == np.array(kind, object))):
                chosen = events if len(own) == len(events) else [events[row] for row in own]
                columns = EventColumns.of(chosen, self._zone)
                facts, rows = self._selection.facts(feed, columns)
                # A retraction's time may be no more than when it was entered.
                times[own], moves_clock[own] = columns.time, ~columns.retracted
                parts.append(facts)
                sources.append(own[rows])
                summary.profiles[feed] = self._profilers[feed].count(columns, facts, rows)

        facts = Facts.concat(parts)
        summary.events = int(np.count_nonzero(facts.code != UNNAMED))
        summary.ignored += len(events) - summary.events
        offsets = np.array([record.offset for record in records], np.int64)[np.concatenate(sources)]
        return Batch(summary, times[moves_clock], _written(records)[moves_clock], facts, offsets)


def _rejected(fetched: OffsetRange, record: ConsumerRecord, reason: str) -> DeadLetter:
    return DeadLetter(
        kind="rejected", topic=fetched.topic, partition=fetched.partition, offset=record.offset, reason=reason
    )


def _written(records: Sequence[ConsumerRecord]) -> NDArray[np.int64]:
    """The records' Kafka timestamps, or `NEVER` where a producer gave none that makes sense."""
    millis = np.array([record.timestamp or 0 for record in records], np.int64)
    return np.where((millis > 0) & (millis < NEVER // 1000), millis * 1000, NEVER)
