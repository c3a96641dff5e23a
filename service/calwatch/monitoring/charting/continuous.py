"""A running monitor under continuous follow-up, where a row is a moment."""

from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import cast

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.moment_sample import MomentSample
from calwatch.charts.sample import Floats, Sample
from calwatch.config import MonitorConfig
from calwatch.episodes.episode import Episodes
from calwatch.episodes.explanation import ExplainedEvent
from calwatch.episodes.fates import Fate
from calwatch.episodes.rules import Rules
from calwatch.events.status import CurveBin
from calwatch.events.times import SECOND, batch_end, format_time, micros
from calwatch.monitoring.charting.interface import Charting, TreatmentSeen
from calwatch.monitoring.charting.pacing.interface import Pacing
from calwatch.monitoring.charting.pacing.timed import TimedPacing
from calwatch.monitoring.charting.shares import ClosedEpisodes, ClosingSpan, ShareReader, close_batches
from calwatch.monitoring.memory.uncharted import FatedMoments
from calwatch.monitoring.observations import Observations, ObservedMoments
from calwatch.results import Results
from calwatch.review.cohort import Cohort

_SECONDS_IN_A_DAY = 86_400
_WEEK_IN_SECONDS = 7 * _SECONDS_IN_A_DAY


class ContinuousCharting(Charting):
    """The `Charting` of `follow_up: continuous`. That class says what each method is for."""

    observations = ObservedMoments
    fated = FatedMoments
    sample = MomentSample
    # The treated are counted up to a week sooner than the rest, so at first they are all that there is.
    settling_days = 10
    has_levels_for_labels = False
    # A level rests on whole windows, of which few may have passed since a change.
    fewest_cases_for_a_level = 15
    counts_cases_among_episodes = False
    uses_later_scores = True

    def __init__(self, config: MonitorConfig) -> None:
        super().__init__(config)
        self._batch = micros(cast(timedelta, config.chart.batch))

    def close(self, shares: ShareReader, rules: Rules, span: ClosingSpan) -> ClosedEpisodes:
        return close_batches(shares, rules, span)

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
    def fewest_to_settle(self) -> int:
        return 0

    def period_pacing(self) -> Pacing:
        return TimedPacing(self.config)

    def complete_through(self, time: int) -> int:
        """Batches come whole."""
        return self.point_time(time)

    def point_time(self, time: int | np.int64) -> int:
        """Return the end of the batch that this time falls in."""
        return batch_end(int(time), self._batch)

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

    def days_at_risk(self, windows: float) -> float | None:
        window_in_days = self.config.outcome.window / timedelta(days=1)
        return round(windows * window_in_days, 1)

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
