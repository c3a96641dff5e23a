"""Closes what the clocks have passed, for every monitor."""

from collections.abc import Iterator, Sequence

from calwatch.episodes.rules import Rules
from calwatch.stream.join.trackers import TRACKERS, tracker_of
from calwatch.stream.join.trackers.tracker import Closed
from calwatch.stream.store.state import JoinState
from calwatch.stream.store.step import Step


def closed_through(state: JoinState, rules: Rules) -> int:
    """The time through which a monitor has closed."""
    return state.monitors[rules.monitor.name].closed_through


def close_due(step: Step, monitors: Sequence[Rules]) -> Iterator[Closed]:
    """Yield what each monitor can close now, and queue the changes to the indexes on the step.

    The caller charts the episodes, and records how far each monitor has closed.
    """
    for tracker in TRACKERS.values():
        yield from tracker.close(step, [rules for rules in monitors if tracker_of(rules) is tracker])
