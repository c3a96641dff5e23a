"""A monitor's status, as `replay`, `status`, the page and the metrics all give it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from calwatch.episodes.rules import Rules
from calwatch.events.inputs import Feed
from calwatch.events.status import (
    Action,
    ChartPoint,
    Comparison,
    MonitorStatus,
    Notice,
    Stage,
    SubgroupCounts,
)
from calwatch.events.times import LONG_AGO, format_time, from_micros
from calwatch.feeds.mismatches import unmatched_codes
from calwatch.feeds.profiles import FeedProfile
from calwatch.monitoring.figures import stretch, subgroup_counts
from calwatch.monitoring.state import RISK_UNIT, MonitorState
from calwatch.monitoring.treated import blind_spots
from calwatch.monitoring.warnings import CURVE_MISFIT, MIXED_PREDICTIONS, covariate_notices


@dataclass(frozen=True)
class ChartFigures:
    """The dear part of a status, which changes only once a step."""

    subgroups: list[SubgroupCounts]
    comparison: Comparison | None = None
    warnings: list[Notice] = field(default_factory=list)

    @classmethod
    def of(cls, state: MonitorState, min_cell: int) -> Self:
        config, cycle, encoding = state.started_under, state.cycle, state.encoding
        if not (encoding and cycle and (rows := cycle.episodes) and state.strays is not None):
            return cls(
                [
                    SubgroupCounts(name=s.name, episodes=None, observed=None, predicted=None)
                    for s in config.subgroups
                ]
            )
        baseline = len(rows) if cycle.baseline is None else cycle.baseline
        split = baseline if cycle.change is None else cycle.change
        subgroup = cycle.alarm.subgroup if cycle.alarm else None
        comparison = Comparison(
            split="change" if cycle.alarm else "baseline",
            subgroup=None if subgroup is None else config.subgroups[subgroup].name,
            before=stretch(rows[:split].within(subgroup), encoding.labels, min_cell),
            after=stretch(rows[split:].within(subgroup), encoding.labels, min_cell),
        )
        subgroups = [
            subgroup_counts(rows[baseline:], column, each.name, min_cell)
            for column, each in enumerate(config.subgroups)
        ]
        return cls(subgroups, comparison, covariate_notices(config, encoding, rows, state.strays))


def own_status(state: MonitorState, figures: ChartFigures, min_cell: int) -> MonitorStatus:
    """The part that follows from closed episodes alone, and so can be stored."""
    totals, cycle, chart = state.totals, state.cycle, state.started_under.chart
    rows, bands = cycle.episodes if cycle else None, totals.treated.bands(min_cell)
    size = len(rows or ()) + sum(map(len, state.held))
    baseline = size if cycle is None or cycle.baseline is None else cycle.baseline
    inherited = totals.periods and totals.periods[-1].ended == "quiet"
    mixed = state.mixed_at is not None and (not rows or state.mixed_at >= int(rows.time[0]))
    return MonitorStatus(
        name=state.config.name,
        model=state.config.model,
        state="failed" if state.error is not None else cycle.state if cycle else "baseline",
        period=state.period,
        positives=totals.positives,
        predicted=round(totals.predicted / RISK_UNIT, 3),
        episodes=totals.fates,
        time=None if totals.newest == LONG_AGO else from_micros(totals.newest),
        baseline=Stage(episodes=baseline, planned=chart.horizon if inherited else chart.baseline),
        horizon=Stage(episodes=size - baseline, planned=chart.horizon),
        waiting=_waiting(state),
        error=state.error,
        latest=state.latest,
        alarms=totals.alarms,
        comparison=figures.comparison,
        subgroups=figures.subgroups,
        bands=bands,
        treated=totals.treated.over_time(min_cell),
        periods=totals.periods,
        warnings=[
            *blind_spots(bands),
            *figures.warnings,
            *[CURVE_MISFIT] * state.misfit,
            *[MIXED_PREDICTIONS] * mixed,
        ],
    )


def with_join(
    status: MonitorStatus,
    rules: Rules,
    *,
    open_episodes: int,
    profiles: Mapping[Feed, FeedProfile],
    unmatched_patients: Iterable[Notice],
    chart: Sequence[ChartPoint],
    history: Sequence[Action] = (),
) -> MonitorStatus:
    """A monitor's own status, completed with what the join and the store know."""
    return status.model_copy(
        update={
            "episodes": {**status.episodes, "open": open_episodes},
            "chart": list(chart),
            "history": list(history),
            "warnings": [*status.warnings, *unmatched_codes(rules, profiles), *unmatched_patients],
        }
    )


def _waiting(state: MonitorState) -> str | None:
    cycle, fates = state.cycle, state.totals.fates
    if state.error is not None:
        return None
    if state.stopped:
        return "the period with the alarm is over, so episodes are only counted until a restart"
    if state.since > state.totals.newest:
        return f"episodes are only counted until {format_time(state.since)}, when the new baseline starts"
    if cycle and cycle.baseline is not None:
        return None
    if cycle and cycle.obstacle:
        return cycle.obstacle
    if fates["incomplete"] > fates["monitored"]:
        return "most untreated episodes are incomplete: check the names and values of the covariates"
    return None
