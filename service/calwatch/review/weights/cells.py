"""Sets of like episodes, and the raking that makes the seen ones in each stand for the hidden ones.

Raking is that of Deming and Stephan (1940). Applied to the odds of being hidden, it fits a logistic model of
treatment under which the weights add up exactly in every margin (Tan, 2020).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.review.periods import Months
from calwatch.review.tallies import Mask, Places, crossed, over, renumbered, totals

LEAST_SEEN_SHARE = 0.05
"""Where a smaller share than this is seen, the seen cannot stand for the rest."""

# On each side of the threshold the first score has this many bins, and this many to a unit of log odds.
_BINS_A_SIDE = 15
_BINS_A_UNIT = 3
_BINS = 2 * _BINS_A_SIDE
# Bins are joined until they hold this many seen episodes. None of those stands for more than so many others.
_FEWEST_SEEN = 30
_HIGHEST_ODDS = 50
_SWEEPS = 4
# A random hold-out speaks for a month or a group once this many of it are seen there.
_FEWEST_HELD_OUT = 3


@dataclass(frozen=True)
class LikeEpisodes:
    """Cells of episodes that share their month, version, groups, covariates' classes and bin of first score.

    A **stratum** is one version in one calendar quarter. Weights rest on their own stratum alone. All the
    fields but `cell` have an entry for each cell.
    """

    cell: Places
    """The cell of each episode."""
    stratum: Places
    version: Places
    month: Places
    """A number for each month of each stratum."""
    score_bin: Places
    covariates: list[Places]
    groups: list[Places]

    @classmethod
    def of(
        cls,
        months: Months,
        version: Places,
        above_threshold: Floats,
        is_high: Mask,
        covariates: Sequence[Places],
        groups: Sequence[Places],
    ) -> Self:
        """Sort episodes into cells, given the log odds by which each first score is above the threshold.

        `is_high` says whether it reaches the threshold, so that no rounding can move it across.
        """
        distance = (np.abs(above_threshold) * _BINS_A_UNIT).astype(np.intp).clip(max=_BINS_A_SIDE - 1)
        score_bin = distance + _BINS_A_SIDE * is_high
        cell, examples = crossed([months.places, version, *covariates, *groups, score_bin])
        month = months.places[examples]
        return cls(
            cell=cell,
            stratum=crossed([months.periods("quarter")[month], version[examples]])[0],
            version=version[examples],
            month=crossed([month, version[examples]])[0],
            score_bin=score_bin[examples],
            covariates=[classes[examples] for classes in covariates],
            groups=[places[examples] for places in groups],
        )

    def count(self, values: Floats | Mask) -> Floats:
        """Add up a value of the episodes in each cell."""
        return totals(self.cell, values, len(self.stratum))

    def untouched(self, hidden: Floats) -> Mask:
        """Mark the cells of any month, or any group in a month, in which no episode was hidden.

        They take no part in the weights. So a row of the review in which nobody was treated is a plain count.
        """
        is_untouched = np.zeros(len(hidden), np.bool_)
        for part in (self.month, *(crossed([self.month, places])[0] for places in self.groups)):
            is_untouched |= totals(part, hidden)[part] == 0
        return is_untouched

    def blind(self, seen: Floats, hidden: Floats) -> Mask:
        """Mark the cells where almost nobody is seen: at their score, or on their side of the threshold in
        one of their groups or classes.
        """
        side = self.score_bin // _BINS_A_SIDE
        parts = [
            self.stratum * _BINS + self.score_bin,
            *(2 * parent + side for parent in self._parents()[1:]),
        ]
        is_blind = np.zeros(len(seen), np.bool_)
        for part in parts:
            is_blind |= (totals(part, seen) < LEAST_SEEN_SHARE * totals(part, seen + hidden))[part]
        return is_blind

    def filled(self, seen: Floats, hidden: Floats) -> Mask:
        """Mark the cells for which a random hold-out can speak, given the counts of its own episodes.

        However small its share, it is like the rest. So it need only be mostly seen itself.
        """
        is_filled = ~self.blind(seen, hidden)
        for parent in self._parents():
            part = 2 * parent + self.score_bin // _BINS_A_SIDE
            is_filled &= (totals(part, seen) >= _FEWEST_HELD_OUT)[part]
        return is_filled

    def margins(self, support: Floats, least: int, *, by_side: bool) -> list[Places]:
        """Divide the cells in several ways: each stratum, month, class and group by the first score.

        Neighbouring bins are joined until they hold the `least` support, so a small group has wider ones.
        With `by_side`, none reaches across the threshold.
        """
        if by_side:
            side, place = np.divmod(self.score_bin, _BINS_A_SIDE)
            return [_joined(2 * parent + side, place, support, least) for parent in self._parents()]
        is_high = self.score_bin >= _BINS_A_SIDE
        place = np.where(is_high, self.score_bin, _BINS_A_SIDE - 1 - self.score_bin)
        return [_joined(parent, place, support, least) for parent in self._parents()]

    def _parents(self) -> list[Places]:
        """List the ways to divide a stratum. Groups come last, since raking meets the last margin best."""
        within = [crossed([self.stratum, places])[0] for places in (*self.covariates, *self.groups)]
        return [self.stratum, self.month, *within]


def raked(offered: Floats, wanted: Floats, margins: Sequence[Places]) -> Floats:
    """Find a factor for each cell, with which `offered` adds up to `wanted` in each part of each margin."""
    factor = np.ones(len(offered))
    goals = [totals(margin, wanted) for margin in margins]
    for _ in range(_SWEEPS):
        for margin, goal in zip(margins, goals, strict=True):
            factor *= over(goal, totals(margin, offered * factor), 1)[margin]
    return factor


def _joined(parent: Places, place: Places, support: Floats, least: int) -> Places:
    """Number the runs of neighbouring places within each parent, where a run holds the `least` support."""
    parents, parent = renumbered(parent)
    width = int(place.max()) + 1
    table = totals(parent * width + place, support, len(parents) * width).reshape(-1, width)
    runs = np.zeros(table.shape, np.intp)
    in_run = table[:, 0].copy()
    left = table.sum(axis=1) - in_run
    for column in range(1, width):
        starts_a_run = (in_run >= least) & (left >= least)
        runs[:, column] = np.where(starts_a_run, column, runs[:, column - 1])
        in_run = np.where(starts_a_run, 0, in_run) + table[:, column]
        left -= table[:, column]
    return parent * width + runs[parent, place]


def chance_of(cells: LikeEpisodes, marked: Floats, everybody: Floats, support: Floats) -> Floats:
    """Estimate the share of each cell that is marked, from counts. Bins are joined by their `support`."""
    return raked(everybody, marked, cells.margins(support, _FEWEST_SEEN, by_side=True)).clip(max=1)


def odds_of_hiding(
    cells: LikeEpisodes, seen: Floats, hidden: Floats, is_filled: Mask | None = None
) -> tuple[Floats, Mask]:
    """For a choice made once, return how many hidden episodes each seen one of a cell stands for.

    Also returns which cells are blind. Nobody stands for the hidden episodes of those. A cell that
    `is_filled` by a random hold-out is not blind, and its odds may be as high as a small arm makes them.
    """
    is_blind = cells.blind(seen, hidden)
    highest: float | Floats = _HIGHEST_ODDS
    if is_filled is not None:
        is_blind &= ~is_filled
        highest = np.where(is_filled, np.inf, _HIGHEST_ODDS)
    takes_part = ~(is_blind | cells.untouched(hidden))
    offered = seen * takes_part
    odds = raked(offered, hidden * takes_part, cells.margins(offered, _FEWEST_SEEN, by_side=True))
    return odds.clip(max=highest) * takes_part, is_blind
