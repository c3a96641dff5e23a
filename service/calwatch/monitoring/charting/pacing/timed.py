"""The steps of a period chart under continuous follow-up, whose sizes count batches of time."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.life import ChartLife
from calwatch.charts.timed_life_cycle import TimedLifeCycle
from calwatch.config import MonitorConfig
from calwatch.config.chart import TimedChartSettings
from calwatch.events.status import Stage
from calwatch.events.times import batch_end, batches_spanned, micros
from calwatch.monitoring.charting.pacing.interface import PeriodPacing, episodes_by_stage, timed_stage
from calwatch.monitoring.encoding import Encoding
from calwatch.monitoring.memory.recent import Recent, RecentRows
from calwatch.monitoring.observations import Observations
from calwatch.storage import Arrays, Header

# The memory of monitored rows drops what is too old whenever this many rows have been added.
_TRIM_AFTER = 100_000


class TimedPacing(PeriodPacing):
    """`Pacing` says what each method is for. The monitor is given one whole batch at a time."""

    piece = 1

    def __init__(self, config: MonitorConfig) -> None:
        super().__init__(config)
        self._durations = cast(TimedChartSettings, config.chart)
        self._batch = micros(self._durations.batch)

    def rows_to_unpack(
        self, offered: NDArray[np.int64], pending: Sequence[Observations], *, is_settled: bool
    ) -> int:
        return len(offered)

    def next_step(self, pending: Sequence[Observations], cycle: ChartLife | None, through: int) -> int:
        if not len(pending[0]):
            return 0
        batches = 1 if cycle else self._chart.baseline
        end = batch_end(int(pending[0].time[0]), self._batch) + (batches - 1) * self._batch
        if batch_end(int(pending[-1].time[-1]), self._batch) < end:
            return 0
        return sum(int(rows.time.searchsorted(end, "right")) for rows in pending)

    def begin(self, first: Observations) -> tuple[Encoding, ChartLife]:
        encoding = Encoding.settle(self._config, first)
        return encoding, TimedLifeCycle(encoding.settings(self._chart), self._batch)

    def load_cycle(self, header: Header, arrays: Arrays) -> ChartLife:
        return TimedLifeCycle.load(header, arrays)

    def recent(self, kept: RecentRows) -> Recent:
        span = micros(self._durations.baseline + self._durations.horizon)
        return Recent(kept, lambda times: int(times.searchsorted(times[-1] - span)), _TRIM_AFTER)

    def stages(
        self, cycle: ChartLife | None, pending: Sequence[Observations], *, follows_quiet_period: bool
    ) -> tuple[Stage, Stage]:
        in_baseline, in_period = episodes_by_stage(cycle, pending)
        elapsed = cycle.elapsed if isinstance(cycle, TimedLifeCycle) else 0
        planned = self._planned_baseline(follows_quiet_period)
        batch = self._batch
        return (
            timed_stage(in_baseline, self._batches_in_baseline(cycle, pending) * batch, planned * batch),
            timed_stage(in_period, elapsed * batch, self._chart.horizon * batch),
        )

    def _batches_in_baseline(self, cycle: ChartLife | None, pending: Sequence[Observations]) -> int:
        """Count the batches that the baseline spans so far. Until it is complete, that is all the rows."""
        times = [rows.time for rows in pending]
        if cycle and cycle.episodes:
            charted = cycle.episodes.time
            times = [charted[: cycle.baseline]] if cycle.baseline else [charted, *times]
        if not times:
            return 0
        return batches_spanned(int(times[0][0]), int(times[-1][-1]), self._batch)
