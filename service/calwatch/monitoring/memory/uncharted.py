"""The latest episodes that the chart does not take, so that a monitor knows of everybody."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.config import MonitorConfig
from calwatch.episodes.episode import Episodes
from calwatch.events.times import LONG_AGO, micros
from calwatch.monitoring.observations import Observations, covariate_keys

_MOST_ROWS, _MOST_PARTS = 100_000, 256


@dataclass(frozen=True)
class Fated(Observations):
    fate: NDArray[np.uint8]

    @classmethod
    def with_fates(cls, rows: Observations, fate: NDArray[np.uint8] | int) -> Self:
        return cls(**vars(rows), fate=np.full(len(rows), fate, np.uint8))


class Uncharted:
    """Episodes of every other fate than `monitored`, and under continuous follow-up each first window.

    They reach as far back as the monitored ones do. `state` takes the latest time that those have forgotten.
    """

    def __init__(self, config: MonitorConfig, kept: Fated | None = None, forgotten: int = LONG_AGO) -> None:
        self._keys, self._forgotten = covariate_keys(config), forgotten
        self._longer = micros(config.outcome.window) if config.batch_length else 0
        self._parts, self._added = [kept or Fated.with_fates(Observations.none(config), 0)], 0

    def extend(self, episodes: Episodes, among: NDArray[np.bool_]) -> None:
        if len(rows := np.flatnonzero(among)):
            self._parts.append(
                Fated.with_fates(Observations.of(episodes, rows, self._keys), episodes.fate[rows])
            )
            self._added += len(rows)

    @property
    def is_piling_up(self) -> bool:
        return len(self._parts) > _MOST_PARTS or self._added > _MOST_ROWS

    def state(self, monitored_forgotten: int) -> tuple[Fated, int]:
        """What is kept, and the latest time among what is not."""
        table = Fated.concat(self._parts) if self._parts[1:] else self._parts[0]
        if self._longer and self._parts[1:]:
            table = table[np.argsort(table.time, kind="stable")]
        too_old = int(table.time.searchsorted(monitored_forgotten - self._longer, "right"))
        if (excess := max(too_old, len(table) - _MOST_ROWS)) > 0:
            self._forgotten = max(self._forgotten, int(table.time[:excess].max()))
            # A copy, since a slice would hold on to all the rest.
            table = Fated.concat([table[excess:]])
        self._parts, self._added = [table], 0
        return table, self._forgotten
