"""Closes what the clocks have passed, for every monitor, and keeps the results."""

from collections.abc import Iterator, Sequence

from calwatch.episodes.results import ChartKeys
from calwatch.episodes.rules import Rules
from calwatch.results import Interruption
from calwatch.review.follow_up import follows_stays
from calwatch.stream.join.trackers import TRACKERS, tracker_of
from calwatch.stream.join.trackers.tracker import Closed
from calwatch.stream.store.features.history import expire_feature_history
from calwatch.stream.store.monitors.failures import contained_join
from calwatch.stream.store.results.writing import expire_results, unfinished_rows, write_results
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


def keep_results(step: Step, closed: Closed, after: int, refused: Sequence[ChartKeys], keep: int) -> None:
    """Write the results of what a monitor has closed since `after`, and delete those older than `keep`.

    `refused` are the episodes that its chart has counted as `incomplete`.
    """
    name = closed.rules.monitor.name
    progress = step.state.monitors[name].results
    expire_feature_history(step, name, closed.through, keep)
    with contained_join(step, closed.rules):
        has_expired = expire_results(step, name, closed.through, keep)
        if closed.results is not None:
            rows = closed.results.after_refusals(refused)
            write_results(step, name, progress.trials.without_unsure(rows, closed.rules))
        elif has_expired:
            write_results(step, name, unfinished_rows(step, name))
        # Under continuous follow-up, a first window can come to count just because time has passed.
        has_aged = follows_stays(closed.rules.monitor) and closed.through > after
        if has_expired or has_aged or (closed.results is not None and len(closed.results.rows)):
            step.state.monitors[name].has_new_results = True

    if progress.has_failed_join:
        # An episode that was under way may have ended in this step, with no final row.
        opened = unfinished_rows(step, name).opened
        missed_after = min(after, int(opened.min()) - 1) if len(opened) else after
        progress.interrupt(Interruption("failed", missed_after, closed.through))


def expire_results_of_removed(step: Step, keep: int) -> None:
    """Let the results of monitors that have left the configuration grow old with those of the others."""
    now = min(entry.closed_through for entry in step.state.monitors.values() if entry.active)
    for name, entry in step.state.monitors.items():
        if entry.active:
            continue
        expire_feature_history(step, name, now, keep)
        if expire_results(step, name, now, keep):
            write_results(step, name, unfinished_rows(step, name))
