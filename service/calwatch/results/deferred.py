"""The features of many results, which are unpacked or copied only if somebody looks at them.

The service joins and slices years of results many times a day, for figures that read no feature.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.events.features import FeatureTable
from calwatch.events.features.cells import BLANK, Cells
from calwatch.events.features.screening import MOST_FEATURES
from calwatch.results.feature_blocks import PackedFeatures

Source = FeatureTable | PackedFeatures

MOST_KEPT = 2 * MOST_FEATURES
"""The most features in one table of results. It leaves room for a model's inputs to be wholly replaced."""

# A table with fewer rows is quick to copy.
_FEWEST_ROWS_TO_DEFER = 4_096


class DeferredFeatures(FeatureTable):
    """A `FeatureTable` that only notes which rows are selected, until any of its fields is read.

    It may lack a feature that is blank in all its rows, even if the table that they came from had it.
    """

    _sources: tuple[Source, ...] = ()
    """The tables that it is drawn from, end to end. One that was made from cells has none."""
    _rows: NDArray[np.intp] | None = None
    """Its rows' numbers among theirs, or None for all of them in order."""
    _given_spellings: Mapping[int, str] | None = None
    """What it has in place of their spellings."""

    @classmethod
    def drawn_from(
        cls,
        sources: Sequence[Source],
        rows: NDArray[np.intp] | None = None,
        spellings: Mapping[int, str] | None = None,
    ) -> Self:
        """Stand for some rows of one or more tables."""
        deferred = object.__new__(cls)
        vars(deferred).update(_sources=tuple(sources), _rows=rows, _given_spellings=spellings)
        return deferred

    @cached_property
    def keys(self) -> tuple[str, ...]:
        return self._table.keys

    @cached_property
    def cells(self) -> Cells:
        return self._table.cells

    @cached_property
    def spellings(self) -> Mapping[int, str]:
        return self._table.spellings if self._given_spellings is None else self._given_spellings

    def __len__(self) -> int:
        if not self._sources:
            return len(self.cells)
        return sum(map(len, self._sources)) if self._rows is None else len(self._rows)

    def __getitem__(self, rows: NDArray[Any] | slice) -> Self:
        if not self.is_deferred:
            return super().__getitem__(rows)
        return self.drawn_from(self._sources, self._row_numbers[rows], self._given_spellings)

    def spelled(self, spellings: Mapping[int, str]) -> Self:
        if not self.is_deferred:
            return super().spelled(spellings)
        return self.drawn_from(self._sources, self._rows, spellings)

    @property
    def is_deferred(self) -> bool:
        """Whether its cells have yet to be gathered."""
        return bool(self._sources) and "_table" not in vars(self)

    def parts(self) -> tuple[Source, ...]:
        """Return tables that make up this one, end to end. Joining those keeps tables from nesting deeply."""
        is_whole = self.is_deferred and self._rows is None and self._given_spellings is None
        return self._sources if is_whole else (self,)

    @cached_property
    def _row_numbers(self) -> NDArray[np.intp]:
        return np.arange(len(self)) if self._rows is None else self._rows

    @cached_property
    def _table(self) -> FeatureTable:
        """Gather the cells, from only those sources that have some of the rows."""
        if self._rows is None:
            return _joined_now(list(map(_unpacked, self._sources)))
        order = np.argsort(self._rows, kind="stable")
        rows = self._rows[order]
        starts = np.cumsum([0, *map(len, self._sources)])
        rows_by_source = np.split(rows, rows.searchsorted(starts[1:-1]))
        tables = [
            _unpacked(source)[their_rows - start]
            for source, start, their_rows in zip(self._sources, starts, rows_by_source, strict=False)
            if len(their_rows)
        ]
        table = _joined_now(tables)
        return table if np.array_equal(rows, self._rows) else table[np.argsort(order)]


def selected_features(features: FeatureTable, rows: NDArray[Any] | slice) -> FeatureTable:
    """Select rows, and put off copying those of a large table."""
    if _is_deferred(features) or not _is_large(features):
        return features[rows]
    return features[rows] if isinstance(rows, slice) else DeferredFeatures.drawn_from([features])[rows]


def joined_features(tables: Sequence[FeatureTable]) -> FeatureTable:
    """Join one or more tables end to end. None of them is unpacked, and large ones are not copied."""
    if not any(_is_deferred(table) or _is_large(table) for table in tables):
        return _joined_now(tables)
    parts = (table.parts() if isinstance(table, DeferredFeatures) else [table] for table in tables)
    return DeferredFeatures.drawn_from([source for sources in parts for source in sources])


def bounded(tables: Sequence[FeatureTable]) -> Sequence[FeatureTable]:
    """If some tables have over `MOST_KEPT` features between them, leave out those with the fewest values.

    Under `features: all`, a feed whose keys are ever new would otherwise widen the results without end.
    """
    if len({key for table in tables for key in table.keys}) <= MOST_KEPT:
        return tables
    values = Counter[str]()
    for table in tables:
        values.update(dict(zip(table.keys, (table.cells != BLANK).sum(axis=0).tolist(), strict=True)))
    kept = set(sorted(values, key=lambda key: (-values[key], key))[:MOST_KEPT])
    return [table.with_keys(kept.intersection(table.keys)) for table in tables]


def _is_deferred(features: FeatureTable) -> bool:
    return isinstance(features, DeferredFeatures) and features.is_deferred


def _is_large(features: FeatureTable) -> bool:
    return bool(features.keys) and len(features) >= _FEWEST_ROWS_TO_DEFER


def _unpacked(source: Source) -> FeatureTable:
    return source.unpacked() if isinstance(source, PackedFeatures) else source


def _joined_now(tables: Sequence[FeatureTable]) -> FeatureTable:
    return tables[0] if len(tables) == 1 else FeatureTable.concat(bounded(tables))
