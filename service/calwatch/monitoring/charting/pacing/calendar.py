"""The steps of the calendar chart, under either kind of follow-up."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.calendar.life_cycle import CHART_NAME, PERIOD, CalendarLifeCycle
from calwatch.charts.calendar.steps import CalendarSteps, Times, first_instants
from calwatch.charts.life import ChartLife
from calwatch.charts.sample import Sample
from calwatch.config import MonitorConfig
from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.events.status import Stage
from calwatch.events.times import DAY
from calwatch.monitoring.charting.pacing.interface import (
    UNPACKED_AT_ONCE,
    Pacing,
    episodes_by_stage,
    timed_stage,
)
from calwatch.monitoring.encoding import Encoding
from calwatch.monitoring.memory.recent import Recent, RecentRows
from calwatch.monitoring.observations import Observations
from calwatch.storage import Arrays, Header

# Monitored rows are remembered for this long, unless they are more than so many.
_RECENT_SPAN = 730 * DAY
_MOST_RECENT = 50_000


class CalendarPacing(Pacing):
    """`Pacing` says what each method is for.

    The chart's rows are of `sample_class`, and the encoding is settled on at least `fewest` of them.
    """

    chart_names = (CHART_NAME,)
    points_in_period = 0
    piece = 1_000
    most_uncharted = 20_000

    def __init__(
        self, config: MonitorConfig, chart: CalendarChartSettings, sample_class: type[Sample], fewest: int
    ) -> None:
        self._config = config
        self._chart = chart
        self._sample_class = sample_class
        self._fewest = fewest
        self._steps = CalendarSteps(chart)

    def rows_to_unpack(
        self, offered: NDArray[np.int64], pending: Sequence[Observations], *, is_settled: bool
    ) -> int:
        # A batch of moments is never parted, since its first part would pass for the whole.
        most = first_instants(offered, UNPACKED_AT_ONCE, int(offered[-1])) if self._fewest else 0
        most = most or len(offered)
        if is_settled:
            return most
        waiting = sum(map(len, pending))
        size = self._first_step(np.concatenate([*(rows.time for rows in pending), offered]), int(offered[-1]))
        return min(most, size - waiting) if size > waiting else most

    def next_step(self, pending: Sequence[Observations], cycle: ChartLife | None, through: int) -> int:
        if not len(pending[0]):
            return 0
        if cycle and cycle.episodes:
            return self._steps.batch(_times(pending), through)
        if through < self._steps.earliest_baseline_end(int(pending[0].time[0])):
            return 0
        if cycle:
            return self._steps.baseline(_times(pending), through)
        return self._first_step(_times(pending), through)

    def begin(self, first: Observations) -> tuple[Encoding, ChartLife]:
        # A sum of floats depends on their order, and that of one instant's rows depends on the pseudonyms.
        by_content = first[np.lexsort((*first.numbers.T, first.time))]
        encoding = Encoding.settle(self._config, by_content)
        settled = self._chart.model_copy(update={"prediction": "label" if encoding.labels else "risk"})
        return encoding, CalendarLifeCycle(settled)

    def load_cycle(self, header: Header, arrays: Arrays) -> ChartLife:
        return CalendarLifeCycle.load(header, arrays, self._sample_class)

    def recent(self, kept: RecentRows) -> Recent:
        return Recent(kept, _too_old, trim_after=_MOST_RECENT)

    def stages(
        self, cycle: ChartLife | None, pending: Sequence[Observations], *, follows_quiet_period: bool
    ) -> tuple[Stage, Stage]:
        assert cycle is None or isinstance(cycle, CalendarLifeCycle)
        steps = self._steps
        in_baseline, in_period = episodes_by_stage(cycle, pending)
        elapsed = 0
        if cycle and cycle.period_start is not None:
            ticks = cycle.baseline_ticks
            elapsed = min(cycle.reached - cycle.period_start, PERIOD)
        else:
            gathered = [cycle.episodes] if cycle and cycle.episodes else []
            times = [rows.time for rows in gathered] + [rows.time for rows in pending]
            ticks = int(steps.ages(np.concatenate(times))[-1]) if times else 0
        if steps.baseline_count is None:
            baseline = timed_stage(in_baseline, ticks * steps.tick, steps.baseline_ticks * steps.tick)
        else:
            baseline = Stage(episodes=in_baseline, planned=steps.baseline_count)
        return baseline, timed_stage(in_period, elapsed, PERIOD)

    def _first_step(self, times: Times, through: int) -> int:
        """Count the rows that settle the encoding: the planned baseline, or more if that has too few."""
        size = self._steps.baseline(times, through)
        return first_instants(times, self._fewest, through) if 0 < size < self._fewest else size


def _times(pending: Sequence[Observations]) -> Times:
    return pending[0].time if len(pending) == 1 else np.concatenate([rows.time for rows in pending])


def _too_old(times: Times) -> int:
    """Count the first of the monitored rows that are not remembered. An instant goes or stays whole."""
    excess = max(int(times.searchsorted(times[-1] - _RECENT_SPAN)), len(times) - _MOST_RECENT)
    return int(times.searchsorted(times[excess - 1], "right")) if excess else 0
