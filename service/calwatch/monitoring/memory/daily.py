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
_KEPT_DAYS, _FEWEST_WITH_NO_HABIT, _RAREST_ELIGIBLE = 730, 100, 20


@dataclass
class DailyFates:
    days: Counts = field(default_factory=lambda: np.empty(0, np.int64))
    """Those that have episodes, in order. The first stands for all earlier ones too."""
    counts: Counts = field(default_factory=lambda: np.empty((0, _WIDTH), np.int64))
    """A column for each fate's number."""

    def add(self, episodes: Episodes, sign: int = 1) -> None:
        # A gap has its own ticket.
        counted = (episodes.fate != Fate.open) & (episodes.fate != Fate.uncovered)
        own = episodes.time[counted] // DAY
        days = np.union1d(self.days, own)
        cells = days.searchsorted(own) * _WIDTH + episodes.fate[counted]
        counts = sign * np.bincount(cells, minlength=len(days) * _WIDTH).reshape(-1, _WIDTH)
        counts[days.searchsorted(self.days), : self.counts.shape[1]] += self.counts
        self.days, self.counts = days, counts

    def forget(self) -> None:
        if (excess := len(self.days) - _KEPT_DAYS) > 0:
            self.counts[excess] += self.counts[:excess].sum(axis=0)
            self.days, self.counts = self.days[excess:], self.counts[excess:]

    def treated(self, start: int, end: int) -> tuple[int, int]:
        """How many were treated from one day to before another, and among how many."""
        counts = self.counts[(self.days >= start) & (self.days < end)]
        return int(counts[:, Fate.treated].sum()), int(counts.sum())

    def nothing_charted(self) -> NothingCharted | None:
        """A warning if the share of episodes that is monitored has collapsed, or was never above 0."""
        monitored = self.counts[:, Fate.monitored]
        # A monitor of a rare kind of patient may have to wait long for its first.
        others = int(self.counts[:, Fate.ineligible : Fate.ineligible + 1].sum())
        fewest = _FEWEST_WITH_NO_HABIT + others - others // _RAREST_ELIGIBLE
        start = start_of_collapse(monitored, self.counts.sum(axis=1), fewest)
        if start is None:
            return None
        since = self.counts[start:].sum(axis=0)
        usual = self.counts[:start].sum(axis=0) / max(int(self.counts[:start].sum()), 1)
        fate = Fate((since / since.sum() - usual).argmax().item())
        return NothingCharted(since_day=int(self.days[start]), fate=fate.name, was_ever_charted=start > 0)
