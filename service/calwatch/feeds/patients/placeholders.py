"""Decides whether an id that stands out by its load is a placeholder, and counts the events under those.

A real patient can have many events too, but they come by a timetable or in a burst, their risks move little
from one to the next, and someone who is so busy has been scored. The events of many patients under one id
come at random, and their risks jump about.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from calwatch.config import MonitorConfig
from calwatch.episodes.facts import Facts, among, distinct, mix
from calwatch.episodes.timeline import Times
from calwatch.events.inputs import FEEDS, Feed
from calwatch.events.times import DAY, HOUR
from calwatch.feeds.health.counts import FeedCounts, Series
from calwatch.feeds.patients.listed import CodeIndex
from calwatch.feeds.patients.loads import Standout
from calwatch.feeds.patients.matching import Visits
from calwatch.findings.feed_warnings import PlaceholderId, RecordPlace

LASTS = 14 * DAY
"""An id stays a placeholder for this long after it last showed the signs of one."""

# An id is judged by its events of so long, and only if they are so many.
_JUDGED_OVER = 2 * DAY
_FEWEST_EVENTS = 5
# Two waits between events are alike if the longer is under so many times the shorter.
_ALIKE = 1.5
# Events keep to a timetable if this share of the waits are like their median, or this share are like the wait
# before, which allows for a change of timetable. For events at random those shares are 0.28 and 0.2.
_SHARE_LIKE_THE_MEDIAN = 2 / 3
_SHARE_LIKE_THE_LAST = 1 / 2
# Treatments or outcomes in fewer different hours than this may be one event that was filed several times.
_FEWEST_HOURS = 4
# From one score of a patient to the next, the log odds move by less than this on average.
_LEAST_JUMP = 0.4
# Risks are kept this far from 0 and 1, so that a classifier's labels have log odds too.
_LEAST_RISK = 1e-4


@dataclass
class Placeholder:
    """A stretch of time in which one id is taken for a placeholder. The service stores these."""

    patient: int
    feed: Feed
    """Where it was found. An id that the predictions give away is a placeholder on every feed."""
    since: int
    until: int
    load: int
    """Its events in the 24 hours up to `since`."""
    seen_on: list[Feed] = field(default_factory=list)
    """The feeds on which its events have been counted."""
    place: RecordPlace | None = None

    def covers(self, feed: Feed) -> bool:
        """Tell whether the id's events on a feed count as those of a placeholder."""
        return self.feed in (feed, "predictions")

    def has(self, patient: int, feed: Feed, time: int) -> bool:
        """Tell whether one event counts as this placeholder's."""
        return patient == self.patient and self.covers(feed) and self.since <= time < self.until


def note_standouts(
    known: list[Placeholder], standouts: Iterable[Standout], facts: Facts, listed: CodeIndex
) -> FeedCounts:
    """Add to `known` the standouts that are placeholders, or prolong them. They must come in order of time.

    `facts` are those in force of the standouts' ids. Returns the counts of the events that gave a new
    placeholder away. Their own hours may have been judged, so they all count in the last of the 24.
    """
    counts = FeedCounts()
    facts = facts[Visits.of(facts).order()]
    times = Visits.of(facts).time
    for standout in standouts:
        patient = np.uint64(standout.patient)
        first = facts.patient.searchsorted(patient)
        patient_times = times[first : facts.patient.searchsorted(patient, "right")]
        spans = np.array([listed.scores_held_for, min(_JUDGED_OVER, listed.scores_held_for), 0])
        held_from, judged_from, beyond = first + patient_times.searchsorted(standout.time - spans)
        is_scored = among(facts.code[held_from:beyond], listed.of_feed["predictions"]).any()
        label = standout.label
        events = facts[judged_from:beyond]
        events = events[among(events.code, label.codes)]
        if not _are_of_many_patients(events, label.feed, is_scored=bool(is_scored)):
            continue
        if not any(found.has(standout.patient, label.feed, standout.time - 1) for found in known):
            series = Series(label.feed, "", "placeholder", label.name)
            counts.count(series, np.full(standout.load, standout.time - 1), np.full(standout.load, patient))
        _note(known, standout)
    return counts


