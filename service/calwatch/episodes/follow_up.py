"""What the two kinds of follow-up do differently in the join.

Fixed follow-up (`fixed/follow_up.py`) charts a whole episode once its window has passed. Continuous follow-up
(`continuous/follow_up.py`) charts time at risk, a batch at a time. Other code reaches a monitor's kind as
`rules.follow_up`, and never asks which it is.

Several methods speak of the time through which a monitor has closed. Under fixed follow-up that is a time of
prediction: the episodes that opened by then have been charted. Under continuous follow-up it is a time of
events: all the time at risk up to then has been charted.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.episode import Episodes
from calwatch.episodes.expiry import Expiry
from calwatch.episodes.explanation import ExplainedEpisode
from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.events.inputs import Feed
from calwatch.events.times import LONG_AGO

Charted = set[tuple[object, ...]]
"""All that a monitor was given of some patients, as rows that can be compared. Each begins with a patient."""

Refusal = Callable[[Episodes], str | None]
"""Asks the monitor why it leaves out an episode that the join let through. None means that it does not."""


def charted_rows(*columns: NDArray[np.generic]) -> Charted:
    """Turn columns, of which the first has the patients, into rows that can be compared."""
    return set(zip(*(column.tolist() for column in columns), strict=True))


class MissingStretch(NamedTuple):
    """A stretch of one feed from which events may be missing."""

    feed: Feed
    reached: int
    """The time that the feed had reached when it broke off, or `LONG_AGO` if its start is missing."""
    after: int
    """Events after this time may be missing. It is before `reached` if some were still on their way."""
    through: int
    """Events up to this time may be missing."""


class LateEvents(NamedTuple):
    """What is known of some arrivals that reach back into the time that a monitor has closed."""

    patients: NDArray[np.uint64]
    """Their patients, and any patient from whom one of them has taken an event away."""
    facts_before: Facts
    """The standing facts of those patients before the arrivals."""
    changes_scores: bool
    """One of them adds a score that would change a closed episode, or replaces a score in one."""


@dataclass(frozen=True)
class FollowUp(ABC):
    """The rules of the join that depend on how one monitor follows its patients."""

    rules: Rules

    snapshot_scope: ClassVar[str]
    """Goes into the hash that makes `Rules.snapshot_code`. That code is stored, so this cannot change."""
    needs_times_of_day: ClassVar[bool]
    """Whether the chart can be biased by treatments and outcomes that have a date and no time."""

    # When things close

    @property
    @abstractmethod
    def closes_after(self) -> int:
        """How far the feeds must have passed a time before the monitor can close it."""

    @abstractmethod
    def closed_by(self, now: int) -> int:
        """The time through which the monitor has closed once every feed has reached `now`."""

    @abstractmethod
    def due_through(self, complete_through: Mapping[Feed, int]) -> int:
        """The time through which the monitor may close, given the time up to which each feed is complete."""

    @abstractmethod
    def open_episodes_begin_after(self, closed_through: int) -> int:
        """A time after which every episode that is still open began."""

    # How far a gap reaches

    @abstractmethod
    def left_out_by(self, missing: MissingStretch, closed_through: int) -> tuple[int, int] | None:
        """The entry of `Rules.gaps` for a stretch of missing events, or None if the monitor loses nothing.

        What the monitor has closed stays as it was charted.
        """

    # What a late event changes

    @property
    @abstractmethod
    def outcome_reach(self) -> int:
        """How long before its own time an outcome can still change what the monitor charts."""

    @abstractmethod
    def charted(self, facts: Facts, starts_after: int, closed_through: int) -> Charted:
        """What these facts in force would have charted between two times, if none of them had come late."""

    @abstractmethod
    def awaited(self, facts: Facts, starts_after: int, closed_through: int) -> Charted:
        """The episodes of these facts in force that opened by `closed_through` and have no final result."""

    @abstractmethod
    def after_late_events(self, facts: Facts, late: LateEvents, closed_through: int) -> Facts:
        """Add to `facts`, which include the late events, the snapshots that keep the past as charted."""

    @abstractmethod
    def after_late_links(
        self, facts: Facts, charted_from: Facts, relabel: Callable[[Facts], Facts], closed_through: int
    ) -> Facts:
        """Add to `facts`, which are under new links, the snapshots that keep the past as it was charted.

        `charted_from` are the facts in force before the links came, and `relabel` applies the links.
        """

    @abstractmethod
    def is_in_held_episode(self, events: Facts, facts: Facts, held_from: int) -> NDArray[np.bool_]:
        """Mark the old `events` that certainly belong to an episode which `facts` still hold whole."""

    # What is kept

    @abstractmethod
    def compacts_through(self, progress: int, scores_kept_for: int, extra: int) -> int:
        """The time up to which a snapshot replaces the monitor's facts, once the join has made `progress`.

        `scores_kept_for` is the lifetime of the model's scores, and `extra` is `redis.retention`.
        """

    @abstractmethod
    def pruning_reads_through(self, progress: int, compacts_through: int) -> int:
        """The time up to which `compact` must be given the model's scores."""

    @abstractmethod
    def compact(self, kept: Facts, expiry: Expiry, through: int) -> Facts:
        """Add to the `kept` facts the snapshots, as of `through`, that stand in for those which expire."""

    # How an episode is explained

    @abstractmethod
    def explain(
        self,
        facts: Facts,
        closed_through: int,
        refusal: Refusal,
        starts_after: int = LONG_AGO,
        held_from: int = LONG_AGO,
    ) -> list[ExplainedEpisode]:
        """Say why each of one patient's episodes got its fate, from that patient's standing facts.

        The monitor has no episode that opened by `starts_after`. Facts before `held_from` may be deleted.
        """
