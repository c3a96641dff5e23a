"""The steps of a period chart under fixed follow-up, whose sizes count episodes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.life import ChartLife
from calwatch.charts.life_cycle import LifeCycle
from calwatch.config import MonitorConfig
from calwatch.events.status import Stage
from calwatch.monitoring.charting.pacing.interface import UNPACKED_AT_ONCE, PeriodPacing, episodes_by_stage
from calwatch.monitoring.encoding import Encoding
from calwatch.monitoring.memory.recent import Recent, RecentRows
from calwatch.monitoring.observations import Observations
from calwatch.storage import Arrays, Header


class CountedPacing(PeriodPacing):
    """`Pacing` says what each method is for. The encoding is settled on at least `fewest` episodes."""

    def __init__(self, config: MonitorConfig, fewest: int) -> None:
        super().__init__(config)
        self._first_step = max(fewest, self._chart.baseline or self._chart.batch)
        # A monitor remembers a horizon's worth beyond its baseline, so a piece no longer forgets nothing.
        self.piece = min(self._first_step, self._chart.horizon)

    def rows_to_unpack(
        self, offered: NDArray[np.int64], pending: Sequence[Observations], *, is_settled: bool
    ) -> int:
        if is_settled:
            return UNPACKED_AT_ONCE
        lacking = self._first_step - sum(map(len, pending))
        return lacking or len(offered)

    def next_step(self, pending: Sequence[Observations], cycle: ChartLife | None, through: int) -> int:
        size = cycle.stride if isinstance(cycle, LifeCycle) else self._first_step
        return size if sum(map(len, pending)) >= size else 0

    def begin(self, first: Observations) -> tuple[Encoding, ChartLife]:
        encoding = Encoding.settle(self._config, first)
        return encoding, LifeCycle(encoding.settings(self._chart))

    def load_cycle(self, header: Header, arrays: Arrays) -> ChartLife:
        return LifeCycle.load(header, arrays)

    def recent(self, kept: RecentRows) -> Recent:
        size = self._chart.baseline + self._chart.horizon
        return Recent(kept, lambda times: len(times) - size, trim_after=size)

    def stages(
        self, cycle: ChartLife | None, pending: Sequence[Observations], *, follows_quiet_period: bool
    ) -> tuple[Stage, Stage]:
        in_baseline, in_period = episodes_by_stage(cycle, pending)
        baseline = Stage(episodes=in_baseline, planned=self._planned_baseline(follows_quiet_period))
        return baseline, Stage(episodes=in_period, planned=self._chart.horizon)
