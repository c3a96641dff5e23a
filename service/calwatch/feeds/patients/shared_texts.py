"""Tells the texts that several patients have had from those that may be the id of one."""

from collections.abc import Iterable

FEWEST_PATIENTS = 3
"""A text that this many patients have had is not the id of one of them."""
_MOST_TEXTS = 2_000
"""How many texts' patients are remembered. A column of ids would otherwise fill the memory."""


class SharedTexts:
    """Remembers the first few patients who had each text, to tell which texts cannot be patient ids."""

    def __init__(self) -> None:
        self._patients: dict[str, set[int]] = {}

    def note(self, texts: Iterable[str], patients: Iterable[int]) -> None:
        for text, patient in zip(texts, patients, strict=True):
            known = self._patients.setdefault(text, set())
            if len(known) < FEWEST_PATIENTS:
                known.add(patient)

    def is_shared(self, text: str) -> bool:
        return len(self._patients.get(text, ())) >= FEWEST_PATIENTS

    def forget_if_full(self) -> None:
        if len(self._patients) > _MOST_TEXTS:
            self._patients.clear()
