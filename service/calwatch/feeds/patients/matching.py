"""Tells which treatments and outcomes are of a patient who has a prediction shortly before them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts, among, mix
from calwatch.episodes.timeline import Indices, Times, by_subject_and_time, starts_a_run
from calwatch.events.columns import Columns
from calwatch.feeds.health.counts import FeedCounts, Series
from calwatch.feeds.patients.listed import CodeIndex, Codes

NO_MODEL = 0
"""Stands for the model of an event that no prediction matches."""


@dataclass(frozen=True)
class Visits(Columns):
    """Who had an event with which code, and when. An event with only a date has its day's last instant."""

    patient: NDArray[np.uint64]
    time: Times
    code: Codes

    @classmethod
    def of(cls, facts: Facts) -> Self:
        return cls(facts.patient, facts.last if facts.hours.any() else facts.time, facts.code)

    def order(self) -> Indices:
        """Return the row numbers in order of patient and then of time."""
        if (self.patient[1:] < self.patient[:-1]).any():
            by_patient = np.argsort(self.patient)
            subject = starts_a_run(self.patient[by_patient]).cumsum()
            return by_patient[by_subject_and_time(subject, self.time[by_patient])]
        return by_subject_and_time(starts_a_run(self.patient).cumsum(), self.time)

    def in_order(self) -> Self:
        """Sort the rows by patient and then by time. Those of files mostly are in order already."""
        is_next_patient = self.patient[1:] > self.patient[:-1]
        is_later = (self.patient[1:] == self.patient[:-1]) & (self.time[1:] >= self.time[:-1])
        return self if (is_next_patient | is_later).all() else self[self.order()]


def matching_models(events: Visits, scores: Visits, listed: CodeIndex) -> Codes:
    """For each treatment or outcome, find a model that lists it and has scored its patient within reach.

    Returns the model's code number, or `NO_MODEL`. Where several have, each is given a like share of such
    events. `scores` may have rows of other codes too.
    """
    chosen = np.full(len(events), NO_MODEL, np.uint64)
    if not (len(events) and len(scores)):
        return chosen
    scores = scores.in_order()
    first = scores.patient.searchsorted(events.patient)
    beyond = _first_after(
        scores.time, first, scores.patient.searchsorted(events.patient, "right"), events.time
    )

    codes, code_of_event = np.unique(events.code, return_inverse=True)
    best_lot = np.zeros(len(events), np.uint64)
    for model, reaches in listed.reaches.items():
        rows = np.flatnonzero(scores.code == model)
        if not len(rows):
            continue
        reach = np.array([reaches.get(code, -1) for code in codes.tolist()])[code_of_event]
        place = rows.searchsorted(beyond) - 1
        latest = rows[place]
        is_matched = (place >= 0) & (latest >= first) & (events.time - scores.time[latest] <= reach)
        matched = np.flatnonzero(is_matched)
        lot = mix(events.time[matched], np.full(len(matched), model, np.uint64))
        is_chosen = lot >= best_lot[matched]
        chosen[matched[is_chosen]] = model
        best_lot[matched[is_chosen]] = lot[is_chosen]
    return chosen


def count_matches(events: Visits, models: Codes, listed: CodeIndex) -> FeedCounts:
    """Count treatments and outcomes as `matched` or `unmatched`, given their `matching_models`.

    Where the monitors of several models list a label, the reason of a `matched` series names one of them.
    """
    counts = FeedCounts()
    for label, rows in listed.by_label(events.code):
        model = models[rows]
        is_matched = among(model, np.array(list(label.models), np.uint64))
        parts = {Series(label.feed, "", "unmatched", label.name): rows[~is_matched]}
        for number in np.unique(model[is_matched]).tolist():
            reason = label.models[number] if len(label.models) > 1 else ""
            parts[Series(label.feed, "", "matched", label.name, reason)] = rows[model == number]
        for series, part in parts.items():
            counts.count(series, events.time[part], events.patient[part])
    return counts


def _first_after(times: Times, first: Indices, beyond: Indices, limit: Times) -> Indices:
    """Find by bisection, in each sorted range of `times`, the first place whose time is after its `limit`."""
    for _ in range(int((beyond - first).max()).bit_length()):
        middle = (first + beyond) >> 1
        is_early = (first < beyond) & (times.take(middle, mode="clip") <= limit)
        first = np.where(is_early, middle + 1, first)
        beyond = np.where(is_early, beyond, middle)
    return beyond
