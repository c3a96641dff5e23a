"""A running monitor under continuous follow-up: a row is a moment, and sizes count batches of time."""

from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from typing import cast

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.life_cycle import LifeCycle
from calwatch.charts.sample import Floats, Sample
from calwatch.charts.timed_life_cycle import TimedLifeCycle
from calwatch.config import ChartSettings, MonitorConfig
from calwatch.config.chart import TimedChartSettings
from calwatch.episodes.episode import Episodes
from calwatch.episodes.explanation import ExplainedEvent
from calwatch.episodes.fates import Fate
from calwatch.episodes.rules import Rules
from calwatch.events.status import CurveBin, Stage
from calwatch.events.times import DAY, SECOND, batch_end, batches_spanned, format_time, micros
from calwatch.monitoring.charting.interface import Charting, TreatmentSeen, episodes_by_stage
from calwatch.monitoring.charting.shares import ClosedEpisodes, ShareReader, close_batches
from calwatch.monitoring.memory.recent import Recent, RecentRows
from calwatch.monitoring.memory.uncharted import FatedMoments
from calwatch.monitoring.observations import Observations, ObservedMoments
from calwatch.results import Results
from calwatch.review.cohort import Cohort

# The memory of monitored rows drops what is too old whenever this many rows have been added.
_TRIM_AFTER = 100_000
_SECONDS_IN_A_DAY = 86_400
_WEEK_IN_SECONDS = 7 * _SECONDS_IN_A_DAY


