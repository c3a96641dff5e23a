"""Puts the events that a step admits to wait for the census, each with the model that matches it so far.

The patients' facts are at hand in that step, so matching reads nothing more from Redis. If a score comes
after its patient's outcome, the outcome's row is taken back and written anew.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts, among, mix
from calwatch.episodes.timeline import Indices
from calwatch.events.inputs import FEEDS
from calwatch.events.times import LONG_AGO, NEVER
from calwatch.feeds.patients.listed import CodeIndex, Codes
from calwatch.feeds.patients.matching import Visits, matching_models
from calwatch.stream.store.batches import Batch
from calwatch.stream.store.patients.chunks import Chunks
from calwatch.stream.store.patients.waiting import NO_OFFSET, WaitingEvents, add_waiting
from calwatch.stream.store.step import Step


class Admission(NamedTuple):
    """What one step did to the facts in force of the patients whom it read."""

    batches: Sequence[Batch]
    arriving: Facts
    """The facts of the batches, row for row, with their links applied."""
    refused: Indices
    """The rows of those whose patient has too many events. They still count, as a placeholder's may be."""
    before: Facts
    after: Facts
    unread: Chunks
    """Those patients' chunks that were not read. All their facts are earlier than any that arrived."""
    held_from: int
    """Scores before this time may have been deleted."""

    @property
    def only_adds(self) -> bool:
        """Whether `after` is just `before` and then `arriving`, as with no copy, correction or merge."""
        last_rows = slice(len(self.before), None)
        has_same_times = np.array_equal(self.after.time[last_rows], self.arriving.time)
        return has_same_times and np.array_equal(self.after.code[last_rows], self.arriving.code)


def note_for_census(step: Step, admission: Admission, listed: CodeIndex) -> None:
    """Queue the rows that bring the waiting events up to date with an admission."""
    # 1. Find the facts that have come, and those that have gone.
    added, removed, kept = _changes(admission)

    # 2. Match the treatments and outcomes among them, and again those that a changed score could match.
    is_event = listed.are_events(added.code)
    changed_from = min(added.time.min(initial=NEVER, where=~is_event), removed.time.min(initial=NEVER))
    kept = kept[kept.time >= changed_from]
    kept = kept[listed.are_events(kept.code)]
    added.model[is_event] = _models(added.visits[is_event], admission.after, admission, listed)
    taken_back = []
    if len(removed):
        taken_back.append(_waiting(removed, _models(removed, admission.before, admission, listed), -1))
    if len(kept):
        old_models = _models(kept, admission.before, admission, listed)
        new_models = _models(kept, admission.after, admission, listed)
        differs = old_models != new_models
        taken_back.append(_waiting(kept[differs], old_models[differs], -1))
        taken_back.append(_waiting(kept[differs], new_models[differs], 1))

    # 3. What has been counted stays so. An event that comes after its hour counts even then, unless it is so
    #    old that its prediction or its first copy could be gone.
    for feed in FEEDS:
        counted_to = step.state.census.counted.get(feed, LONG_AGO)
        too_old = min(counted_to, admission.held_from + listed.longest_reach)
        is_new = added.time >= np.where(added.offset == NO_OFFSET, counted_to, too_old)
        parts = [added.only(is_new & among(added.code, listed.of_feed[feed]))]
        for rows in taken_back:
            parts.append(rows[(rows.time >= counted_to) & among(rows.code, listed.of_feed[feed])])
        add_waiting(step, feed, WaitingEvents.concat(parts) if taken_back else parts[0])


def _changes(admission: Admission) -> tuple[WaitingEvents, Visits, Visits]:
    """Return the facts that are new, with their records' places, those that are gone, and those that stay."""
    batches = admission.batches
    before = Visits.of(admission.before)
    arrivals = _waiting(Visits.of(admission.arriving), np.zeros(len(admission.arriving), np.uint64), 1)
    arrivals.offset[:] = np.concatenate([batch.offsets for batch in batches])
    partitions = np.array([batch.summary.partition for batch in batches])
    arrivals.partition[:] = partitions.repeat([len(batch.facts) for batch in batches])
    if admission.only_adds:
        return arrivals, before[:0], before

    old_keys = _keys(admission.before)
    new_keys = _keys(admission.after)
    arriving_keys, first_copies = np.unique(_keys(admission.arriving), return_index=True)
    is_new = ~among(new_keys, old_keys)
    has_moved = is_new & ~among(new_keys, arriving_keys)
    moved = _waiting(Visits.of(admission.after)[has_moved], np.zeros(has_moved.sum(), np.uint64), 1)
    admitted = first_copies[among(arriving_keys, new_keys[is_new])]
    added = WaitingEvents.concat([arrivals[admitted], arrivals[admission.refused], moved])
    stays = among(old_keys, new_keys)
    return added, before[~stays], before[stays]


def _keys(facts: Facts) -> NDArray[np.uint64]:
    """Hash each fact, so that no two in force are equal."""
    return mix(facts.fingerprints(), facts.hours)


def _models(events: Visits, facts: Facts, admission: Admission, listed: CodeIndex) -> Codes:
    """Match events with the scores among `facts`, and with the last of each unread chunk."""
    if not len(events):
        return events.code
    unread = admission.unread
    held = Visits(facts.patient, facts.time, facts.code)
    if len(unread):
        held = Visits.concat([held, Visits(unread.patient, unread.last, unread.code)])
    return matching_models(events, held[among(held.patient, events.patient)], listed)


def _waiting(visits: Visits, models: Codes, sign: int) -> WaitingEvents:
    count = len(visits)
    return WaitingEvents(
        patient=visits.patient,
        time=visits.time,
        code=visits.code,
        model=models,
        offset=np.full(count, NO_OFFSET),
        partition=np.zeros(count, np.int32),
        sign=np.full(count, sign, np.int8),
        is_counted=np.zeros(count, bool),
    )
