"""A monitor's status, as `replay`, `status`, the page and the metrics all give it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from calwatch.charts.sample import Sample
from calwatch.config import Config
from calwatch.episodes.fates import Fate
from calwatch.episodes.rules import Rules
from calwatch.events.assessment import ScoreInterval, VersionChange
from calwatch.events.course import count_episodes
from calwatch.events.inputs import Feed
from calwatch.events.status import (
    Action,
    ChartPoint,
    Comparison,
    MonitorStatus,
    Notice,
    Stage,
    SubgroupCounts,
    WarningKind,
)
from calwatch.events.times import DAY, LONG_AGO, batches_spanned, format_time, from_micros, micros
from calwatch.feeds.code_checks import code_notices
from calwatch.feeds.gaps import Omission
from calwatch.feeds.profiles import FeedProfile
from calwatch.monitoring.levels.assessment import Assessment
from calwatch.monitoring.memory.treated import blind_spots
from calwatch.monitoring.observations import Observations
from calwatch.monitoring.scores.notices import Finding
from calwatch.monitoring.state import RISK_UNIT, MonitorState
from calwatch.monitoring.verdicts.sentences import Wording
from calwatch.monitoring.verdicts.verdict import miscalibration, verdict_of
from calwatch.monitoring.warnings import (
    CURVE_MISFIT,
    MIXED_PREDICTIONS,
    covariate_notices,
    latest_marks,
    treatment_timing,
)


@dataclass(frozen=True)
class ChartFigures:
    """The dear part of a status, which changes only once a step."""

    subgroups: list[SubgroupCounts]
    comparison: Comparison | None = None
    warnings: list[Notice] = field(default_factory=list)

    @classmethod
    def of(cls, state: MonitorState, min_cell: int) -> Self:
        config, cycle, encoding = state.grouped, state.cycle, state.encoding
        figures = state.figures(min_cell)
        if not (encoding and cycle and (rows := cycle.episodes) and state.strays is not None):
            return cls([figures.subgroup(None, each.name) for each in config.subgroups])
        baseline = len(rows) if cycle.baseline is None else cycle.baseline
        split = baseline if cycle.change is None else cycle.change
        subgroup = cycle.alarm.subgroup if cycle.alarm else None
        comparison = Comparison(
            split="change" if cycle.alarm else "baseline",
            subgroup=None if subgroup is None else config.subgroups[subgroup].name,
            before=figures.stretch(rows[:split].within(subgroup)),
            after=figures.stretch(rows[split:].within(subgroup)),
        )
        subgroups = [
            figures.subgroup(rows[baseline:].within(column), each.name)
            for column, each in enumerate(config.subgroups)
        ]
        return cls(subgroups, comparison, covariate_notices(config, encoding, rows, state.strays))


def own_status(state: MonitorState, figures: ChartFigures, wording: Wording) -> MonitorStatus:
    """The part that follows from closed episodes alone, and so can be stored."""
    totals, cycle, continuous = state.totals, state.cycle, state.config.follow_up == "continuous"
    min_cell = wording.min_cell
    rows, bands = cycle.episodes if cycle else None, totals.treated.bands(min_cell, continuous=continuous)
    baseline, horizon = _stages(state)
    mixed = state.mixed_at is not None and (not rows or state.mixed_at >= int(rows.time[0]))
    assessment = Assessment.of(state, bands, min_cell)
    own_state = "failed" if state.error is not None else cycle.state if cycle else "baseline"
    return MonitorStatus(
        name=state.config.name,
        model=state.config.model,
        state="alarmed" if totals.alarm_stands else own_state,
        period=state.period,
        positives=totals.positives,
        predicted=round(totals.predicted / RISK_UNIT, 3),
        days_at_risk=round(totals.at_risk / 86_400, 3) if continuous else None,
        episodes=totals.fates,
        time=None if totals.newest == LONG_AGO else from_micros(totals.newest),
        baseline=baseline,
        horizon=horizon,
        waiting=_waiting(state),
        error=state.error,
        latest=state.latest,
        alarms=totals.alarms,
        comparison=figures.comparison,
        subgroups=figures.subgroups,
        bands=bands,
        treated=totals.treated.over_time(min_cell),
        periods=totals.periods,
        levels=assessment.levels,
        no_level=assessment.no_level,
        measures=assessment.measures,
        warnings=[
            *([lapse.notice] if (lapse := totals.daily.lapse()) else []),
            *miscalibration(assessment.levels, wording),
            *blind_spots(bands),
            *figures.warnings,
            *[CURVE_MISFIT] * state.misfit,
            *[MIXED_PREDICTIONS] * mixed,
            *treatment_timing(state.started_under, latest_marks(state.marks, state.held), min_cell),
        ],
    )


def with_join(
    status: MonitorStatus,
    rules: Rules,
    config: Config,
    *,
    findings: Sequence[Finding],
    scores: tuple[list[ScoreInterval], list[VersionChange]],
    open_episodes: int,
    profiles: Mapping[Feed, FeedProfile],
    notices: Iterable[Notice],
    chart: Sequence[ChartPoint],
    omissions: Iterable[Omission] = (),
    history: Sequence[Action] = (),
) -> MonitorStatus:
    """A monitor's own status, completed with what the join and the store know."""
    is_watched = all(each.notice.kind != WarningKind.not_watched for each in findings)
    status = status.model_copy(
        update={
            "scores": scores[0],
            "versions": scores[1],
            "episodes": {fate.name: status.episodes.get(fate.name, 0) for fate in Fate}
            | {"open": open_episodes},
            "chart": list(chart),
            "gaps": [
                each.reported()
                for each in sorted(omissions, key=lambda each: (each.after, each.through, each.gap.feed))
            ],
            "history": list(history),
            "warnings": _in_order(
                [
                    *(each.notice for each in findings),
                    *status.warnings,
                    *code_notices(rules, profiles, config.feeds, is_watched=is_watched),
                    *notices,
                ]
            ),
        }
    )
    wording = Wording(rules.monitor, config.zone, config.min_cell)
    return status.model_copy(update={"verdict": verdict_of(status, wording)})


