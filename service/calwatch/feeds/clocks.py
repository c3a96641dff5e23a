"""Feed clocks, and which episodes they allow to close."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from calwatch.episodes.episode import Joined
from calwatch.episodes.fates import Fate
from calwatch.episodes.rules import Rules
from calwatch.events.inputs import Feed
from calwatch.events.times import LONG_AGO, NEVER


@dataclass(frozen=True)
class Clock:
    """How far one feed has got, by its events and by its heartbeats."""

    event: int = LONG_AGO
    heartbeat: int = LONG_AGO

    @property
    def time(self) -> int:
        return max(self.event, self.heartbeat)

    def merge(self, other: "Clock") -> "Clock":
        return Clock(max(self.event, other.event), max(self.heartbeat, other.heartbeat))

    def less(self, grace: int) -> int:
        """The clock less `grace`. Even with no grace, more events may share the latest event's time."""
        return max(self.event - max(grace, 1), self.heartbeat - grace)


def due_through(clocks: Mapping[Feed, Clock], rules: Rules) -> int:
    """The latest prediction time whose episode every feed has passed, or the end of the last such batch."""
    if rules.continuous:
        own = (clock for feed, clock in clocks.items() if rules.monitor.listed(feed))
        return rules.closed_by(min(clock.less(rules.grace) for clock in own) + rules.grace)
    # A treatment up to the episode's end is a sign for the warning `treatment_timing`.
    watched = max(rules.treatment_window, rules.window)
    return min(
        clocks["predictions"].less(rules.grace),
        clocks["treatments"].less(rules.grace) - watched if rules.treatments else NEVER,
        clocks["outcomes"].less(rules.grace) - rules.window,
    )


def settled_through(due: Joined, through: int, outcomes: Clock, rules: Rules) -> int:
    """`through`, or just before the first due episode whose `occurred: false` may still be on its way.

    Such a record counts up to `grace` after the episode's end, and may itself arrive `grace` out of order.
    """
    complete_to = max(outcomes.event - max(rules.grace, 1), outcomes.heartbeat)
    waiting = np.flatnonzero(
        (due.fate == Fate.no_outcome) & (due.time + rules.window + rules.grace > complete_to)
    )
    return int(due.time[waiting[0]]) - 1 if len(waiting) else through
