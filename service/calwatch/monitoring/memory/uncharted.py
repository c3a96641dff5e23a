"""The episodes that a chart does not take, kept so that `explain` knows them once their events are gone."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calwatch.monitoring.memory.recent import MOST_PARTS, joined
from calwatch.monitoring.observations import Observations, ObservedMoments


@dataclass(frozen=True)
class Fated(Observations):
    """Closed episodes, each with the number of its `Fate`."""

    fate: NDArray[np.uint8]


@dataclass(frozen=True)
class FatedMoments(ObservedMoments, Fated):
    """The last moments of closed episodes under continuous follow-up, each with the episode's fate."""


class Uncharted:
    """The latest closed episodes that were eligible but not monitored, such as the treated, in time order.

    It starts with those that are `kept`. They reach as far back as the monitored rows do, unless they are
    more than `most`.
    """

    def __init__(self, kept: Fated, most: int) -> None:
        self._most = most
        self._parts = [kept]
        self._added = 0

    def extend(self, episodes: Fated) -> None:
        self._parts.append(episodes)
        self._added += len(episodes)

    @property
    def is_piling_up(self) -> bool:
        """Whether so much has been added that `state` should be called, to bound the memory."""
        return len(self._parts) > MOST_PARTS or self._added > self._most

    def state(self, monitored_forgotten: int) -> Fated:
        """Forget what is too old, and return the rest.

        `monitored_forgotten` is the latest time among the monitored rows that have been forgotten.
        """
        table = joined(self._parts)
        excess = max(int(table.time.searchsorted(monitored_forgotten, "right")), len(table) - self._most)
        if excess:
            # A copy, since a slice would hold on to all the rest.
            table = table.concat([table[excess:]])
        self._parts = [table]
        self._added = 0
        return table
