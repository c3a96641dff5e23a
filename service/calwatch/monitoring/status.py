"""The part of a monitor's status that follows from its closed episodes alone, and so can be stored.

`verdicts/reporting.py` completes it with what the join knows, and puts it into words.
"""

from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal, Self

from calwatch.charts.sums import RowSums
from calwatch.events.proof.hold_out import HoldOutFlaw
from calwatch.events.status import MonitorStatus, Stage, SubgroupCounts
from calwatch.events.times import LONG_AGO, format_time, from_micros
from calwatch.findings.catalogue import StoredFinding
from calwatch.findings.fixes import Fix
from calwatch.findings.holes import Hole
from calwatch.findings.proof.recovery import Recovering
from calwatch.findings.sizes import AlarmLevels
from calwatch.findings.warnings import (
    CurveMisfit,
    DatesAlone,
    Finding,
    MixedPredictions,
    UnsoundHoldOut,
    WholeHours,
)
from calwatch.monitoring.holes.figures import ChartedInHole
from calwatch.monitoring.levels.patients import AroundAlarm, PatientFigures
from calwatch.monitoring.levels.treated import blind_spots
from calwatch.monitoring.state import RISK_UNIT, MonitorState
from calwatch.monitoring.warnings import (
    FEWEST_MIXED,
    covariate_warnings,
    latest_marks,
    miscalibrations,
    ranking_and_drift,
    treatment_timing,
)


class OwnStatus(MonitorStatus):
    """What a monitor knows of itself. Its warnings are typed `findings`, and it has no verdict yet."""

    findings: list[StoredFinding] = []
    sizes_at_restarts: dict[str, AlarmLevels] = {}
    """By an alarm's id, its size at the restart that ended its chart."""
    alarm_levels: dict[str, AlarmLevels] = {}
    """By its id, the levels that size each alarm since the last restart."""
    explained: dict[str, Hole] = {}
    """By an alarm's id, the hole for which calwatch dismissed it."""
    fixes: list[Fix] = []
    """The versions that mended the calibration, and so raised no alarm."""
    in_holes: list[ChartedInHole] = []
    """The results that were charted inside a hole, before it was known."""
    around_alarm: AroundAlarm | None = None
    """It is None until the figures have been renewed since the alarm."""
    recovering: Recovering | None = None
    """What the results alone say of `recovery`."""
    hold_out_flaws: list[HoldOutFlaw] = []
    """What is behind the warning `hold_out_unsound`."""
    has_change_passed: bool = False
    """Whether the change behind the present chart's alarm has passed."""
    chart_has_alarm: bool = False
    """Whether the present chart raised the alarm that stands, in this period or an earlier one."""

    @property
    def is_alarm_carried_over(self) -> bool:
        """Whether the raised alarm is that of an earlier chart, and has outlived a change of settings."""
        alarm = self.raised_alarm
        # A status that an earlier release stored lacks `chart_has_alarm`, but its alarms kept their periods.
        return alarm is not None and not self.chart_has_alarm and alarm.period != self.period


@dataclass(frozen=True)
class ChartFigures:
    """The part of a status that comes from the chart's rows. It is dear, and changes only once a step."""

    subgroups: list[SubgroupCounts]
    warnings: list[Finding] = field(default_factory=list)

    @classmethod
    def of(cls, state: MonitorState, min_cell: int) -> Self:
        config = state.grouped
        cycle = state.cycle
        encoding = state.encoding
        figures = state.figures(min_cell)
        rows = cycle.episodes if cycle else None
        if not (encoding and cycle and rows and state.strays is not None):
            return cls([figures.subgroup(RowSums(), group.name) for group in config.subgroups])
        subgroups = [
            figures.subgroup(cycle.period_sums(column), group.name)
            for column, group in enumerate(config.subgroups)
        ]
        return cls(subgroups, list(covariate_warnings(config, encoding, rows, state.strays)))


