"""Looks up what happened to each subject between two times, for many subjects at once."""

from collections.abc import Callable
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts
from calwatch.events.times import NEVER

Times = NDArray[np.int64]
Indices = NDArray[np.intp]

_ENDS: Final = ("left", "right")


def moments(subject: Indices, time: Times) -> NDArray[np.complex128]:
    """Pairs that sort by subject and then by time, which is how NumPy orders complex numbers."""
    pairs = np.empty(len(subject), np.complex128)
    pairs.real, pairs.imag = subject, time
    return pairs


def order_by(key: NDArray[Any], tie_breakers: Callable[[Indices], tuple[NDArray[Any], ...]]) -> Indices:
    """The rows in order of `key`. Further keys, first to last, are computed for the tied rows alone."""
    order = np.argsort(key)
    in_order = key[order]
    tied = np.zeros(len(key), bool)
    tied[1:] = in_order[1:] == in_order[:-1]
    tied[:-1] |= tied[1:]
    if tied.any():
        rows = order[tied]
        order[tied] = rows[np.lexsort((*reversed(tie_breakers(rows)), key[rows]))]
    return order


def ranges(first: Indices, beyond: Indices) -> tuple[Indices, Indices]:
    """Every number in these ranges, after the range that it is in.

    >>> ranges(np.array([5, 0, 2]), np.array([7, 0, 3]))
    (array([0, 0, 2]), array([5, 6, 2]))
    """
    count = beyond - first
    which = np.arange(len(count)).repeat(count)
    return which, np.arange(len(which)) + (first - count.cumsum() + count)[which]


class Subjects:
    """Whom episodes belong to, numbered from 0: patients, or their encounters."""

    def __init__(self, predictions: Facts, by_encounter: bool) -> None:
        patient = predictions.patient
        encounter = predictions.encounter if by_encounter else np.zeros_like(patient)
        order = np.lexsort((encounter, patient)) if by_encounter else np.argsort(patient)
        patient, encounter = patient[order], encounter[order]
        is_new = np.ones(len(order), bool)
        is_new[1:] = (patient[1:] != patient[:-1]) | (encounter[1:] != encounter[:-1])
        self._patient, self._encounter = patient[is_new], encounter[is_new]
        self.of_prediction = np.empty(len(order), np.intp)
        self.of_prediction[order] = is_new.cumsum() - 1

    def matches(self, facts: Facts, rows: NDArray[np.bool_]) -> tuple[Indices, Indices]:
        """Subjects paired with chosen rows. Where either names no encounter, the patient is match enough."""
        chosen = np.flatnonzero(rows)
        chosen = chosen[np.argsort(facts.patient[chosen])]
        which, subject = ranges(*(self._patient.searchsorted(facts.patient[chosen], end) for end in _ENDS))
        own, theirs = self._encounter[subject], facts.encounter[chosen[which]]
        matches = (own == theirs) | (own == 0) | (theirs == 0)
        return subject[matches], chosen[which[matches]]

    def timeline(self, facts: Facts, rows: NDArray[np.bool_]) -> "Timeline":
        subject, chosen = self.matches(facts, rows)
        return Timeline(subject, facts.time[chosen])


class Timeline:
    """Times by subject. Both ends of every interval are included."""

    def __init__(self, subject: Indices, time: Times) -> None:
        pairs = moments(subject, time)
        order = np.argsort(pairs, kind="stable")
        self._moments = pairs[order]
        self._time = np.append(time[order], NEVER)

    def count(self, subject: Indices, start: Times, end: Times) -> Indices:
        first, beyond = self._bounds(subject, start, end)
        return (beyond - first).clip(0)

    def first(self, subject: Indices, start: Times, end: Times) -> Times:
        """The earliest time in each interval, or `NEVER`."""
        first, beyond = self._bounds(subject, start, end)
        return np.where(first < beyond, self._time[first], NEVER)

    def _bounds(self, subject: Indices, start: Times, end: Times) -> tuple[Indices, Indices]:
        return (
            self._moments.searchsorted(moments(subject, start), "left"),
            self._moments.searchsorted(moments(subject, end), "right"),
        )
