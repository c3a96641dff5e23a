"""Bounds the work of pairing one id's events with its encounters.

Every event is tried against every scored encounter of its patient. A placeholder id may have thousands of
each, and all their pairs would fill the memory.
"""

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts
from calwatch.episodes.timeline import Indices, Times, ranges

MOST_PAIRS = 1_000_000
"""An id that has more pairs than this gets only those that are nearest in time."""


def bounded_pairs(
    events: Facts, first: Indices, beyond: Indices, encounters: NDArray[np.uint64], began: Times
) -> tuple[Indices, Indices]:
    """Pair each event with its patient's subjects, which are those from its `first` up to its `beyond`.

    `encounters` and `began` have each subject's encounter and the time of its first score. Returns the rows
    of the events, and the subjects.
    """
    subjects = beyond - first
    events_of_patient = np.bincount(first, subjects > 0)[first]
    is_crowded = (subjects > 1) & (subjects * events_of_patient > MOST_PAIRS)
    pairs = [ranges(first, np.where(is_crowded, first, beyond))]
    for start in np.unique(first[is_crowded]).tolist():
        rows = np.flatnonzero(is_crowded & (first == start))
        of_patient = slice(start, beyond[rows[0]])
        which, place = _nearest_pairs(events[rows], encounters[of_patient], began[of_patient])
        pairs.append((rows[which], start + place))
    which, subject = map(np.concatenate, zip(*pairs, strict=True))
    return which, subject


def _nearest_pairs(events: Facts, encounters: NDArray[np.uint64], began: Times) -> tuple[Indices, Indices]:
    """Pair one id's events with those of its `encounters` that `began` nearest to them, on either side.

    Each also gets the encounter that it names, and the one numbered 0, which has the scores that name none.
    `encounters` are in order. Returns the places in `events` and in `encounters`.
    """
    by_time = np.argsort(began, kind="stable")
    place = began[by_time].searchsorted(events.time, "right")
    on_each_side = max(1, MOST_PAIRS // (2 * len(events)))
    low = (place - on_each_side).clip(min=0)
    high = (place + on_each_side).clip(max=len(began))
    which, ranks = ranges(low, high)
    pairs = [(which, by_time[ranks])]

    rank = np.argsort(by_time)
    named = np.flatnonzero(events.encounter)
    everyone = np.arange(len(events))
    for rows, wanted in ((named, events.encounter[named]), (everyone, np.zeros(len(events), np.uint64))):
        found = encounters.searchsorted(wanted).clip(max=len(encounters) - 1)
        is_further = (rank[found] < low[rows]) | (rank[found] >= high[rows])
        is_added = is_further & (encounters[found] == wanted)
        pairs.append((rows[is_added], found[is_added]))
    which, place = map(np.concatenate, zip(*pairs, strict=True))
    return which, place
