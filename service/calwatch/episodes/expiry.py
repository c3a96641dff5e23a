"""The facts that one round of pruning deletes, as each kind of follow-up needs to see them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts, among, distinct
from calwatch.episodes.versions import in_force
from calwatch.events.columns import Columns
from calwatch.events.times import NEVER


@dataclass(frozen=True)
class UnreadScores(Columns):
    """Says which patients have recent scores of which models, where the scores themselves were not read."""

    patient: NDArray[np.uint64]
    model: NDArray[np.uint64]


NO_UNREAD_SCORES = UnreadScores(np.zeros(0, np.uint64), np.zeros(0, np.uint64))


@dataclass(frozen=True)
class Expiry:
    """Some patients' standing facts, of which those marked in `is_expired` are about to be deleted."""

    facts: Facts
    is_expired: NDArray[np.bool_]
    unread: UnreadScores

    def patients_losing(self, codes: set[int], through: int = NEVER) -> NDArray[np.uint64]:
        """The patients who lose a fact with one of these codes, and a time up to `through`."""
        is_lost = self.is_expired & self.facts.with_code(codes)
        return self.facts.patient[is_lost & (self.facts.time <= through)]

    def patients_still_scored(self, model: int) -> NDArray[np.uint64]:
        """The patients who keep a score of this model."""
        read = self.facts.patient[~self.is_expired & (self.facts.code == model)]
        return np.append(read, self.unread.patient[self.unread.model == model])

    @cached_property
    def of_remaining_patients(self) -> Facts:
        """The facts in force, expired or not, of the patients who keep any fact."""
        return in_force(self.facts[self._is_of_remaining_patient])

    @cached_property
    def codes_lost_by_remaining_patients(self) -> set[int]:
        """The codes of the facts that expire while their patient keeps others."""
        return set(distinct(self.facts.code[self.is_expired & self._is_of_remaining_patient]).tolist())

    @cached_property
    def _is_of_remaining_patient(self) -> NDArray[np.bool_]:
        remaining = np.append(self.facts.patient[~self.is_expired], self.unread.patient)
        return among(self.facts.patient, remaining)
