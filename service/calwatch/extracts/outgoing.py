"""Sorts the events of files by time on disk, so that `publish` can send files of any size."""

import heapq
import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calwatch.config import Config
from calwatch.episodes.amendments.rows import AMENDMENT
from calwatch.episodes.amendments.withdrawing import Withdrawals
from calwatch.episodes.facts import Facts, among, distinct
from calwatch.episodes.links import Merges, relabelled
from calwatch.episodes.selection import Selection
from calwatch.episodes.versions import standing
from calwatch.errors import InputError
from calwatch.events.coded import Coded, constant
from calwatch.events.columns import Columns, EventColumns
from calwatch.events.inputs import FEEDS, Feed, Link, match_key
from calwatch.events.times import DAY, NEVER, format_time
from calwatch.extracts.sealed import SealedSpill
from calwatch.feeds.profiles import MOST_PRODUCERS
from calwatch.formats.file_events import FileEvents
from calwatch.memory import memory_limit
from calwatch.monitoring.sorting import NumberedFacts, buckets_of, reduced
from calwatch.monitoring.spill import Spill

_BYTES_OF_A_HELD_EVENT = 1_000
"""The memory that is allowed for each event of a day. A day is sorted in memory, and cannot be split."""
_BYTES_OF_A_HELD_FEATURE = 75
"""What is allowed beyond that for each of its features, whose name and value are held as text."""
_RECORDS_AT_ONCE = 100_000
"""So many events are written as JSON at a time, or fewer if they have features."""
_encode = json.JSONEncoder(separators=(",", ":"), default=str).encode

TimedRecord = tuple[int, Feed, bytes]
"""An event or a link in calwatch's own JSON, after its time and its feed."""


@dataclass(frozen=True)
class _Encoded(Columns):
    """Events that are ready to be sent."""

    time: NDArray[np.int64]
    event: NDArray[np.int64]
    """Its number, in the order of reading."""
    has_versions: NDArray[np.bool_]
    """Whether it has an `event_id`, so that another version may replace it."""
    feed: NDArray[np.uint8]
    """Its feed's place in `FEEDS`."""
    producer: Coded
    """The name as JSON, which is ASCII."""
    record: NDArray[np.object_]


@dataclass(frozen=True)
class _StandingEvents(Columns):
    """The events with an `event_id` that no other version replaces."""

    event: NDArray[np.int64]


