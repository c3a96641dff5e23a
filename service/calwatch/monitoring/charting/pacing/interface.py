"""What a running monitor asks that depends on its kind of chart.

A period chart counts episodes (`counted.py`) or batches of time (`timed.py`). The calendar chart
(`calendar.py`) is paced in one way under both kinds of follow-up.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.chart import chart_names
from calwatch.charts.life import ChartLife
from calwatch.config import MonitorConfig
from calwatch.events.status import Stage
from calwatch.events.times import DAY
from calwatch.monitoring.encoding import Encoding
from calwatch.monitoring.memory.recent import Recent, RecentRows
from calwatch.monitoring.observations import Observations
from calwatch.storage import Arrays, Header

UNPACKED_AT_ONCE = 50_000
"""Unpacked covariates take much memory, so no more episodes than this are unpacked in one go."""


class Pacing(ABC):
    """Cuts one monitor's rows into steps, and says how far they have come. It keeps no state.

    Steps fall at fixed places, so that nothing depends on how rows were split into calls.
    """

    chart_names: tuple[str, ...]
    """The charts that get a point after each batch."""
    points_in_period: int
    """The most points that a period has, where that is known beforehand, and otherwise 0."""
    piece: int
    """Whoever wants to stop soon after some step gives a monitor so many episodes at a time."""
    most_uncharted: int
    """How many of the closed episodes that the chart does not take are remembered at most."""

    @abstractmethod
    def rows_to_unpack(
        self, offered: NDArray[np.int64], pending: Sequence[Observations], *, is_settled: bool
    ) -> int:
        """Say how many rows to unpack next, given the times of those `offered` and those that are `pending`.

        Until the encoding is settled they must not pass the first step, since it changes which are usable.
        """

    @abstractmethod
    def next_step(self, pending: Sequence[Observations], cycle: ChartLife | None, through: int) -> int:
        """Say how many of the pending rows make up the next step, or 0 if they fall short of it.

        With no life cycle yet, that is the first step, which settles the encoding. No further row can come
        up to the time `through`.
        """

    @abstractmethod
    def begin(self, first: Observations) -> tuple[Encoding, ChartLife]:
        """Settle the encoding on the first step, and begin a chart's life under it."""

    @abstractmethod
    def load_cycle(self, header: Header, arrays: Arrays) -> ChartLife:
        """Carry on with a chart's life from what its `save` returned."""

    @abstractmethod
    def recent(self, kept: RecentRows) -> Recent:
        """Make the memory of monitored rows, starting with those that are `kept`."""

    @abstractmethod
    def stages(
        self, cycle: ChartLife | None, pending: Sequence[Observations], *, follows_quiet_period: bool
    ) -> tuple[Stage, Stage]:
        """Say how far the baseline has come, and how far the period after it."""


class PeriodPacing(Pacing):
    """What the two ways of pacing a period chart share."""

    most_uncharted = 100_000

    def __init__(self, config: MonitorConfig) -> None:
        self._config = config
        self._chart = config.counted_chart
        self.chart_names = chart_names(self._chart)
        self.points_in_period = len(self.chart_names) * -(-self._chart.horizon // self._chart.batch)

    def _planned_baseline(self, follows_quiet_period: bool) -> int:
        """Return the planned size of the baseline. A quiet period is the baseline of the next."""
        return self._chart.horizon if follows_quiet_period else self._chart.baseline


def episodes_by_stage(cycle: ChartLife | None, pending: Sequence[Observations]) -> tuple[int, int]:
    """Count the episodes of the baseline and those of the period after it, the pending ones included."""
    waiting = sum(rows.episode_count for rows in pending)
    if cycle is None:
        return waiting, 0
    in_baseline = cycle.baseline_sums().episodes
    if cycle.baseline is None:
        return in_baseline + waiting, 0
    return in_baseline, cycle.period_sums().episodes + waiting


def timed_stage(episodes: int, elapsed: int, planned: int) -> Stage:
    """Describe a stage in days, given two spans of time in microseconds.

    Its planned episodes are those that it will have at the rate so far.
    """
    return Stage(
        episodes=episodes,
        planned=round(episodes * planned / elapsed) if elapsed else 0,
        days=elapsed / DAY,
        planned_days=planned / DAY,
    )
