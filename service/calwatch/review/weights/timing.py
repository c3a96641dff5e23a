"""When, within a fixed window, episodes are hidden.

An episode whose onset comes early had less time in which to be treated, so it must stand for fewer others.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.episodes.fates import Fate
from calwatch.results import Results
from calwatch.review.tallies import Mask, Places, crossed, over, totals
from calwatch.review.weights.cells import LikeEpisodes

# The window is cut into this many steps, after one for its very start. The early ones are the shortest.
_STEPS = 128
# Eager clinicians may also be quick ones, so timing is estimated apart between these odds of being hidden.
_ODDS_AT_EDGES = np.array([0.5, 2, 6])


@dataclass(frozen=True)
class HidingTimes:
    """The step of the window in which each episode was hidden or, if it was seen, ended."""

    step: Places
    is_seen: Mask
    is_hidden: Mask

    @classmethod
    def of(cls, rows: Results, is_seen: Mask, is_hidden: Mask, window_seconds: float) -> Self:
        """Find the steps. A fate that has no time of its own, such as `incomplete`, hides from the start."""
        is_timed = is_seen | (rows.fate == Fate.treated) | (rows.fate == Fate.censored)
        seconds = np.fmax(np.fmin(rows.to_treatment, rows.to_end), 0) * is_timed
        step = np.ceil(np.sqrt(seconds / max(window_seconds, 1)) * _STEPS).astype(np.intp).clip(max=_STEPS)
        step[is_seen & np.isnan(rows.to_end)] = _STEPS
        return cls(step, is_seen, is_hidden)

    def early_leavers(self) -> Places:
        """Return the numbers of the seen episodes that ended while others were still being hidden."""
        last = (self.step * self.is_hidden).max()
        return np.flatnonzero(self.is_seen & (self.step <= last)) if last else np.empty(0, np.intp)

    def share_passed(self, cells: LikeEpisodes, odds: Floats, asked: Places) -> Floats:
        """Of those like each episode `asked` who are ever hidden, return the share hidden by its end.

        It comes from the curve of Kaplan and Meier (1958). `odds` are each cell's rough odds of being hidden.
        """
        kind, examples = crossed([cells.stratum, _ODDS_AT_EDGES.searchsorted(odds)])
        width = _STEPS + 1
        keys = kind[cells.cell] * width + self.step
        hidden, ending = (
            totals(keys, mask, len(examples) * width).reshape(-1, width)
            for mask in (self.is_hidden, self.is_seen)
        )
        at_risk = (hidden + ending)[:, ::-1].cumsum(axis=1)[:, ::-1]
        # Those who end within a step count for half of it, but for all of the window's very start.
        at_risk[:, 1:] -= ending[:, 1:] / 2
        by_end = 1 - np.cumprod(1 - over(hidden, at_risk), axis=1)
        by_middle = by_end.copy()
        by_middle[:, 1:] = (by_end[:, 1:] + by_end[:, :-1]) / 2
        return over(by_middle, by_end[:, -1:], 1).ravel().take(keys[asked])

    def share_of_onsets_before(self, stratum: Places, cases: Floats, asked: Places) -> Floats:
        """Return the share of a stratum's weighted `cases` that had begun when each of `asked` was hidden."""
        width = _STEPS + 1
        keys = stratum * width + self.step
        table = totals(keys, cases, (int(stratum.max()) + 1) * width).reshape(-1, width)
        before = table.cumsum(axis=1) - table / 2
        before[:, 0] = 0
        return over(before, table.sum(axis=1, keepdims=True)).ravel().take(keys[asked])
