"""The common faults of a hospital's interfaces. None of them changes what happens to a patient."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from calwatch.events.inputs import FEEDS, Feed
from calwatch.simulation.feeds.records import (
    CODES,
    HEARTBEAT,
    NOBODY,
    OUTCOME,
    RENAMED,
    Records,
    day_of,
    has_code,
    is_on,
)
from calwatch.simulation.ward import Mask


@dataclass(frozen=True)
class FeedFault(ABC):
    """Something that is wrong with a feed between two days."""

    start: float
    end: float
    feed: Feed = "outcomes"
    share: float = 1
    """The share of the feed's events that it touches."""

    @abstractmethod
    def __call__(self, records: Records, rng: np.random.Generator) -> Records:
        """Return the records as they arrive. It may change those that it is given."""

    def is_during(self, records: Records) -> Mask:
        """Mark the records, of any feed, whose time falls in the fault."""
        marks: Mask = (self.start <= records["time"]) & (records["time"] < self.end)
        return marks

    def touches(self, records: Records, rng: np.random.Generator) -> Mask:
        """Draw the events that the fault touches. Heartbeats are spared."""
        is_exposed = self.is_during(records) & is_on(records, self.feed) & ~has_code(records, HEARTBEAT)
        return is_exposed & (rng.random(len(records)) < self.share)


class BlankTimes(FeedFault):
    """Events come with a blank time, and so are rejected."""

    def __call__(self, records: Records, rng: np.random.Generator) -> Records:
        records["has_blank_time"] |= self.touches(records, rng)
        return records


class RenamedOutcome(FeedFault):
    """The outcome comes under a code that no monitor lists."""

    def __call__(self, records: Records, rng: np.random.Generator) -> Records:
        records["code"][self.touches(records, rng) & has_code(records, OUTCOME)] = CODES.index(RENAMED)
        return records


class SilentFeed(FeedFault):
    """The feed sends nothing, not even heartbeats, and never sends what it missed."""

    def __call__(self, records: Records, rng: np.random.Generator) -> Records:
        return records[~(self.is_during(records) & is_on(records, self.feed))]


class PlaceholderEvents(FeedFault):
    """Events on one feed have a placeholder in place of their patient's id."""

    def __call__(self, records: Records, rng: np.random.Generator) -> Records:
        records["patient"][self.touches(records, rng)] = NOBODY
        return records


class PlaceholderPatients(FeedFault):
    """Some of the patients who are admitted during the fault are under a placeholder on every feed."""

    def __call__(self, records: Records, rng: np.random.Generator) -> Records:
        patients, admitted = _admissions(records)
        is_chosen = (
            (self.start <= admitted) & (admitted < self.end) & (rng.random(len(patients)) < self.share)
        )
        records["patient"][np.isin(records["patient"], patients[is_chosen])] = NOBODY
        return records


class SecondHospital(FeedFault):
    """The last of the producers joins at the start, but one of its feeds is not switched on until the end."""

    def __call__(self, records: Records, rng: np.random.Generator) -> Records:
        patients, admitted = _admissions(records)
        is_before_joining = np.where(
            has_code(records, HEARTBEAT),
            records["time"] < self.start,
            np.isin(records["patient"], patients[admitted < self.start]),
        )
        is_unsent = is_before_joining | (is_on(records, self.feed) & (records["time"] < self.end))
        kept: Records = records[~(is_unsent & (records["producer"] == records["producer"].max()))]
        return kept


@dataclass(frozen=True)
class LateCoding(FeedFault):
    """Events keep their true time, but are coded and sent days later."""

    least_days: float = 5
    most_days: float = 30

    def __call__(self, records: Records, rng: np.random.Generator) -> Records:
        is_late = self.touches(records, rng)
        records["arrival"][is_late] += rng.uniform(self.least_days, self.most_days, is_late.sum())
        return records


class Thinning(FeedFault):
    """Events of every code are lost, and leave no trace. Heartbeats go on."""

    def __call__(self, records: Records, rng: np.random.Generator) -> Records:
        return records[~self.touches(records, rng)]


class WrongYear(FeedFault):
    """The first three events on each feed after the start are dated 2062."""

    def __call__(self, records: Records, rng: np.random.Generator) -> Records:
        ahead = day_of(datetime(2062, 1, 1, tzinfo=UTC))
        is_exposed = self.is_during(records) & ~has_code(records, HEARTBEAT)
        for feed in FEEDS:
            rows = np.flatnonzero(is_exposed & is_on(records, feed))
            records["time"][rows[np.argsort(records["time"][rows])[:3]]] += ahead
        return records


def _admissions(records: Records) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of each patient who was scored, and the time of their first score."""
    scores = records[is_on(records, "predictions") & ~has_code(records, HEARTBEAT)]
    scores = scores[np.argsort(scores["time"], kind="stable")]
    patients, first = np.unique(scores["patient"], return_index=True)
    return patients, scores["time"][first]