def count_placeholders(known: Sequence[Placeholder], visits: Visits, listed: CodeIndex) -> FeedCounts:
    """Count the events that are under a placeholder, and note on each placeholder where it was seen."""
    counts = FeedCounts()
    visits = visits[among(visits.patient, np.array([found.patient for found in known], np.uint64))]
    for label, rows in listed.by_label(visits.code):
        events = visits[rows]
        is_counted = np.zeros(len(events), bool)
        for found in known:
            is_under = (events.patient == found.patient) & (found.since <= events.time)
            is_under &= events.time < found.until
            if found.covers(label.feed) and is_under.any():
                is_counted |= is_under
                found.seen_on = [feed for feed in FEEDS if feed in (*found.seen_on, label.feed)]
        series = Series(label.feed, "", "placeholder", label.name)
        counts.count(series, events.time[is_counted], events.patient[is_counted])
    return counts


def placeholder_warnings(known: Sequence[Placeholder], monitor: MonitorConfig) -> list[PlaceholderId]:
    """Return one warning for each of these placeholders' ids, if it is on a feed that the monitor reads."""
    by_patient: dict[int, list[Placeholder]] = {}
    for found in sorted(known, key=lambda found: (found.since, FEEDS.index(found.feed), -found.load)):
        by_patient.setdefault(found.patient, []).append(found)
    warnings = []
    for first, *others in by_patient.values():
        seen_on = {feed for found in (first, *others) for feed in (found.feed, *found.seen_on)}
        if any(map(monitor.listed, seen_on)):
            warning = PlaceholderId(
                feed=first.feed,
                feeds=[feed for feed in FEEDS if feed in seen_on],
                time=first.since,
                events=first.load,
                place=first.place,
            )
            warnings.append(warning)
    return warnings


def _note(known: list[Placeholder], standout: Standout) -> None:
    feed = standout.label.feed
    for found in known:
        if (found.patient, found.feed) == (standout.patient, feed) and standout.time <= found.until:
            found.until = max(found.until, standout.time + LASTS)
            return
    until = standout.time + LASTS
    known.append(Placeholder(standout.patient, feed, standout.time, until, standout.load))


def _are_of_many_patients(events: Facts, feed: Feed, *, is_scored: bool) -> bool:
    """Tell whether one id's events of one label, which are far more than usual, are not one's."""
    encounters = distinct(events.encounter[events.encounter != 0])
    if len(encounters) >= _FEWEST_EVENTS:
        return True
    if feed != "predictions":
        times = np.unique(events.time)
        is_spread_out = len(times) >= _FEWEST_EVENTS and len(np.unique(times // HOUR)) >= _FEWEST_HOURS
        is_of_a_known_stay = is_scored or (len(encounters) == 1 and events.encounter.all())
        return is_spread_out and not is_of_a_known_stay and _come_at_random(times)

    # Scores of one instant are put in an order that has nothing to do with their risks.
    _, rows = np.unique(mix(events.time, events.value.view(np.uint64)), return_index=True)
    rows = rows[np.argsort(events.time[rows], kind="stable")]
    return (
        len(rows) >= _FEWEST_EVENTS and _come_at_random(events.time[rows]) and _jump_about(events.value[rows])
    )


def _come_at_random(times: Times) -> bool:
    waits = np.diff(times).astype(np.float64)
    is_steady = _share_alike(waits, np.full(len(waits), np.median(waits))) >= _SHARE_LIKE_THE_MEDIAN
    return not is_steady and _share_alike(waits[1:], waits[:-1]) < _SHARE_LIKE_THE_LAST


def _share_alike(waits: NDArray[np.float64], others: NDArray[np.float64]) -> float:
    return float(np.mean(np.maximum(waits, others) < _ALIKE * np.minimum(waits, others)))


def _jump_about(risks: NDArray[np.float64]) -> bool:
    risks = risks.clip(_LEAST_RISK, 1 - _LEAST_RISK)
    return bool(abs(np.diff(np.log(risks / (1 - risks)))).mean() >= _LEAST_JUMP)