def _in_order(notices: list[Notice]) -> list[Notice]:
    """One reason why the model is not watched comes first. Any other follows from it."""
    lapses = [notice for notice in notices if notice.kind == WarningKind.not_watched]
    return lapses[:1] + [notice for notice in notices if notice not in lapses]


def _stages(state: MonitorState) -> tuple[Stage, Stage]:
    """The baseline and the period after it."""
    cycle, config, periods = state.cycle, state.started_under, state.totals.periods
    chart, length = config.counted_chart, micros(config.batch_length)
    planned = chart.horizon if periods and periods[-1].ended == "quiet" else chart.baseline
    rows: list[Sample | Observations] = [*([cycle.episodes] if cycle and cycle.episodes else []), *state.held]
    size = sum(count_episodes(part.course) for part in rows)
    first = cycle.episodes[: cycle.baseline] if cycle and cycle.episodes and cycle.baseline else None
    baseline = size if cycle is None or cycle.baseline is None else first.episodes if first else 0
    if not length:
        return Stage(episodes=baseline, planned=planned), Stage(
            episodes=size - baseline, planned=chart.horizon
        )

    def stage(episodes: int, batches: int, planned: int) -> Stage:
        expected = round(episodes * planned / batches) if batches else 0
        days, planned_days = (count * length / DAY for count in (batches, planned))
        return Stage(episodes=episodes, planned=expected, days=days, planned_days=planned_days)

    batches = batches_spanned(int(rows[0].time[0]), int((first or rows[-1]).time[-1]), length) if rows else 0
    elapsed = cycle.elapsed if cycle else 0
    return stage(baseline, batches, planned), stage(size - baseline, elapsed, chart.horizon)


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
