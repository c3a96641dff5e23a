"""Rids the join's state of what a clock that ran ahead has left in it, once the clocks are set back."""

from calwatch.config import Config
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY, LONG_AGO
from calwatch.feeds.clocks import due_through
from calwatch.feeds.holes import judged_through
from calwatch.findings.holes import Hole
from calwatch.stream.store.state import JoinState, MonitorProgress


def latest_true_time(state: JoinState) -> int:
    """Return a time beyond which nothing in a state is true, given that its clocks are right."""
    # The gap of a hole that lasts reaches a little beyond the clocks.
    return max(clock.time for clock in state.clocks.values()) + DAY


def forget_false_future(state: JoinState, config: Config) -> None:
    """Take every monitor back to what the clocks allow, and drop the holes and gaps that lie beyond them."""
    present = latest_true_time(state)
    health = state.health
    health.holes = [hole for hole in health.holes if _last_time(hole) <= present]
    health.judged = judged_through(config, state.clocks)
    health.kept_from = min(health.kept_from, state.slowest(config))
    health.reported = {feed: time for feed, time in health.reported.items() if time <= present}
    census = state.census
    census.counted = {feed: min(time, health.judged[feed]) for feed, time in census.counted.items()}

    rules_by_name = {monitor.name: Rules.of(monitor) for monitor in config.monitors}
    for name, entry in state.monitors.items():
        rules = rules_by_name.get(name)
        _take_back(entry, present, due_through(state.clocks, rules) if rules else present)


def _take_back(entry: MonitorProgress, present: int, due: int) -> None:
    """`due` is the time through which the clocks allow the monitor to close."""
    entry.omissions = [omitted for omitted in entry.omissions if omitted.gap.before <= present]
    entry.restarted_at = min(entry.restarted_at, present)
    # A monitor that was added meanwhile has been waiting for the false future.
    entry.starts_after = min(entry.starts_after, present)
    entry.closed_through = max(entry.starts_after, min(entry.closed_through, due))
    if entry.results_after > present:
        # The upgrade came after the leap, and found every episode stopped.
        entry.results_after = LONG_AGO
    if entry.features:
        entry.features.counted_from = min(entry.features.counted_from, present // DAY)
    results = entry.results
    results.whole_from = min(results.whole_from, present + 1)
    results.trials.take_back(present)
    results.interruptions = [found for found in results.interruptions if found.through <= present]


def _last_time(hole: Hole) -> int:
    return max(time for time in (hole.after, hole.found, hole.before, hole.recovered) if time is not None)
