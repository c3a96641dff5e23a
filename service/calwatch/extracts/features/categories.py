"""Decides which categories of the features in some files may be spelled out.

A column with an innocent header may hold names or ids. So, as in the service, the facts know a category only
by its cell, and its text is put back once several patients have had it.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import UNNAMED, Facts
from calwatch.events.features.cells import are_categories
from calwatch.feeds.patients.shared_texts import FEWEST_PATIENTS

# Most categories have had several patients within so many rows, and are spared the rest of the part.
_FIRST_ROWS = 1_000

_Pairs = NDArray[np.uint64]
"""Two columns: a category's cell, and a patient who has had it."""


class CategoryTexts:
    """Takes the texts of categories out of facts. What it gives back depends on no order and no cut."""

    def __init__(self) -> None:
        self._texts: dict[int, str] = {}
        self._shared: set[int] = set()
        """The cells that several patients have had within one part."""
        self._doubtful: list[_Pairs] = [np.empty((0, 2), np.uint64)]
        """The patients of the other cells."""

    def taken_from(self, facts: Facts) -> Facts:
        """Note the categories of one part of the files. Returns its facts without their texts."""
        spellings = facts.features.spellings
        if not spellings:
            return facts
        for cell, text in spellings.items():
            self._texts[cell] = min(text, self._texts.get(cell, text))
        for rows in (slice(_FIRST_ROWS), slice(_FIRST_ROWS, None)):
            if doubtful := spellings.keys() - self._shared:
                self._note_patients(facts[rows], doubtful)
        return replace(facts, features=facts.features.spelled({}))

    def shared(self) -> dict[int, str]:
        """Return the texts that several patients have had, by their cells."""
        cells = self._shared.union(_with_several_patients(np.concatenate(self._doubtful)))
        return {cell: self._texts[cell] for cell in sorted(cells) if cell in self._texts}

    def _note_patients(self, facts: Facts, doubtful: set[int]) -> None:
        # A correction that no monitor names is filed under its event, which would pass for another patient.
        is_counted = are_categories(facts.features.cells) & (facts.code != UNNAMED)[:, np.newaxis]
        cells = facts.features.cells[is_counted]
        patients = np.broadcast_to(facts.patient[:, np.newaxis], is_counted.shape)[is_counted]
        is_doubtful = np.isin(cells, list(doubtful))
        pairs = _distinct(np.column_stack([cells[is_doubtful], patients[is_doubtful]]))
        shared = _with_several_patients(pairs)
        self._shared.update(shared)
        self._doubtful.append(pairs[~np.isin(pairs[:, 0], np.array(shared, np.uint64))])


def _distinct(pairs: _Pairs) -> _Pairs:
    pairs = pairs[np.lexsort(pairs.T)]
    is_new = np.ones(len(pairs), bool)
    is_new[1:] = (pairs[1:] != pairs[:-1]).any(axis=1)
    return pairs[is_new]


def _with_several_patients(pairs: _Pairs) -> list[int]:
    cells, patients = np.unique(_distinct(pairs)[:, 0], return_counts=True)
    shared: list[int] = cells[patients >= FEWEST_PATIENTS].tolist()
    return shared
