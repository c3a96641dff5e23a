"""A running monitor under fixed follow-up: a row is a whole episode, and sizes count episodes."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.life_cycle import LifeCycle
from calwatch.charts.sample import Floats, Sample
from calwatch.config import ChartSettings
from calwatch.episodes.episode import Episodes
from calwatch.episodes.explanation import ExplainedEvent
from calwatch.episodes.fates import Fate
from calwatch.episodes.rules import Rules
from calwatch.events.status import CurveBin, Stage
from calwatch.events.times import format_time, micros
from calwatch.monitoring.charting.interface import Charting, TreatmentSeen, episodes_by_stage
from calwatch.monitoring.charting.shares import ClosedEpisodes, ShareReader, close_windows
from calwatch.monitoring.memory.recent import Recent, RecentRows
from calwatch.monitoring.memory.uncharted import Fated
from calwatch.monitoring.observations import Observations
from calwatch.results import KeptResults, Results
from calwatch.review.cohort import Cohort

# The encoding is settled on at least this many episodes if it has covariates, or has subgroups to find.
_FEWEST_FOR_COVARIATES = 30
_FEWEST_FOR_GROUPS = 300
# Unpacked covariates take much memory.
_UNPACKED_AT_ONCE = 50_000


class FixedCharting(Charting):
    """The `Charting` of `follow_up: fixed`. That class says what each method is for."""

    observations = Observations
    fated = Fated
    life_cycle = LifeCycle
    settling_days = 0
    has_levels_for_labels = True
    fewest_cases_for_a_level = 0
    counts_cases_among_episodes = True
    uses_later_scores = False

    def close(self, shares: ShareReader, rules: Rules, through: int) -> ClosedEpisodes:
        return close_windows(shares, rules, through)

    def updates(self, episodes: Episodes) -> Iterator[Episodes]:
        if len(episodes):
            yield episodes

    def in_parts(self, episodes: Episodes, size: int) -> Iterator[Episodes]:
        return (episodes[start : start + size] for start in range(0, len(episodes), size))

    @property
    def first_step(self) -> int:
        size = self.chart.baseline or self.chart.batch
        if self.config.subgroup_by:
            return max(size, _FEWEST_FOR_GROUPS)
        if self.config.covariates:
            return max(size, _FEWEST_FOR_COVARIATES)
        return size

    def rows_to_unpack(self, offered: int, pending: Sequence[Observations], *, is_settled: bool) -> int:
        if is_settled:
            return _UNPACKED_AT_ONCE
        lacking = self.first_step - sum(map(len, pending))
        return lacking or offered

    def next_step(self, pending: Sequence[Observations], cycle: LifeCycle | None) -> int:
        size = cycle.stride if cycle else self.first_step
        return size if sum(map(len, pending)) >= size else 0

    def new_cycle(self, settings: ChartSettings) -> LifeCycle:
        return LifeCycle(settings)

    def point_time(self, time: int | np.int64) -> int:
        return int(time)

    def recent(self, kept: RecentRows) -> Recent:
        size = self.chart.baseline + self.chart.horizon
        return Recent(kept, lambda times: len(times) - size, trim_after=size)

    def recalled(self, row: Observations, fate: Fate, score: str) -> tuple[int, ExplainedEvent]:
        opened = int(row.time[0])
        prediction = ExplainedEvent(format_time(opened), f"prediction, {score}", "opens the episode")
        return opened + micros(self.config.outcome.window), prediction

    def cohort_at_alarm(
        self, since_change: Sample, subgroup: int | None, from_results: Callable[[], Cohort]
    ) -> Cohort:
        """Take the chart's rows, since results cannot say which of one instant's episodes came later."""
        rows = since_change.within(subgroup)
        results = Results.of(rows.time, Fate.monitored, rows.risk, window_onset=rows.outcome)
        return Cohort.of(KeptResults(results), self.config)

    def treatment_seen(self, rows: Results) -> TreatmentSeen:
        is_known = rows.fate != Fate.open
        return TreatmentSeen(is_known, rows.fate == Fate.treated, rows.opened, rows.first_risk)

    def days_in_results(self, exposure: Floats, is_wanted: NDArray[np.bool_]) -> float | None:
        return None

    def days_at_risk(self, rows: Sample) -> float | None:
        return None

    def total_days_at_risk(self, seconds: int) -> float | None:
        return None

    def curve(self, rows: Sample, bins: NDArray[np.intp], min_cell: int) -> list[CurveBin]:
        counts = np.bincount(bins).tolist()
        risks = np.bincount(bins, rows.risk).tolist()
        outcomes = np.bincount(bins, rows.outcome).tolist()
        return [
            CurveBin(episodes=count, risk=round(risk / count, 6), rate=round(positives / count, 6))
            for count, risk, positives in zip(counts, risks, outcomes, strict=True)
            if count >= min_cell
        ]

    def stages(
        self, cycle: LifeCycle | None, pending: Sequence[Observations], planned_baseline: int
    ) -> tuple[Stage, Stage]:
        in_baseline, in_period = episodes_by_stage(cycle, pending)
        baseline = Stage(episodes=in_baseline, planned=planned_baseline)
        return baseline, Stage(episodes=in_period, planned=self.chart.horizon)
