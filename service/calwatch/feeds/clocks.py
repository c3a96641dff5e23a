"""Feed clocks, and which episodes they allow to close."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from calwatch.episodes.episode import Joined
from calwatch.episodes.fates import Fate
from calwatch.episodes.rules import Rules
from calwatch.events.inputs import Feed
from calwatch.events.times import LONG_AGO


@dataclass(frozen=True)
class Clock:
    """How far one feed has got: the time of its latest event, and of its latest heartbeat."""

    event: int = LONG_AGO
    heartbeat: int = LONG_AGO

    @property
    def time(self) -> int:
        """The later of the two."""
        return max(self.event, self.heartbeat)

    def merge(self, other: "Clock") -> "Clock":
        """A clock that has got as far as either of the two."""
        return Clock(max(self.event, other.event), max(self.heartbeat, other.heartbeat))

    def less(self, grace: int) -> int:
        """The time up to which the feed is complete, if its events come at most `grace` out of order."""
        # Even with no grace, more events may share the latest event's time.
        return max(self.event - max(grace, 1), self.heartbeat - grace)


def due_through(clocks: Mapping[Feed, Clock], rules: Rules) -> int:
    """The time through which the feeds' clocks allow a monitor to close.

    That is the latest prediction time whose episode every feed has passed or, under continuous follow-up,
    the end of the last batch that they have passed.
    """
    complete_through = {feed: min(clock.less(rules.grace), rules.held_at) for feed, clock in clocks.items()}
    return rules.follow_up.due_through(complete_through)


def settled_through(due: Joined, through: int, outcomes: Clock, rules: Rules) -> int:
    """Hold back closing for an episode whose `occurred: false` may still be on its way.

    Such a record counts up to `grace` after the episode's end, and may itself arrive `grace` out of order.
    `due` are the episodes up to `through`, in order of time. Returns the time just before the first of them
    that must wait, or else `through`.
    """
    complete_to = max(outcomes.event - max(rules.grace, 1), outcomes.heartbeat)
    may_be_reported = due.time + rules.window + rules.grace > complete_to
    waiting = np.flatnonzero((due.fate == Fate.no_outcome) & may_be_reported)
    return int(due.time[waiting[0]]) - 1 if len(waiting) else through
