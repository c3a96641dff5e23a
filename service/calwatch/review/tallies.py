"""Sums over many overlapping sets of episodes, at the cost of one pass over the episodes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from calwatch.charts.sample import Floats

Places = NDArray[np.intp]
Mask = NDArray[np.bool_]

# Keys below this are renumbered through a table, which is much quicker than sorting them.
_LARGEST_TABLE = 4_000_000


def renumbered(keys: Places) -> tuple[Places, Places]:
    """Return the distinct keys in order, and the place of each key among them. No key may be negative."""
    if not len(keys) or keys.max() > _LARGEST_TABLE:
        return np.unique(keys, return_inverse=True)
    is_used = np.zeros(keys.max() + 1, np.bool_)
    is_used[keys] = True
    return np.flatnonzero(is_used), (is_used.cumsum() - 1)[keys]


def crossed(columns: Iterable[Places]) -> tuple[Places, Places]:
    """Number the distinct combinations of one or more columns of small whole numbers.

    Returns the combination of each row, and for each combination a row that has it.
    """
    first, *others = columns
    keys = first.copy()
    size = int(keys.max(initial=0)) + 1
    for column in others:
        width = int(column.max(initial=0)) + 1
        if size * width > _LARGEST_TABLE:
            used, keys = renumbered(keys)
            size = len(used)
        keys *= width
        keys += column
        size *= width
    used, keys = renumbered(keys)
    examples = np.empty(len(used), np.intp)
    examples[keys] = np.arange(len(keys))
    return keys, examples


def totals(places: Places, values: Floats | Mask | None, count: int = 0) -> Floats:
    """Add up the values at each place, of which there are at least `count`. None counts the rows."""
    return np.bincount(places, values, count).astype(np.float64, copy=False)


def over(numerator: Floats, denominator: Floats, otherwise: float = 0) -> Floats:
    """Divide, with a given result wherever the denominator is not above 0."""
    shape = np.broadcast_shapes(numerator.shape, denominator.shape)
    result = np.full(shape, otherwise, np.float64)
    return np.divide(numerator, denominator, out=result, where=denominator > 0)


@dataclass(frozen=True)
class Tally:
    """Some sets of episodes. Each episode lies in one cell, and each set is made of whole cells."""

    cell: Places
    """The cell of each episode."""
    families: Sequence[Places]
    """Each gives, for every cell, the number of a set that holds it, or -1. Its sets cannot overlap."""
    size: int
    """The number of sets."""
    taken: Places | None = None
    """If only some episodes have a cell, their numbers."""

    @classmethod
    def of_one(cls, is_wanted: Mask) -> Self:
        """Make the single set of the episodes that a mask marks."""
        taken = np.flatnonzero(is_wanted)
        cell = np.zeros(len(taken), np.intp)
        return cls(cell, [np.zeros(1, np.intp)], 1, None if len(taken) == len(is_wanted) else taken)

    def among(self, is_wanted: Mask) -> Self:
        """Make the same sets, of only the episodes that a mask marks."""
        kept = np.flatnonzero(self.pick(is_wanted))
        if len(kept) == len(self.cell):
            return self
        return replace(self, cell=self.cell[kept], taken=kept if self.taken is None else self.taken[kept])

    def pick(self, values: NDArray[Any]) -> NDArray[Any]:
        """From a value for every episode, take those of the episodes that have a cell."""
        return values if self.taken is None else values[self.taken]

    def sums(self, columns: Iterable[Floats | Mask]) -> list[Floats]:
        """Add up each column in each set."""
        return [self._members @ totals(self.cell, self.pick(column), self._cells) for column in columns]

    def tables(
        self, places: NDArray[Any], width: int, columns: Iterable[Floats | Mask | None]
    ) -> list[Floats]:
        """Add up each column in each set, apart for each of `width` places. Returns `table[set, place]`."""
        keys = self.cell * width
        keys += self.pick(places)
        picked = (None if column is None else self.pick(column) for column in columns)
        by_cell = (totals(keys, column, self._cells * width) for column in picked)
        return [self._members @ table.reshape(self._cells, width) for table in by_cell]

    def least(self, values: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return the lowest value in each set. An empty set has the largest possible number."""
        by_cell = np.full(self._cells, np.iinfo(np.int64).max)
        np.minimum.at(by_cell, self.cell, self.pick(values))
        by_set = np.full(self.size + 1, np.iinfo(np.int64).max)
        for family in self.families:
            np.minimum.at(by_set, family, by_cell)
        return by_set[:-1]

    @property
    def _cells(self) -> int:
        return len(self.families[0])

    @cached_property
    def _members(self) -> Any:
        """A sparse matrix with a 1 wherever a set holds a cell."""
        sets = np.concatenate(self.families)
        cells = np.tile(np.arange(self._cells), len(self.families))
        is_in = sets >= 0
        return csr_array((np.ones(is_in.sum()), (sets[is_in], cells[is_in])), (self.size, self._cells))
