"""Decides whether a hole in a feed explains a calibration alarm.

An alarm's **excess** is its observed cases less the usual ones. A hole explains the alarm if at least half of
that excess lies among the episodes which it reaches, and a hole of its kind and size could have put it there.
"""

import math
from collections.abc import Iterable
from datetime import UTC

from calwatch.charts.sums import RowSums
from calwatch.episodes.rules import Rules
from calwatch.events.alarms import Alarm
from calwatch.events.inputs import match_key
from calwatch.events.times import to_micros
from calwatch.findings.holes import Hole
from calwatch.monitoring.holes.reach import reach_of
from calwatch.monitoring.state import MonitorState

_LEAST_EXPLAINED = 1 / 2
# A hole's share is an estimate, and the episodes that raise an alarm overstate its change. So a hole is
# allowed this many times the cases that its share would make.
_ALLOWANCE = 1.5
# An excess of fewer standard errors is not what raised the alarm: the slope or a covariate has changed.
_CLEAR_EXCESS = 2


def hole_behind(alarm: Alarm, holes: Iterable[Hole], state: MonitorState) -> Hole | None:
    """Find the first of these holes that explains the alarm on a monitor's chart, if any does."""
    cycle = state.cycle
    assert cycle and cycle.alarm and cycle.episodes and cycle.change is not None
    rows = cycle.episodes[cycle.change :].within(cycle.alarm.subgroup)
    rows = rows[rows.time <= to_micros(alarm.time, UTC)]
    if alarm.observed is not None and alarm.expected and alarm.predicted:
        usual_ratio = alarm.expected / alarm.predicted
        expected = alarm.expected
        excess = alarm.observed - expected
    else:
        # The record hides small counts, so the model's own risks stand in for the usual cases.
        sums = RowSums.of(rows, labels=cycle.has_labels)
        usual_ratio = 1.0
        expected = sums.predicted
        excess = sums.observed - expected
    if abs(excess) <= _CLEAR_EXCESS * math.sqrt(expected):
        return None

    rules = Rules.of(state.started_under)
    for hole in holes:
        start, end = reach_of(hole, rules)
        reached = RowSums.of(rows[(rows.time > start) & (rows.time <= end)], labels=cycle.has_labels)
        expected_there = usual_ratio * reached.predicted
        excess_there = math.copysign(1, excess) * (reached.observed - expected_there)
        most = _most_cases(hole, alarm, state, expected_there, reached.episodes, are_too_few=excess < 0)
        if min(excess_there, most) >= _LEAST_EXPLAINED * abs(excess):
            return hole
    return None


def loses_only_cases(hole: Hole, state: MonitorState) -> bool:
    """Whether a hole takes outcomes away. Lost treatments and `until` codes can err in either direction."""
    cases = set(map(match_key, state.started_under.outcome.codes))
    return hole.feed == "outcomes" and (not hole.codes or not cases.isdisjoint(hole.codes))


def _most_cases(
    hole: Hole, alarm: Alarm, state: MonitorState, expected: float, episodes: int, *, are_too_few: bool
) -> float:
    """Return the most cases that a hole could take from, or add to, so many episodes that it reaches."""
    is_of_cases = loses_only_cases(hole, state)
    if is_of_cases and not are_too_few:
        return 0
    # Late records are found while most have yet to come, and a subgroup may have the whole of a hole.
    if hole.share is None or hole.cause == "late" or alarm.subgroup:
        return math.inf
    if is_of_cases:
        return _ALLOWANCE * hole.share * expected
    if hole.feed == "outcomes":
        return math.inf
    # Each patient whose treatment was lost is charted as untreated, and is wrong by one case at most.
    fates = state.totals.fates
    return _ALLOWANCE * hole.share * episodes * fates["treated"] / max(fates["monitored"], 1)
