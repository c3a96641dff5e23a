"""Features of stored results, which are unpacked only if somebody looks at them.

The service joins and slices years of results many times a day, for figures that read no feature.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.events.features import FeatureTable
from calwatch.events.features.cells import Cells
from calwatch.results.feature_blocks import PackedFeatures

Source = FeatureTable | PackedFeatures


class DeferredFeatures(FeatureTable):
    """A `FeatureTable` that only notes which rows are selected, until any of its fields is read."""

    _sources: tuple[Source, ...] = ()
    """The tables that it is drawn from, end to end. One that was made from cells has none."""
    _rows: NDArray[np.intp] | None = None
    """Its rows' numbers among theirs, or None for all of them in order."""

    @classmethod
    def drawn_from(cls, sources: Sequence[Source], rows: NDArray[np.intp] | None = None) -> Self:
        """Stand for some rows of one or more tables."""
        deferred = object.__new__(cls)
        vars(deferred).update(_sources=tuple(sources), _rows=rows)
        return deferred

    @cached_property
    def keys(self) -> tuple[str, ...]:
        return self._table.keys

    @cached_property
    def cells(self) -> Cells:
        return self._table.cells

    @cached_property
    def spellings(self) -> Mapping[int, str]:
        return self._table.spellings

    def __len__(self) -> int:
        if not self._sources:
            return len(self.cells)
        return sum(map(len, self._sources)) if self._rows is None else len(self._rows)

    def __getitem__(self, rows: NDArray[Any] | slice) -> Self:
        if not self._is_deferred:
            return super().__getitem__(rows)
        return self.drawn_from(self._sources, self._row_numbers[rows])

    @property
    def _is_deferred(self) -> bool:
        return bool(self._sources) and "_table" not in vars(self)

    @cached_property
    def _row_numbers(self) -> NDArray[np.intp]:
        return np.arange(len(self)) if self._rows is None else self._rows

    @cached_property
    def _table(self) -> FeatureTable:
        tables = [part.unpacked() if isinstance(part, PackedFeatures) else part for part in self._sources]
        whole = tables[0] if len(tables) == 1 else FeatureTable.concat(tables)
        return whole if self._rows is None else whole[self._rows]


def joined_features(tables: Sequence[FeatureTable]) -> FeatureTable:
    """Join one or more tables end to end, and unpack none of them."""
    if not any(isinstance(table, DeferredFeatures) and table._is_deferred for table in tables):
        return FeatureTable.concat(tables)
    sources: list[Source] = []
    for table in tables:
        if isinstance(table, DeferredFeatures) and table._is_deferred and table._rows is None:
            sources += table._sources
        else:
            sources.append(table)
    return DeferredFeatures.drawn_from(sources)
