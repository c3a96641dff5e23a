"""Closed episodes by day and fate, which show when they stop reaching the chart."""

from dataclasses import dataclass, field

import numpy as np

from calwatch.episodes.episode import Episodes
from calwatch.episodes.fates import Fate
from calwatch.events.times import DAY
from calwatch.feeds.stops.shares import start_of_collapse
from calwatch.findings.warnings import NothingCharted
from calwatch.monitoring.scores.history import Counts

_WIDTH = max(Fate) + 1
_KEPT_DAYS = 730
# A monitor that has never charted an episode is reported once it has closed this many.
_FEWEST_IF_NEVER_CHARTED = 100
# Towards that number, only one in so many ineligible episodes counts.
_RAREST_ELIGIBLE = 20


@dataclass
class DailyFates:
    """How many episodes had each fate on each of the latest days."""

    days: Counts = field(default_factory=lambda: np.empty(0, np.int64))
    """The days that have episodes, in order. The first stands for all earlier ones too."""
    counts: Counts = field(default_factory=lambda: np.empty((0, _WIDTH), np.int64))
    """A row for each of those days, and a column for each fate's number."""
    unknown_cohort: Counts = field(default_factory=lambda: np.empty(0, np.int64))
    """How many of each day's episodes lacked a column of the monitor's `where`."""

    def __post_init__(self) -> None:
        if not len(self.unknown_cohort):
            # Earlier releases did not count them.
            self.unknown_cohort = np.zeros(len(self.days), np.int64)

    def add(self, episodes: Episodes) -> None:
        """Count the closed episodes among these rows, each on the day of its time."""
        self._count(episodes, 1)

    def remove(self, episodes: Episodes) -> None:
        """Take back episodes that were added, so that they can be added again with another fate."""
        self._count(episodes, -1)

    def note_unknown_cohort(self, times: Counts) -> None:
        """Note that the episodes with these times, which have been added, may not be of the cohort."""
        self.unknown_cohort += np.bincount(self.days.searchsorted(times // DAY), minlength=len(self.days))

    def _count(self, episodes: Episodes, sign: int) -> None:
        # Episodes that are lost to a gap are left out, since a gap has its own ticket.
        counted = (episodes.fate != Fate.open.value) & (episodes.fate != Fate.uncovered.value)
        episode_days = episodes.time[counted] // DAY
        days = np.union1d(self.days, episode_days)
        cells = days.searchsorted(episode_days) * _WIDTH + episodes.fate[counted]
        counts = sign * np.bincount(cells, minlength=len(days) * _WIDTH).reshape(-1, _WIDTH)
        old_rows = days.searchsorted(self.days)
        counts[old_rows, : self.counts.shape[1]] += self.counts
        unknown_cohort = np.zeros(len(days), np.int64)
        unknown_cohort[old_rows] = self.unknown_cohort
        self.days = days
        self.counts = counts
        self.unknown_cohort = unknown_cohort

    def forget(self) -> None:
        """Add the oldest days into the first that is kept, so that their number stays bounded."""
        excess = len(self.days) - _KEPT_DAYS
        if excess > 0:
            self.counts[excess] += self.counts[:excess].sum(axis=0)
            self.unknown_cohort[excess] += self.unknown_cohort[:excess].sum()
            self.days = self.days[excess:]
            self.counts = self.counts[excess:]
            self.unknown_cohort = self.unknown_cohort[excess:]

    def treated(self, start: int, end: int) -> tuple[int, int]:
        """Count the treated episodes, and all episodes, from the day `start` to before the day `end`.

        Those of an unknown cohort are left out, since none of them can count as treated.
        """
        rows = (self.days >= start) & (self.days < end)
        counts = self.counts[rows]
        return int(counts[:, Fate.treated].sum()), int(counts.sum() - self.unknown_cohort[rows].sum())

    def nothing_charted(self) -> NothingCharted | None:
        """Return a warning if the share of episodes that is monitored has collapsed, or was never above 0."""
        monitored = self.counts[:, Fate.monitored]
        # A monitor of a rare kind of patient may have to wait long for its first.
        # The column is taken as a slice, since counts from an early release lack it.
        ineligible = int(self.counts[:, Fate.ineligible : Fate.ineligible + 1].sum())
        fewest = _FEWEST_IF_NEVER_CHARTED + ineligible - ineligible // _RAREST_ELIGIBLE
        start = start_of_collapse(monitored, self.counts.sum(axis=1), fewest)
        if start is None:
            return None
        since = self.counts[start:].sum(axis=0)
        usual = self.counts[:start].sum(axis=0) / max(int(self.counts[:start].sum()), 1)
        # The fate whose share has grown most is the likely cause.
        fate = Fate((since / since.sum() - usual).argmax().item())
        return NothingCharted(since_day=int(self.days[start]), fate=fate.name, was_ever_charted=start > 0)