class ContinuousCharting(Charting):
    """The `Charting` of `follow_up: continuous`. That class says what each method is for."""

    observations = ObservedMoments
    fated = FatedMoments
    life_cycle = TimedLifeCycle
    # The treated are counted up to a week sooner than the rest, so at first they are all that there is.
    settling_days = 10
    has_levels_for_labels = False
    # A level rests on whole windows, of which few may have passed since a change.
    fewest_cases_for_a_level = 15
    counts_cases_among_episodes = False
    uses_later_scores = True

    def __init__(self, config: MonitorConfig) -> None:
        super().__init__(config)
        self._durations = cast(TimedChartSettings, config.chart)
        self._batch = micros(self._durations.batch)

    def close(self, shares: ShareReader, rules: Rules, through: int) -> ClosedEpisodes:
        return close_batches(shares, rules, through)

    def updates(self, episodes: Episodes) -> Iterator[Episodes]:
        """Yield one batch at a time, so that an alarm's level never rests on windows that ended later."""
        start = 0
        while start < len(episodes):
            end = int(episodes.time.searchsorted(self.point_time(episodes.time[start]), "right"))
            yield episodes[start:end]
            start = end

    def in_parts(self, episodes: Episodes, size: int) -> Iterator[Episodes]:
        return self.updates(episodes)

    @property
    def first_step(self) -> int:
        return self.chart.baseline or self.chart.batch

    def rows_to_unpack(self, offered: int, pending: Sequence[Observations], *, is_settled: bool) -> int:
        """Take them all, since they are one batch."""
        return offered

    def next_step(self, pending: Sequence[Observations], cycle: LifeCycle | None) -> int:
        if not len(pending[0]):
            return 0
        batches = 1 if cycle else self.first_step
        end = self.point_time(pending[0].time[0]) + (batches - 1) * self._batch
        if self.point_time(pending[-1].time[-1]) < end:
            return 0
        return sum(int(rows.time.searchsorted(end, "right")) for rows in pending)

    def new_cycle(self, settings: ChartSettings) -> LifeCycle:
        return TimedLifeCycle(settings, self._batch)

    def point_time(self, time: int | np.int64) -> int:
        """Return the end of the batch that this time falls in."""
        return batch_end(int(time), self._batch)

    def recent(self, kept: RecentRows) -> Recent:
        span = micros(self._durations.baseline + self._durations.horizon)
        return Recent(kept, lambda times: int(times.searchsorted(times[-1] - span)), _TRIM_AFTER)

    def recalled(self, row: Observations, fate: Fate, score: str) -> tuple[int, ExplainedEvent]:
        if row.outcome[0]:
            cause = "the onset"
        elif fate is Fate.treated:
            cause = "a treatment"
        else:
            cause = "no onset"
        stop = int(row.time[0])
        return stop, ExplainedEvent(format_time(stop), f"follow-up stopped with {cause}", f"under {score}")

    def cohort_at_alarm(
        self, since_change: Sample, subgroup: int | None, from_results: Callable[[], Cohort]
    ) -> Cohort:
        """Take the results, since the chart's moments do not say how each first window ended."""
        return from_results()

    def treatment_seen(self, rows: Results) -> TreatmentSeen:
        """Count an episode when it stops, or as untreated once it has been followed for a week.

        Were it to wait for its end, only those who had been treated or had died would be counted for most of
        a long window. Its band is that of its highest score, which is what clinicians act on.
        """
        followed = np.fmin(rows.to_treatment, rows.to_end).clip(0)
        is_known = (followed >= _WEEK_IN_SECONDS) | ((rows.fate != Fate.open) & ~np.isnan(followed))
        score = np.where(np.isnan(rows.highest_risk), rows.window_last_risk, rows.highest_risk)
        return TreatmentSeen(
            is_known=is_known & ~np.isnan(score),
            is_treated=rows.to_treatment <= _WEEK_IN_SECONDS,
            time=rows.opened + np.fmin(followed, _WEEK_IN_SECONDS).astype(np.int64) * SECOND,
            score=score,
        )

    def days_in_results(self, exposure: Floats, is_wanted: NDArray[np.bool_]) -> float | None:
        return round(float(exposure.sum(where=is_wanted[:, None])) / _SECONDS_IN_A_DAY, 1)

    def days_at_risk(self, rows: Sample) -> float | None:
        window_in_days = self.config.outcome.window / timedelta(days=1)
        return round(float(rows.windows_at_risk().sum()) * window_in_days, 1)

    def total_days_at_risk(self, seconds: int) -> float | None:
        return round(seconds / _SECONDS_IN_A_DAY, 3)

    def curve(self, rows: Sample, bins: NDArray[np.intp], min_cell: int) -> list[CurveBin]:
        """Weigh risks by time, and give as a bin's rate the risk over one window at its observed hazard."""
        exposure = rows.windows_at_risk()
        episodes = np.bincount(bins, rows.is_episode)
        windows = np.bincount(bins, exposure)
        risks = np.bincount(bins, exposure * rows.risk)
        outcomes = np.bincount(bins, rows.outcome)
        return [
            CurveBin(
                episodes=round(time), risk=round(risk / time, 6), rate=round(-np.expm1(-onsets / time), 6)
            )
            for count, time, risk, onsets in zip(episodes, windows, risks, outcomes, strict=True)
            if min(count, time) >= min_cell
        ]

    def stages(
        self, cycle: LifeCycle | None, pending: Sequence[Observations], planned_baseline: int
    ) -> tuple[Stage, Stage]:
        in_baseline, in_period = episodes_by_stage(cycle, pending)
        baseline = self._stage(in_baseline, self._batches_in_baseline(cycle, pending), planned_baseline)
        return baseline, self._stage(in_period, cycle.elapsed if cycle else 0, self.chart.horizon)

    def _batches_in_baseline(self, cycle: LifeCycle | None, pending: Sequence[Observations]) -> int:
        """Count the batches that the baseline spans so far. Until it is complete, that is all the rows."""
        times = [rows.time for rows in pending]
        if cycle and cycle.episodes:
            charted = cycle.episodes.time
            times = [charted[: cycle.baseline]] if cycle.baseline else [charted, *times]
        if not times:
            return 0
        return batches_spanned(int(times[0][0]), int(times[-1][-1]), self._batch)

    def _stage(self, episodes: int, batches: int, planned_batches: int) -> Stage:
        """Describe a stage in days. Its planned episodes are those that it will have at the rate so far."""
        return Stage(
            episodes=episodes,
            planned=round(episodes * planned_batches / batches) if batches else 0,
            days=batches * self._batch / DAY,
            planned_days=planned_batches * self._batch / DAY,
        )
