"""What the join needs to know of features: which of two scores says more, and which are a monitor's own."""

import zlib
from collections.abc import Set
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts, mix
from calwatch.episodes.results.descriptions import producer_hashes
from calwatch.events.features import FeatureTable
from calwatch.events.features.cells import BLANK
from calwatch.events.features.screening import are_unfit, is_no_category
from calwatch.results.deferred import bounded

Hashes = NDArray[np.uint64]

_FIRST_ROWS = 1_000


def feature_hashes(features: FeatureTable) -> Hashes:
    """Hash each row's values. Blanks have no part in it, so it is the same in any table, and 0 for none."""
    if not features.keys:
        return np.zeros(len(features), np.uint64)
    keys = np.array([zlib.crc32(key.encode(errors="replace")) << 32 for key in features.keys], np.uint64)
    of_cells = mix((features.cells | keys).ravel()).reshape(features.cells.shape)
    hashes: Hashes = of_cells.sum(axis=1, where=features.cells != BLANK)
    return hashes


def fullest_first(scores: Facts) -> tuple[Hashes, ...]:
    """Return keys that rank scores by their features and then their producers. The lowest says the most.

    They depend on no id and no order. There are none if the scores have nothing to be ranked by.
    """
    keys: tuple[Hashes, ...] = ()
    if scores.features.keys:
        blanks = (scores.features.cells == BLANK).sum(axis=1, dtype=np.uint64)
        keys = (blanks, feature_hashes(scores.features))
    producers = producer_hashes(scores.description)
    return (*keys, ~producers) if producers.any() else keys


def taken_by_all(features: FeatureTable, refused: Set[str], unscreened: Set[str]) -> FeatureTable:
    """Pick what a monitor with `features: all` keeps out of the features of all its model's monitors.

    What another monitor lists was read with no screening. `refused` has the keys of those whose names `all`
    would not take, and `unscreened` the keys of the others.
    """
    for key in unscreened & set(features.keys):
        features = _screened(features, key)
    # Most features have a value within the first rows, and then the rest need no look.
    has_values = (features.cells[:_FIRST_ROWS] != BLANK).any(axis=0).tolist()
    if not all(has_values):
        has_values = (features.cells != BLANK).any(axis=0).tolist()
    keys = {key for key, has_value in zip(features.keys, has_values, strict=True) if has_value}
    return bounded([features.with_keys(keys - refused)])[0]


def _screened(features: FeatureTable, key: str) -> FeatureTable:
    """Blank one feature's long numbers, and forget the text of its categories that may identify someone."""
    column = features.column(key)
    is_unfit = are_unfit(column)
    if is_unfit.any():
        features = replace(features, cells=features.cells.copy())
        features.cells[is_unfit, features.keys.index(key)] = BLANK
    # The cells stay, since the service joins without spellings and must make the same rows.
    used = features.spellings.keys() & np.unique(column).tolist()
    unfit = {cell for cell in used if is_no_category(features.spellings[cell])}
    return features.spelled({cell: text for cell, text in features.spellings.items() if cell not in unfit})
