"""Tells new events from copies and corrections, and measures the delays of those that come on a topic."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts, among, mix
from calwatch.episodes.timeline import Indices, Times
from calwatch.events.times import LONG_AGO
from calwatch.feeds.delays.histogram import Delays, has_recording_time
from calwatch.feeds.delays.labels import Labels, rows_by_label

_Key = Callable[[Facts], NDArray[np.uint64]]


def identities(facts: Facts) -> NDArray[np.uint64]:
    """Hash each fact, so that the copies and versions of one event under one code are equal."""
    return np.where(facts.event_id != 0, mix(facts.event_id, facts.code), _descriptions(facts))


def first_versions(arriving: Facts, rows: Indices, stored: Facts) -> Indices:
    """Keep those of some arrivals' `rows` that are of an event which has not come before."""
    return _first_by((identities, _descriptions), arriving, rows, stored)


def without_copies(arriving: Facts, rows: Indices, stored: Facts) -> Indices:
    """Keep those of some arrivals' `rows` that are first versions, or that correct an event's value."""

    def with_value(key: _Key) -> _Key:
        return lambda facts: mix(key(facts), facts.value.view(np.uint64))

    return _first_by((with_value(identities), with_value(_descriptions)), arriving, rows, stored)


def times_of_coming(facts: Facts, reached: int | Times) -> Times:
    """Say when each event came: at its `recorded_at`, or else at the time that its feed had `reached`.

    A feed that has not begun has reached `LONG_AGO`, and such events are not measured.
    """
    return np.where(has_recording_time(facts.time, facts.recorded_at), facts.recorded_at, reached)


def note_delays(
    delays: Delays, facts: Facts, came: Times, is_counted: NDArray[np.bool_], labels: Labels
) -> None:
    """Add to a feed's histogram those facts that are counted, which came at these times."""
    is_counted = is_counted & (came != LONG_AGO) & ~facts.retracted
    for label, rows in rows_by_label(facts, labels):
        counted = rows[is_counted[rows]]
        if len(counted):
            delays.add(label, came[counted], came[counted] - facts.time[counted])


def _descriptions(facts: Facts) -> NDArray[np.uint64]:
    """Hash who, when and what. A producer may give an event another id when it sends it again."""
    return mix(facts.patient, facts.time, facts.code)


def _first_by(keys: Sequence[_Key], arriving: Facts, rows: Indices, stored: Facts) -> Indices:
    """Keep the rows that share no key with a stored fact, or with an earlier arrival."""
    if not len(rows):
        return rows
    is_first = np.ones(len(rows), bool)
    for key in keys:
        numbers = key(arriving)
        _, firsts = np.unique(numbers, return_index=True)
        is_first &= np.isin(rows, firsts) & ~among(numbers[rows], key(stored))
    return rows[is_first]
