"""What a monitor remembers besides the rows that its chart takes, so that it knows of everybody."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.episode import MomentKind, Moments
from calwatch.monitoring.memory.recent import MOST_PARTS, Table, joined
from calwatch.monitoring.observations import Observations, ObservedMoments, unpack_covariates

# The most rows that are kept, in both tables together.
_MOST_ROWS = 100_000


@dataclass(frozen=True)
class Fated(Observations):
    """Closed episodes, each with the number of its `Fate`."""

    fate: NDArray[np.uint8]


@dataclass(frozen=True)
class FatedMoments(ObservedMoments, Fated):
    """The last moments of closed episodes under continuous follow-up, each with the episode's fate."""


@dataclass(frozen=True)
class FirstWindows(Observations):
    """Under continuous follow-up, the outcome window of each episode's first score, once it has ended.

    A row has that first score with its covariates, and as its outcome whether the onset came in the window.
    Its time is when the window ended, or when follow-up stopped inside it.
    """

    followed: NDArray[np.float32]
    """The share of the window for which the episode was followed."""
    last_risk: NDArray[np.float32]
    """The score that was in force at the end."""
    cut_short: NDArray[np.bool_]
    """Whether a treatment or a gap hides how the window would have ended."""

    @classmethod
    def among(cls, moments: Moments, keys: Sequence[str]) -> Self:
        """Take the first windows that end at any of these moments, and unpack the covariates in `keys`."""
        rows = np.flatnonzero(moments.is_of_kind(MomentKind.first_window))
        numbers, texts = unpack_covariates(moments.first_covariates[rows], keys)
        return cls(
            n=np.zeros(len(rows), np.int64),
            time=moments.time[rows],
            risk=moments.first_risk[rows],
            is_label=moments.is_label[rows],
            outcome=moments.first_window_had_onset[rows],
            numbers=numbers,
            texts=texts,
            patient=moments.patient[rows],
            marks=moments.marks[rows],
            followed=moments.since_opening[rows],
            last_risk=moments.risk[rows].astype(np.float32),
            cut_short=moments.first_window_cut_short[rows],
        )

    @classmethod
    def none(cls, keys: Sequence[str]) -> Self:
        return cls.among(Moments.none(), keys)


class UnchartedRows(NamedTuple):
    """What `Uncharted` holds. Both tables are in time order."""

    episodes: Fated
    """The closed episodes that were eligible but not monitored, such as the treated."""
    first_windows: FirstWindows
    """It has no rows under fixed follow-up."""
    forgotten: int
    """The latest time among the rows that are no longer kept."""

    def without_labels(self) -> "UnchartedRows":
        """Leave out the rows whose scores were sent as labels."""
        windows = self.first_windows
        return UnchartedRows(
            self.episodes[~self.episodes.is_label], windows[~windows.is_label], self.forgotten
        )


class Uncharted:
    """The latest episodes that the chart does not take, and the latest first windows.

    It starts with the rows `kept`. They reach as far back as the monitored rows do, and `further` than that
    by some microseconds, unless they are too many.
    """

    def __init__(self, kept: UnchartedRows, further: int) -> None:
        self._episodes = [kept.episodes]
        self._first_windows = [kept.first_windows]
        self._forgotten = kept.forgotten
        self._further = further
        self._added = 0

    def add_episodes(self, episodes: Fated) -> None:
        self._episodes.append(episodes)
        self._added += len(episodes)

    def add_first_windows(self, first_windows: FirstWindows) -> None:
        self._first_windows.append(first_windows)
        self._added += len(first_windows)

    @property
    def is_piling_up(self) -> bool:
        """Whether so much has been added that `state` should be called, to bound the memory."""
        return len(self._episodes) + len(self._first_windows) > MOST_PARTS or self._added > _MOST_ROWS

    def state(self, monitored_forgotten: int) -> UnchartedRows:
        """Forget what is too old, and return the rest.

        `monitored_forgotten` is the latest time among the monitored rows that have been forgotten.
        """
        episodes = joined(self._episodes)
        windows = joined(self._first_windows)
        too_old = monitored_forgotten - self._further
        old_episodes = int(episodes.time.searchsorted(too_old, "right"))
        old_windows = int(windows.time.searchsorted(too_old, "right"))
        excess = len(episodes) + len(windows) - _MOST_ROWS
        if excess > old_episodes + old_windows:
            # The oldest rows go, from whichever table. At one instant, a window is the older.
            rows_before = np.arange(len(windows)) + episodes.time.searchsorted(windows.time)
            old_windows = int(np.count_nonzero(rows_before < excess))
            old_episodes = excess - old_windows
        self._episodes = [self._without_first(episodes, old_episodes)]
        self._first_windows = [self._without_first(windows, old_windows)]
        self._added = 0
        return UnchartedRows(self._episodes[0], self._first_windows[0], self._forgotten)

    def _without_first(self, table: Table, count: int) -> Table:
        """Forget the first rows of a table, and return the rest."""
        if not count:
            return table
        self._forgotten = max(self._forgotten, int(table.time[:count].max()))
        # A copy, since a slice would hold on to all the rest.
        return table.concat([table[count:]])
