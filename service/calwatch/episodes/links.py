"""Ids that are one patient's, and encounters that are part of another.

A link is a fact. Its other pseudonym is text in place of its covariates.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts, among, code_number, mix
from calwatch.episodes.versions import standing
from calwatch.events.times import DAY

MERGE, PART_OF = code_number("links", "merge"), code_number("links", "part of")
PART_OF_LASTS = 180 * DAY
"""How long the service remembers, beyond other facts, what an encounter is part of."""

_DEEPEST = 8


def other_ends(links: Facts) -> NDArray[np.uint64]:
    return np.array(list(map(int, links.covariates)), np.uint64)


class Merges:
    """All the ids of one patient go under the lowest of their pseudonyms.

    That depends on no order, and puts the patient in the training share if any of the ids is.
    """

    def __init__(self, known: Mapping[int, int] | None = None) -> None:
        self._lower = dict(known or {})
        self.added: dict[int, int] = {}
        """For each pseudonym that `add` has merged, a lower one of the same patient."""

    def add(self, facts: Facts) -> None:
        merges = facts[facts.code == MERGE]
        for pair in zip(merges.patient.tolist(), other_ends(merges).tolist(), strict=True):
            low, high = sorted(map(self._lowest, pair))
            if low != high:
                self._lower[high] = self.added[high] = low

    def of(self, patients: NDArray[np.uint64]) -> NDArray[np.uint64]:
        merged, patients = among(patients, np.array(list(self._lower), np.uint64)), patients.copy()
        patients[merged] = list(map(self._lowest, patients[merged].tolist()))
        return patients

    def _lowest(self, patient: int) -> int:
        while patient in self._lower:
            patient = self._lower[patient]
        return patient


def relabelled(facts: Facts, merges: Merges, links: Facts) -> Facts:
    """The same rows, each under its patient's one pseudonym and its outermost encounter."""
    patient, encounter = merges.of(facts.patient), facts.encounter.copy()
    parts = links[links.code == PART_OF]
    inner = mix(merges.of(parts.patient), parts.encounter)
    # An encounter that is said to be part of two goes with the lower.
    outer = dict(sorted(zip(inner.tolist(), other_ends(parts).tolist(), strict=True), reverse=True))
    for _ in range(_DEEPEST if outer else 0):
        keys = mix(patient, encounter)
        if not (is_inner := among(keys, inner) & (facts.code != PART_OF)).any():
            break
        encounter[is_inner] = [outer[key] for key in keys[is_inner].tolist()]
    return replace(facts, patient=patient, encounter=encounter)


def settle(parts: Iterable[Facts]) -> tuple[Facts, Merges]:
    """Standing facts that are all at hand, with their links applied."""
    facts, merges = Facts.concat(list(parts)), Merges()
    if facts.with_code((MERGE, PART_OF)).any():
        merges.add(facts)
        facts = relabelled(facts[facts.code != MERGE], merges, facts)
        facts = facts[standing(facts)]
    return facts, merges
