"""Counts one feed's records for the account of its health, alike for a topic and for files."""

from collections.abc import Iterator, Sequence
from hashlib import sha256
from typing import Any
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import UNNAMED, Facts, mix
from calwatch.episodes.selection import Selection
from calwatch.events.coded import Coded
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import Feed, Remnant, could_be_an_id, match_key
from calwatch.events.times import HOUR
from calwatch.feeds.health.counts import FeedCounts, Series
from calwatch.feeds.profiles import MOST_PRODUCERS, labels_by_name
from calwatch.feeds.remnants import Remnants

_MINUTE = HOUR // 60


class FeedCounter:
    """Makes the `FeedCounts` of one feed's records.

    Only a score that some monitor charts is listed, so a challenger's can neither make a hole nor hide one.

    `key` is the pseudonym key. Without it, the counts cannot be tested for a given patient.
    """

    def __init__(self, feed: Feed, selection: Selection, key: str) -> None:
        self._feed = feed
        self._book = selection.books[feed]
        self._scorers = selection.scorers
        self._labels_by_name = labels_by_name(self._book)
        self._salt = np.frombuffer(sha256(b"feed health\0" + key.encode()).digest(), "<u8")[0]
        self._producers = {""}
        """The match keys of the producers that are counted under their own names."""

    def of_events(self, events: EventColumns, facts: Facts, rows: NDArray[np.intp]) -> FeedCounts:
        """Count accepted events. `rows` has, for each of their `facts`, the event that it came from."""
        patients = self._patients_of(events, facts, rows)
        labels_of_rows = self._labels_of(events.code, events.model_version)
        producers = events.producer
        times = events.time
        if events.retracted.any():
            sent = np.flatnonzero(~events.retracted)
            labels_of_rows = labels_of_rows[sent]
            producers = producers[sent]
            times = times[sent]
            patients = patients[sent]

        counts = FeedCounts()
        for (labels, producer), group in _groups(labels_of_rows.paired_with(self._keys_of(producers))):
            for label in labels or [""]:
                series = Series(self._feed, producer, "listed" if label else "other", label)
                counts.count(series, times[group], patients[group])
        return counts

    def of_remnants(self, remnants: Remnants) -> FeedCounts:
        """Count those of these remnants that are of this feed.

        One of an unlisted code counts as `other`, but only if it has a time of its own. An export that is
        sorted by time has all the others at one end, where they would pass for a flood that then stopped.
        """
        counts = FeedCounts()
        remnants = remnants.only(remnants.feed.among([self._feed]))
        if not len(remnants):
            return counts
        patients = self._patients_of_remnants(remnants)
        all_rows = np.arange(len(remnants))
        losses = remnants.kind.paired_with(remnants.reason).merged()
        labels_of_rows = self._labels_of(remnants.code, remnants.model_version, are_lost=True)
        sources = labels_of_rows.paired_with(self._keys_of(_without_ids(remnants.producer)))
        for ((kind, reason), (labels, producer)), group in _groups(losses.paired_with(sources)):
            rows = all_rows[group]
            if labels is None or labels:
                all_series = [Series(self._feed, producer, kind, label, reason) for label in labels or [""]]
            else:
                all_series = [Series(self._feed, producer, "other")]
                rows = rows[remnants.has_own_time[rows]]
            for series in all_series:
                counts.count(series, remnants.time[rows], None if kind == "heartbeat" else patients[rows])
        return counts

    def of_heartbeats(self, heartbeats: Sequence[Remnant]) -> FeedCounts:
        """Count those of these heartbeats that are of this feed. It is quicker than `of_remnants`."""
        counts = FeedCounts()
        of_feed = [heartbeat for heartbeat in heartbeats if heartbeat.feed == self._feed]
        if of_feed:
            times = np.array([heartbeat.time for heartbeat in of_feed], np.int64)
            producers = self._keys_of(_without_ids(Coded.of([heartbeat.producer for heartbeat in of_feed])))
            for producer, group in _groups(producers):
                counts.count(Series(self._feed, producer, "heartbeat"), times[group])
        return counts

    def _patients_of_remnants(self, remnants: Remnants) -> NDArray[np.uint64]:
        """Return a hash of each remnant's patient or, if it has no id, of something that stands in for one.

        An exact time of its own stands in, so that a copy counts once. Many patients may share a round
        time, such as midnight or 23:59, so such a record counts as a further patient each time that it comes.
        """
        minute = remnants.time % HOUR // _MINUTE
        is_exact = remnants.has_own_time & (minute % 15 != 0) & (minute != 59)
        patients = mix(remnants.time, np.where(is_exact, 0, remnants.position))
        has_id = remnants.patient_id.present
        patients[has_id] = self._hashed(remnants.patient_id[has_id])
        return patients

    def _patients_of(self, events: EventColumns, facts: Facts, rows: NDArray[np.intp]) -> NDArray[np.uint64]:
        """Return a hash of each event's patient. A listed event has its pseudonym at hand."""
        is_listed_fact = facts.code != UNNAMED
        if len(rows) == len(events) and is_listed_fact.all() and (rows[1:] > rows[:-1]).all():
            return facts.patient
        patients = np.zeros(len(events), np.uint64)
        patients[rows[is_listed_fact]] = facts.patient[is_listed_fact]
        unlisted = np.flatnonzero(patients == 0)
        patients[unlisted] = self._hashed(events.patient_or_stay[unlisted])
        return patients

    def _hashed(self, patient_ids: Coded) -> NDArray[np.uint64]:
        """Hash ids in a tenth of the time of a pseudonym. Only a few bits of the result are ever stored."""
        used = patient_ids.used()
        checksums = np.fromiter(
            map(crc32, map(str.encode, used.values.tolist())), np.uint64, len(used.values)
        )
        return used.spread(mix(checksums ^ self._salt))

    def _labels_of(self, codes: Coded, versions: Coded, *, are_lost: bool = False) -> Coded:
        """Replace each code by the labels under which it is tracked. An unlisted code has none.

        None stays None.
        """

        def labels_of(code: str | None, version: str | None) -> frozenset[str] | None:
            if code is None:
                return None
            if self._feed == "predictions":
                return frozenset(
                    live.name for live in self._scorers.charting(code, version, is_lost=are_lost)
                )
            return frozenset(
                label for name in self._book.matching(code) for label in self._labels_by_name[name]
            )

        if self._scorers.are_whole_models:
            versions = Coded.repeated(None, len(codes))
        pairs = codes.paired_with(versions)
        return Coded.listed([labels_of(*pair) for pair in pairs.values], pairs.places).merged()

    def _keys_of(self, producers: Coded) -> Coded:
        """Replace each producer's name by its match key.

        Once there are `MOST_PRODUCERS`, any further one counts as unnamed. So a column that is mapped wrongly
        cannot fill the memory.
        """
        used = producers.used()
        keys = [match_key(name or "") for name in used.values.tolist()]
        new_keys = sorted(set(keys) - self._producers)
        self._producers.update(new_keys[: MOST_PRODUCERS + 1 - len(self._producers)])
        return Coded.listed([key if key in self._producers else "" for key in keys], used.places).merged()


def _without_ids(producers: Coded) -> Coded:
    """Blank the names that could be a patient's id, since a faulty record's fields may have shifted."""
    used = producers.used()
    names = [name if name and not could_be_an_id(name) else None for name in used.values.tolist()]
    return Coded.listed(names, used.places)


def _groups(column: Coded) -> Iterator[tuple[Any, NDArray[np.intp] | slice]]:
    """Yield each of a column's values with the rows that have it."""
    if len(column.values) == 1:
        yield column.values[0], slice(None)
    elif len(column):
        # NumPy sorts small numbers in one pass.
        order = np.argsort(column.places.astype(np.min_scalar_type(len(column.values))), kind="stable")
        ends = np.bincount(column.places, minlength=len(column.values)).cumsum()
        yield from zip(column.values.tolist(), np.split(order, ends[:-1]), strict=True)
