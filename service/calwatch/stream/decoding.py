"""From raw records to pseudonymous facts. No patient id gets past this module."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from calwatch.config import Config
from calwatch.episodes.facts import UNNAMED, Facts
from calwatch.episodes.mismatches import CensusTaker
from calwatch.episodes.selection import Selection
from calwatch.errors import InputError
from calwatch.events.columns import EventColumns
from calwatch.events.health import DeadLetter
from calwatch.events.inputs import EVENT_TYPES, FEEDS, Event, Heartbeat
from calwatch.events.times import NEVER, to_micros
from calwatch.stream.batches import Batch, Summary
from calwatch.stream.packing import FACTS
from calwatch.stream.spans import NATIVE_HEADER, Span

Decode = Callable[[bytes], list[Event | Heartbeat]]


@dataclass(frozen=True)
class Decoders:
    """How a topic's records are read: in its configured format, or as calwatch's own JSON if marked so."""

    configured: Decode
    native: Decode


class SpanDecoder:
    def __init__(self, config: Config, decoders: Mapping[str, Decoders]) -> None:
        self._zone = config.zone
        self._decoders = decoders
        self._selection = Selection(config)
        self._census_takers = {feed: CensusTaker() for feed in FEEDS}

    def decode(self, span: Span, start: int) -> tuple[Batch, list[DeadLetter]]:
        """The batch of a span's records from offset `start` on, and a dead letter for each bad one."""
        summary = Summary(topic=span.topic, partition=span.partition, end=span.end)
        configured, native = self._decoders[span.topic].configured, self._decoders[span.topic].native
        events: list[Event] = []
        offsets: list[int] = []
        stamps: list[int] = []
        letters, empty = [], 0
        for record in span.records:
            if record.offset < start:
                continue
            if record.value is None:
                empty += 1
                continue
            try:
                decoded = (native if NATIVE_HEADER in record.headers else configured)(record.value)
            except InputError as error:
                place = {"topic": span.topic, "partition": span.partition, "offset": record.offset}
                letters.append(DeadLetter.model_validate({"kind": "rejected", "reason": str(error), **place}))
                continue
            empty += not decoded
            written = record.timestamp * 1000 if 0 < (record.timestamp or 0) < NEVER // 1000 else NEVER  # type: ignore[operator]
            for event in decoded:
                if type(event) is Heartbeat:
                    summary.heartbeats.append((to_micros(event.heartbeat, self._zone), written))
                else:
                    events.append(event)  # type: ignore[arg-type]
                    offsets.append(record.offset)
                    stamps.append(written)

        times, parts, sources = np.zeros(len(events), np.int64), [FACTS.unpack()], [np.zeros(0, np.intp)]
        for feed, kind in EVENT_TYPES.items():
            if own := [row for row, event in enumerate(events) if type(event) is kind]:
                columns = EventColumns.of(
                    events if len(own) == len(events) else [events[i] for i in own], self._zone
                )
                facts, rows = self._selection.facts(feed, columns)
                times[own] = columns.time
                parts.append(facts)
                sources.append(np.array(own)[rows])
                summary.censuses[feed] = self._census_takers[feed].count(columns, facts)

        facts, source = Facts.concat(parts), np.concatenate(sources)
        summary.events = int(np.count_nonzero(facts.code != UNNAMED))
        summary.ignored = empty + len(events) - summary.events
        summary.rejected = len(letters)
        batch = Batch(summary, times, np.array(stamps, np.int64), facts, np.array(offsets, np.int64)[source])
        return batch, letters