class OutgoingEvents:
    """The events and links to publish: those up to the time `until`, less the versions that were replaced.

    Sent in time order, a correction could come long after what it corrects, and so be late. Call `add` with
    each part of each feed in turn, and then `settle`.
    """

    def __init__(self, config: Config, until: int | None = None) -> None:
        self._config = config
        self._until = NEVER if until is None else until
        self._selection = Selection(config)
        topics = config.kafka.topics.feeds
        self._is_topic_shared = len(set(topics.values())) < len(topics)
        self._by_day = SealedSpill[_Encoded]()
        self._by_event_id = {feed: Spill[NumberedFacts]() for feed in FEEDS}
        self._standing: list[Spill[_StandingEvents]] = []
        """One for each feed that has versions, with a bucket for each day."""
        self._links: list[TimedRecord] = []
        self._link_facts: list[Facts] = [self._selection.links([])[0]]
        self._events_read = 0
        self._bytes_of_an_event = _BYTES_OF_A_HELD_EVENT
        self._events_by_day = Counter[int]()
        self._sent_by_producer = {feed: Counter[str]() for feed in FEEDS}
        self.counts = dict.fromkeys(FEEDS, 0)
        """How many events of each feed are to be sent, once they are settled."""

    def add(self, feed: Feed, part: FileEvents) -> None:
        """Take in a part of a feed's files. Raises `InputError` if a day has too many events for memory."""
        events = part.events
        numbers = self._events_read + np.arange(len(events))
        self._events_read += len(events)
        has_versions = np.zeros(len(events), bool)
        if events.event_id.present.any():
            facts, rows = self._selection.facts(feed, events)
            versions = NumberedFacts(**vars(facts), event=numbers[rows]).only(facts.event_id != 0)
            self._by_event_id[feed].add(versions, buckets_of(versions.event_id))
            has_versions[rows[facts.event_id != 0]] = True

        wanted = np.flatnonzero(events.time <= self._until)
        size = _BYTES_OF_A_HELD_EVENT + _BYTES_OF_A_HELD_FEATURE * len(events.features.keys)
        self._bytes_of_an_event = max(self._bytes_of_an_event, size)
        self._require_room(events.time[wanted])
        self.counts[feed] += int(np.count_nonzero(~has_versions[wanted]))
        at_once = _RECORDS_AT_ONCE * _BYTES_OF_A_HELD_EVENT // self._bytes_of_an_event
        for start in range(0, len(wanted), at_once):
            rows = wanted[start : start + at_once]
            self._store(feed, events[rows], numbers[rows], has_versions[rows])
        links = (self._link_record(feed, link) for link in part.links)
        self._links += [link for link in links if link[0] <= self._until]
        if part.links:
            linked, _ = self._selection.links(part.links)
            self._link_facts.append(linked[(linked.time <= self._until) | (linked.code == AMENDMENT)])

    def settle(self) -> None:
        """Find the versions that stand, and that no amendment withdraws."""
        links = Facts.concat(self._link_facts)
        merges = Merges()
        merges.add(links)
        withdrawals = Withdrawals.by(relabelled(links[standing(links)], merges, links))
        for feed, versions in self._by_event_id.items():
            groups = list(filter(None, versions.groups()))
            if not groups:
                continue
            standing_by_day = Spill[_StandingEvents]()
            self._standing.append(standing_by_day)
            for group in groups:
                facts = reduced(versions.read_in_pieces(group), lambda facts: facts.only(standing(facts)))
                facts = facts.only((facts.time <= self._until) & ~withdrawals.of(facts))
                standing_by_day.add(_StandingEvents(facts.event), facts.time // DAY)
            versions.close()
            # An event may be several facts, with different ids. They meet again in their day.
            for days in standing_by_day.groups():
                self.counts[feed] += len(distinct(standing_by_day.read(days).event.view(np.uint64)))

    def in_time_order(self) -> Iterator[TimedRecord]:
        """Yield the links and the events of all feeds by time. A link comes before the events of its time."""
        return heapq.merge(sorted(self._links, key=itemgetter(0)), self._events(), key=itemgetter(0))

    def producers(self) -> Iterator[tuple[Feed, str]]:
        """Yield the busiest named producers of the events that have been yielded, unless they are retired."""
        for feed, producers in self._sent_by_producer.items():
            retired = set(map(match_key, self._config.feeds.of(feed).retired))
            for encoded, _ in producers.most_common(MOST_PRODUCERS):
                name = json.loads(encoded)
                if name and match_key(name) not in retired:
                    yield feed, name

    def _events(self) -> Iterator[TimedRecord]:
        for days in filter(None, self._by_day.groups()):
            events = self._by_day.read(days)
            stands = ~events.has_versions
            for standing_by_day in self._standing:
                stands |= among(
                    events.event.view(np.uint64), standing_by_day.read(days).event.view(np.uint64)
                )
            events = events.only(stands)
            events = events[np.lexsort((events.event, events.time))]
            for place, feed in enumerate(FEEDS):
                self._sent_by_producer[feed].update(events.producer[events.feed == place].tolist())
            for time, place, record in zip(
                events.time.tolist(), events.feed.tolist(), events.record, strict=True
            ):
                yield time, FEEDS[place], record.encode()
            # Or these days would still be held while the next are read.
            del events

    def _store(
        self, feed: Feed, events: EventColumns, numbers: NDArray[np.int64], has_versions: NDArray[np.bool_]
    ) -> None:
        producers = events.producer.used()
        encoded = _Encoded(
            time=events.time,
            event=numbers,
            has_versions=has_versions,
            feed=constant(FEEDS.index(feed), len(events), np.uint8),
            producer=Coded.listed(list(map(_encode, producers.values)), producers.places),
            record=np.array([self._text(feed, record) for record in events.records(feed)], object),
        )
        self._by_day.add(encoded, events.time // DAY)

    def _require_room(self, times: NDArray[np.int64]) -> None:
        days, counts = np.unique(times // DAY, return_counts=True)
        self._events_by_day.update(dict(zip(days.tolist(), counts.tolist(), strict=True)))
        limit = memory_limit() // self._bytes_of_an_event
        if max(self._events_by_day.values(), default=0) > limit:
            raise InputError(
                f"publish holds a day's events at once, and one day has over {limit:,}, the limit for the "
                "memory that calwatch may use; give it more memory"
            )

    def _link_record(self, feed: Feed, link: Link) -> TimedRecord:
        time = link.since(self._config.zone)
        record = link.model_dump(mode="json", exclude_none=True)
        if link.time:
            record["time"] = format_time(time)
        return time, feed, self._text(feed, record).encode()

    def _text(self, feed: Feed, record: dict[str, Any]) -> str:
        """Write a record as JSON. Where feeds share a topic, it names its own."""
        return _encode({"feed": feed, **record} if self._is_topic_shared else record)
