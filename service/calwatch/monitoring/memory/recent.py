"""A monitor's latest observations, from which a restart in the past is charted."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from calwatch.errors import InputError
from calwatch.events.times import SECOND, format_time
from calwatch.monitoring.observations import Observations

# Joining tables costs as much as they are long, so small ones are left to pile up first.
MOST_PARTS = 256

Table = TypeVar("Table", bound=Observations)


def joined(parts: list[Table]) -> Table:
    """Join one or more tables, end to end. A single one is not copied."""
    return parts[0].concat(parts) if len(parts) > 1 else parts[0]


class RecentRows(NamedTuple):
    """What `Recent` holds."""

    rows: Observations
    forgotten: int
    """The latest time among the rows that are no longer kept."""


class Recent:
    """The latest monitored rows, as many as the kind of chart calls for. It lasts through restarts.

    It starts with what is `kept`. `excess` is given the times of all the rows, and says how many of the
    first are too old to keep. That is asked whenever they are read, and after `trim_after` new rows.
    """

    def __init__(self, kept: RecentRows, excess: Callable[[NDArray[np.int64]], int], trim_after: int) -> None:
        self._parts = [kept.rows]
        self._forgotten = kept.forgotten
        self._excess = excess
        self._trim_after = trim_after
        self._added = 0

    def extend(self, observations: Observations) -> None:
        self._parts.append(observations)
        self._added += len(observations)
        if len(self._parts) > MOST_PARTS or self._added > self._trim_after:
            self.state()

    def state(self) -> RecentRows:
        """Forget what is too old, and return the rest."""
        table = joined(self._parts)
        excess = self._excess(table.time) if len(table) else 0
        if excess > 0:
            self._forgotten = max(self._forgotten, int(table.time[:excess].max()))
            # A copy, since a slice would hold on to all the rest.
            table = table.concat([table[excess:]])
        self._parts = [table]
        self._added = 0
        return RecentRows(table, self._forgotten)

    def holds(self, episode: Observations) -> bool:
        """Say whether a row is kept that has the time, the score and the covariates of this one episode."""
        table = self.state().rows
        same_score = (table.risk == episode.risk) & (table.is_label == episode.is_label)
        table = table[(table.time == episode.time) & same_score]
        both_missing = np.isnan(table.numbers) & np.isnan(episode.numbers)
        same_values = ((table.numbers == episode.numbers) | both_missing) & (table.texts == episode.texts)
        return bool(same_values.all(axis=1).any())

    def since(self, time: int) -> Observations:
        """Return every observation from `time` on. Raises `InputError` if some of them are forgotten."""
        table, forgotten = self.state()
        if time <= forgotten:
            later = table.time[table.time > forgotten]
            earliest = int(later[0]) if len(later) else (forgotten // SECOND + 1) * SECOND
            raise InputError(
                f"cannot restart from {format_time(time)}, as the episodes of that time are no longer kept: "
                f"the earliest possible time is {format_time(earliest)}"
            )
        return table[table.time >= time]
