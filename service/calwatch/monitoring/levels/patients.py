"""The part of a status that describes patients. It comes from the results, and is always renewed whole."""

from dataclasses import replace
from datetime import datetime, tzinfo
from typing import Self

from calwatch.episodes.rules import Rules
from calwatch.events.assessment import Drift, Levels, Measures, Ranking, Unmeasured, VersionLevel
from calwatch.events.diagnosis import Diagnosis
from calwatch.events.output import Output
from calwatch.events.proof.hold_out import HoldOutFlaw
from calwatch.events.status import Comparison, RiskBand, TreatedInterval
from calwatch.events.times import LONG_AGO, from_micros
from calwatch.findings.proof.recovery import Recovering
from calwatch.findings.sizes import AlarmLevels
from calwatch.monitoring.biases.causes import coarse_times
from calwatch.monitoring.biases.tallies import Coarseness
from calwatch.monitoring.holes.figures import ChartedInHole, in_holes
from calwatch.monitoring.levels.alarm_levels import alarm_levels
from calwatch.monitoring.levels.assessment import Assessment
from calwatch.monitoring.levels.comparison import comparison_of
from calwatch.monitoring.levels.measures import measures_of
from calwatch.monitoring.levels.treated import TreatedCounts
from calwatch.monitoring.memory.upgraded import BeforeResults
from calwatch.monitoring.recovery.judging import recovery_of
from calwatch.monitoring.scores.history import ScoreHistory
from calwatch.monitoring.state import MonitorState
from calwatch.results import KeptResults
from calwatch.review.proof.hold_out.checks import recent_flaws


class AroundAlarm(Output):
    """What has been seen around the raised alarm's change, in words. The alarm's own record is older."""

    coincided: list[str]
    looked_at: list[str]
    """What showed no move, and how the outcomes feed fared."""
    in_diagnosis: list[str] = []
    """Those of `coincided` that the diagnosis tells as well, so that a verdict can leave them out."""


class PatientFigures(Output):
    """Each field is as in `OwnStatus`. With none given, it says nothing of any patient."""

    assessed_through: datetime | None = None
    coarse_times: Coarseness | None = None
    bands: list[RiskBand] = []
    treated: list[TreatedInterval] = []
    hold_out_flaws: list[HoldOutFlaw] = []
    levels: list[Levels] = []
    ranking: Ranking | None = None
    drift: Drift | None = None
    no_level: str | None = None
    by_version: list[VersionLevel] = []
    recovering: Recovering | None = None
    unlisted_groups: int = 0
    measures: list[Measures] = []
    unmeasured: list[Unmeasured] = []
    comparison: Comparison | None = None
    alarm_levels: dict[str, AlarmLevels] = {}
    in_holes: list[ChartedInHole] = []
    around_alarm: AroundAlarm | None = None
    diagnosis: Diagnosis | None = None

    @classmethod
    def of(
        cls,
        state: MonitorState,
        kept: KeptResults,
        earlier: BeforeResults,
        zone: tzinfo,
        min_cell: int,
        score_history: ScoreHistory | None = None,
    ) -> Self:
        """Work them out from all of a monitor's results. The cost grows with their number."""
        treatment = TreatedCounts.of(kept.rows, state.charting, earlier)
        newest = state.totals.newest
        charted_in_holes, is_in_a_hole = in_holes(kept.rows, state.totals.holes, Rules.of(state.config))
        whole_life = cls(
            in_holes=charted_in_holes,
            assessed_through=None if newest == LONG_AGO else from_micros(newest),
            bands=treatment.bands(min_cell, state.charting.settling_days),
            treated=treatment.over_time(min_cell),
            coarse_times=coarse_times(kept, state.config),
            hold_out_flaws=recent_flaws(kept, state.config, zone),
        )
        if not state.can_be_assessed or not len(kept.rows):
            recovering = None
            if state.began is None and len(kept.rows) and not state.outdated:
                # Just after a restart, the question of a recovery stands although nothing else is assessed.
                all_rows = Assessment(state, kept, zone, min_cell, since=int(kept.rows.opened.min()))
                recovering = recovery_of(all_rows, [], is_in_a_hole, score_history, zone)
            update = {"comparison": _on_the_chart(state, min_cell), "recovering": recovering}
            return whole_life.model_copy(update=update)
        assessment = Assessment(state, kept, zone, min_cell)
        at_threshold = measures_of(assessment, earlier)
        off_groups = [group.subgroup for group in assessment.levels if group.off and group.subgroup]
        figures = whole_life.model_copy(
            update={
                "levels": assessment.levels,
                "ranking": assessment.ranking(),
                "drift": assessment.drift(),
                "alarm_levels": alarm_levels(assessment),
                "no_level": assessment.no_level,
                "by_version": assessment.by_version(),
                "recovering": recovery_of(assessment, off_groups, is_in_a_hole, score_history, zone),
                "unlisted_groups": assessment.groups.unlisted,
                "measures": [row for row in at_threshold if isinstance(row, Measures)],
                "unmeasured": [row for row in at_threshold if isinstance(row, Unmeasured)],
                "comparison": comparison_of(assessment) or _on_the_chart(state, min_cell),
            }
        )
        if not (charted_in_holes and figures._find_a_fault):
            return figures
        whole_rows = kept.rows[~is_in_a_hole]
        return figures._confirmed_by(
            Assessment(state, replace(kept, rows=whole_rows), zone, min_cell) if len(whole_rows) else None
        )

    @property
    def _find_a_fault(self) -> bool:
        """Whether they would give one of the warnings that blame the model."""
        is_off = any(group.off for group in self.levels)
        return is_off or self.drift is not None or bool(self.ranking and self.ranking.fault)

    def _confirmed_by(self, outside_holes: Assessment | None) -> Self:
        """Keep every figure, but drop each fault that the episodes outside the holes do not show too."""
        still_off = (
            {group.subgroup for group in outside_holes.levels if group.off} if outside_holes else set()
        )
        levels = [
            group if group.subgroup in still_off else group.model_copy(update={"off": None})
            for group in self.levels
        ]
        ranking = self.ranking
        if ranking and ranking.fault:
            other_ranking = outside_holes.ranking() if outside_holes else None
            if not (other_ranking and other_ranking.fault):
                ranking = ranking.model_copy(update={"fault": None})
        drift = self.drift if self.drift and outside_holes and outside_holes.drift() else None
        return self.model_copy(update={"levels": levels, "ranking": ranking, "drift": drift})

    def of_whole_life(self) -> Self:
        """Keep only the figures that do not depend on where the last restart and the alarm's change are."""
        names = ("assessed_through", "coarse_times", "bands", "treated", "in_holes", "hold_out_flaws")
        return type(self)(**{name: getattr(self, name) for name in names})


def _on_the_chart(state: MonitorState, min_cell: int) -> Comparison | None:
    """Compare the two sides of the chart's own rows, which end with its period."""
    cycle = state.cycle
    if not (cycle and cycle.episodes):
        return None
    rows = cycle.episodes
    figures = state.figures(min_cell)
    baseline = len(rows) if cycle.baseline is None else cycle.baseline
    split = baseline if cycle.change is None else cycle.change
    subgroup = cycle.alarm.subgroup if cycle.alarm else None
    return Comparison(
        split="change" if cycle.alarm else "baseline",
        subgroup=None if subgroup is None else state.grouped.subgroups[subgroup].name,
        before=figures.stretch(rows[:split].within(subgroup)),
        after=figures.stretch(rows[split:].within(subgroup)),
    )
