"""How a monitor's observations are cut into steps for its chart. They fall at fixed places."""

from collections.abc import Iterator, Sequence

import numpy as np

from calwatch.charts.life_cycle import LifeCycle
from calwatch.charts.timed_life_cycle import TimedLifeCycle
from calwatch.config import ChartSettings, MonitorConfig
from calwatch.episodes.episode import Episodes
from calwatch.events.times import batch_end, micros
from calwatch.monitoring.encoding import sample_size
from calwatch.monitoring.observations import Observations

# Unpacked covariates take much memory.
_UNPACKED_AT_ONCE = 50_000


class Steps:
    """The first step settles the encoding. Later ones are the life cycle's strides, or batches of time."""

    def __init__(self, config: MonitorConfig) -> None:
        self._first, self._length = sample_size(config), micros(config.batch_length)

    def begin(self, settings: ChartSettings) -> LifeCycle:
        return TimedLifeCycle(settings, self._length) if self._length else LifeCycle(settings)

    def calls(self, episodes: Episodes) -> Iterator[Episodes]:
        """Under continuous follow-up, each batch alone."""
        start = 0
        while start < len(episodes):
            end = len(episodes)
            if self._length:
                end = int(episodes.time.searchsorted(self.end_of(episodes.time[start]), "right"))
            yield episodes[start:end]
            start = end

    def end_of(self, time: int | np.int64) -> int:
        """The time that a point has if its last observation has this one."""
        return batch_end(int(time), self._length) if self._length else int(time)

    def room(self, held: Sequence[Observations], is_settled: bool) -> int | None:
        """How many to take. They end where the encoding is settled, which changes what is usable."""
        if self._length:
            return None
        return _UNPACKED_AT_ONCE if is_settled else self._first - sum(map(len, held))

    def next(self, held: Sequence[Observations], cycle: LifeCycle | None) -> int:
        """How many of the held observations make up the next step, or 0 if they fall short of it."""
        if not self._length:
            stride = cycle.stride if cycle else self._first
            return stride if sum(map(len, held)) >= stride else 0
        if not len(held[0]):
            return 0
        end = self.end_of(held[0].time[0]) + (0 if cycle else self._first - 1) * self._length
        if self.end_of(held[-1].time[-1]) < end:
            return 0
        return sum(int(part.time.searchsorted(end, "right")) for part in held)
