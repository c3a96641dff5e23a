"""The part of a status that describes patients. It comes from the results, and is always renewed whole."""

from datetime import datetime, tzinfo
from typing import Self

from calwatch.events.alarms import Output
from calwatch.events.assessment import Drift, Levels, Measures, Ranking, Unmeasured, VersionLevel
from calwatch.events.status import Comparison, RiskBand, TreatedInterval
from calwatch.events.times import LONG_AGO, from_micros
from calwatch.findings.sizes import AlarmLevels
from calwatch.monitoring.biases.causes import coarse_times
from calwatch.monitoring.biases.tallies import Coarseness
from calwatch.monitoring.levels.alarm_levels import alarm_levels
from calwatch.monitoring.levels.assessment import Assessment
from calwatch.monitoring.levels.comparison import comparison_of
from calwatch.monitoring.levels.measures import measures_of
from calwatch.monitoring.levels.treated import TreatedCounts
from calwatch.monitoring.memory.upgraded import BeforeResults
from calwatch.monitoring.state import MonitorState
from calwatch.results import KeptResults


class PatientFigures(Output):
    """Each field is as in `OwnStatus`. With none given, it says nothing of any patient."""

    assessed_through: datetime | None = None
    coarse_times: Coarseness | None = None
    bands: list[RiskBand] = []
    treated: list[TreatedInterval] = []
    levels: list[Levels] = []
    ranking: Ranking | None = None
    drift: Drift | None = None
    no_level: str | None = None
    by_version: list[VersionLevel] = []
    unlisted_groups: int = 0
    measures: list[Measures] = []
    unmeasured: list[Unmeasured] = []
    comparison: Comparison | None = None
    alarm_levels: dict[str, AlarmLevels] = {}

    @classmethod
    def of(
        cls, state: MonitorState, kept: KeptResults, earlier: BeforeResults, zone: tzinfo, min_cell: int
    ) -> Self:
        """Work them out from all of a monitor's results. The cost grows with their number."""
        treatment = TreatedCounts.of(kept.rows, state.charting, earlier)
        newest = state.totals.newest
        whole_life = cls(
            assessed_through=None if newest == LONG_AGO else from_micros(newest),
            bands=treatment.bands(min_cell, state.charting.settling_days),
            treated=treatment.over_time(min_cell),
            coarse_times=coarse_times(kept, state.config),
        )
        if not state.can_be_assessed or not len(kept.rows):
            return whole_life.model_copy(update={"comparison": _on_the_chart(state, min_cell)})
        assessment = Assessment(state, kept, zone, min_cell)
        at_threshold = measures_of(assessment, earlier)
        return whole_life.model_copy(
            update={
                "levels": assessment.levels,
                "ranking": assessment.ranking(),
                "drift": assessment.drift(),
                "alarm_levels": alarm_levels(assessment),
                "no_level": assessment.no_level,
                "by_version": assessment.by_version(),
                "unlisted_groups": assessment.groups.unlisted,
                "measures": [row for row in at_threshold if isinstance(row, Measures)],
                "unmeasured": [row for row in at_threshold if isinstance(row, Unmeasured)],
                "comparison": comparison_of(assessment) or _on_the_chart(state, min_cell),
            }
        )

    def of_whole_life(self) -> Self:
        """Keep only the figures that do not depend on where the last restart and the alarm's change are."""
        names = ("assessed_through", "coarse_times", "bands", "treated")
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
