"""Decides which categories of a model's features may be spelled out in Redis."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import UNNAMED, Facts
from calwatch.events.features.cells import Cells, are_categories
from calwatch.events.inputs import match_key
from calwatch.feeds.patients.shared_texts import SharedTexts
from calwatch.stream.store.batches import Vocabulary
from calwatch.stream.store.features.numbering import MOST_KEYS
from calwatch.stream.store.features.spellings import MOST_SPELLINGS, add_spellings


class SharedCategories:
    """Follows each feature's categories through one worker's batches.

    Records come a few at a time, so no batch shows that a column holds names or ids. A category's text is
    therefore held back until several patients have had it.
    """

    def __init__(self) -> None:
        self._features: defaultdict[str, _OneFeature] = defaultdict(_OneFeature)

    def note(self, facts: Facts) -> Vocabulary:
        """Count the patients of a batch's categories. Returns the texts among them that may be stored."""
        features = facts.features
        if not features.spellings:
            return {}
        if len(self._features) > MOST_KEYS:
            self._features.clear()
        # A correction that no monitor names is filed under its event, which would pass for another patient.
        is_counted = are_categories(features.cells) & (facts.code != UNNAMED)[:, np.newaxis]
        vocabulary = {}
        for place in np.flatnonzero(is_counted.any(axis=0)).tolist():
            key = features.keys[place]
            rows = is_counted[:, place]
            cells = features.cells[rows, place]
            if texts := self._features[key].note(cells, facts.patient[rows], features.spellings):
                vocabulary[key] = texts
        return vocabulary


class _OneFeature:
    def __init__(self) -> None:
        self._doubtful = SharedTexts()
        self._shared: dict[int, str] = {}
        """By their cells, the texts that several patients have had."""

    def note(self, cells: Cells, patients: NDArray[np.uint64], spellings: Mapping[int, str]) -> list[str]:
        """Count the patient of each cell, and return the shared texts among these cells."""
        texts = {cell: spellings[cell] for cell in np.unique(cells).tolist() if cell in spellings}
        doubtful = {cell: match_key(text) for cell, text in texts.items() if cell not in self._shared}
        if doubtful and len(self._shared) < MOST_SPELLINGS:
            self._doubtful.forget_if_full()
            rows = np.isin(cells, list(doubtful))
            self._doubtful.note(map(doubtful.__getitem__, cells[rows].tolist()), patients[rows].tolist())
        shared = [cell for cell in texts if cell not in doubtful or self._doubtful.is_shared(doubtful[cell])]
        add_spellings(self._shared, (texts[cell] for cell in shared))
        return [self._shared[cell] for cell in shared if cell in self._shared]
