"""A running monitor under fixed follow-up, where a row is a whole episode."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats, Sample
from calwatch.episodes.episode import Episodes
from calwatch.episodes.explanation import ExplainedEvent
from calwatch.episodes.fates import Fate
from calwatch.episodes.rules import Rules
from calwatch.events.status import CurveBin
from calwatch.events.times import format_time, micros
from calwatch.monitoring.charting.interface import Charting, TreatmentSeen
from calwatch.monitoring.charting.pacing.counted import CountedPacing
from calwatch.monitoring.charting.pacing.interface import Pacing
from calwatch.monitoring.charting.shares import ClosedEpisodes, ClosingSpan, ShareReader, close_windows
from calwatch.monitoring.memory.uncharted import Fated
from calwatch.monitoring.observations import Observations
from calwatch.results import KeptResults, Results
from calwatch.review.cohort import Cohort

# The encoding is settled on at least this many episodes if it has covariates, or has subgroups to find.
_FEWEST_FOR_COVARIATES = 30
_FEWEST_FOR_GROUPS = 300


class FixedCharting(Charting):
    """The `Charting` of `follow_up: fixed`. That class says what each method is for."""

    observations = Observations
    fated = Fated
    sample = Sample
    settling_days = 0
    has_levels_for_labels = True
    fewest_cases_for_a_level = 0
    counts_cases_among_episodes = True
    uses_later_scores = False

    def close(self, shares: ShareReader, rules: Rules, span: ClosingSpan) -> ClosedEpisodes:
        return close_windows(shares, rules, span)

    def updates(self, episodes: Episodes) -> Iterator[Episodes]:
        if len(episodes):
            yield episodes

    def in_parts(self, episodes: Episodes, size: int) -> Iterator[Episodes]:
        return (episodes[start : start + size] for start in range(0, len(episodes), size))

    @property
    def fewest_to_settle(self) -> int:
        if self.config.subgroup_by:
            return _FEWEST_FOR_GROUPS
        return _FEWEST_FOR_COVARIATES if self.config.covariates else 1

    def period_pacing(self) -> Pacing:
        return CountedPacing(self.config, self.fewest_to_settle)

    def complete_through(self, time: int) -> int:
        """More rows of the same instant may follow."""
        return time - 1

    def point_time(self, time: int | np.int64) -> int:
        return int(time)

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

    def days_at_risk(self, windows: float) -> float | None:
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