def bare_status(state: MonitorState) -> OwnStatus:
    """The state, counts and alarms alone. It works nothing out, so it serves if `own_status` fails."""
    totals = state.totals
    return OwnStatus(
        name=state.config.name,
        model=state.config.model,
        state=_state_name(state),
        period=state.period,
        positives=totals.positives,
        predicted=round(totals.predicted / RISK_UNIT, 3),
        days_at_risk=state.charting.total_days_at_risk(totals.at_risk),
        episodes=totals.fates,
        time=None if totals.newest == LONG_AGO else from_micros(totals.newest),
        error=state.error,
        latest=state.latest,
        alarms=totals.alarms,
        sizes_at_restarts=dict(totals.sizes_at_restarts),
        explained=dict(totals.explained),
        fixes=totals.fixes,
        periods=totals.periods,
        has_change_passed=bool(state.cycle and state.cycle.change_ended is not None),
        chart_has_alarm=bool(state.cycle and state.cycle.alarm),
    )


def own_status(
    state: MonitorState, figures: ChartFigures, patients: PatientFigures, zone: tzinfo, min_cell: int
) -> OwnStatus:
    """All that the monitor can say of itself. Figures of fewer than `min_cell` episodes are left out."""
    baseline, horizon = _stages(state)
    return bare_status(state).model_copy(
        update={
            **dict(patients),
            "baseline": baseline,
            "horizon": horizon,
            "waiting": _waiting(state, zone),
            "subgroups": figures.subgroups,
            "findings": _warnings(state, figures, patients, min_cell),
        }
    )


def _state_name(state: MonitorState) -> Literal["baseline", "monitoring", "alarmed", "failed"]:
    if state.totals.alarm_stands:
        return "alarmed"
    if state.error is not None:
        return "failed"
    return state.cycle.state if state.cycle else "baseline"


def _warnings(
    state: MonitorState, figures: ChartFigures, patients: PatientFigures, min_cell: int
) -> list[Finding]:
    """The warnings that the closed episodes give, the most serious first."""
    found: list[Finding] = []
    if nothing_charted := state.totals.daily.nothing_charted():
        found.append(nothing_charted)
    first_charted = state.cycle.first_charted if state.cycle else None
    found += miscalibrations(patients.levels, state.config, min_cell, first_charted)
    found += ranking_and_drift(patients.ranking, patients.drift, min_cell)
    if state.held_change and state.held_change.ticket:
        found.append(state.held_change.ticket)
    found += blind_spots(patients.bands)
    if patients.hold_out_flaws:
        found.append(UnsoundHoldOut(flaws=patients.hold_out_flaws))
    found += figures.warnings
    if state.misfit:
        found.append(CurveMisfit())
    if _has_mixed_predictions(state):
        found.append(MixedPredictions())
    if mistimed := treatment_timing(latest_marks(state.marks, state.pending), min_cell):
        found.append(mistimed)
    if patients.coarse_times:
        found.append(DatesAlone() if patients.coarse_times == "dates_alone" else WholeHours())
    return found


def _has_mixed_predictions(state: MonitorState) -> bool:
    """Whether labels have come among risks, or the reverse, often enough and since the chart's first row."""
    if state.mixed_at is None or state.mixed < FEWEST_MIXED:
        return False
    rows = state.cycle.episodes if state.cycle else None
    return not rows or state.mixed_at >= int(rows.time[0])


def _stages(state: MonitorState) -> tuple[Stage, Stage]:
    """Say how far the baseline has come, and how far the period after it."""
    pacing = state.started_charting.pacing
    return pacing.stages(state.cycle, state.pending, follows_quiet_period=state.follows_quiet_period)


def _waiting(state: MonitorState, zone: tzinfo) -> str | None:
    """Say why the monitor is not charting, or None if it is, has failed, or only needs more episodes."""
    cycle = state.cycle
    fates = state.totals.fates
    if state.error is not None:
        return None
    if state.stopped:
        return "the period with the alarm is over, so episodes are only counted until a restart"
    if state.since > state.totals.newest:
        return (
            f"episodes are only counted until {format_time(state.since, zone)}, when the new baseline starts"
        )
    if cycle and cycle.baseline is not None:
        return None
    if cycle and cycle.obstacle:
        return cycle.obstacle
    if fates["incomplete"] > fates["monitored"]:
        return "most untreated episodes are incomplete: check the names and values of the covariates"
    return None
