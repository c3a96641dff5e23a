"""Looks up what happened to each subject between two times, for many subjects at once."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts
from calwatch.events.times import NEVER

Times = NDArray[np.int64]
Indices = NDArray[np.intp]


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

    def timeline(self, facts: Facts, rows: NDArray[np.bool_]) -> "Timeline":
        """The chosen facts by subject. Where either side names no encounter, the patient is match enough."""
        chosen = np.flatnonzero(rows)
        chosen = chosen[np.argsort(facts.patient[chosen])]
        first = self._patient.searchsorted(facts.patient[chosen], "left")
        count = self._patient.searchsorted(facts.patient[chosen], "right") - first
        chosen = chosen.repeat(count)
        subject = np.arange(len(chosen)) + (first - count.cumsum() + count).repeat(count)
        own, theirs = self._encounter[subject], facts.encounter[chosen]
        matches = (own == theirs) | (own == 0) | (theirs == 0)
        return Timeline(subject[matches], facts.time[chosen[matches]])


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
