"""Finds the patient of a treatment or an outcome that names only its stay.

Such a fact is marked `by_stay`, and is filed under the stay's own pseudonym. Every other fact that names a
stay **claims** it for its patient. If just one patient claims a stay, its facts are put under that patient's
pseudonym, which does not change. If none does, or several do, they stay where no score can meet them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import UNNAMED, Facts, among, mix
from calwatch.episodes.links import Merges, PartOfLinks, merged_moves
from calwatch.episodes.timeline import Times, ends_a_run, starts_a_run
from calwatch.episodes.versions import AnyFacts, in_force
from calwatch.events.columns import Columns

Stays = NDArray[np.uint64]


@dataclass(frozen=True)
class Claims(Columns):
    """Each row says that a stay is a patient's."""

    stay: Stays
    patient: NDArray[np.uint64]
    time: Times
    """The time of the latest fact that says so."""

    @classmethod
    def none(cls) -> Self:
        """Make a table with no rows."""
        return cls(np.zeros(0, np.uint64), np.zeros(0, np.uint64), np.zeros(0, np.int64))

    @classmethod
    def of(cls, facts: Facts, shadow_codes: Sequence[int] = ()) -> Self:
        """Read the claims of some standing facts. One that is corrected or withdrawn claims nothing.

        Nor does a challenger's score, or it could change which outcomes a chart has.
        """
        facts = in_force(facts.only(~facts.by_stay & ~facts.with_code((UNNAMED, *shadow_codes))))
        links = PartOfLinks.of(facts)
        claims = cls(
            np.append(facts.encounter, links.part_of),
            np.append(facts.patient, links.patient),
            np.append(facts.time, links.time),
        )
        return claims.only(claims.stay != 0).once_each()

    @property
    def pairs(self) -> NDArray[np.uint64]:
        """A hash of each row's stay and patient."""
        return mix(self.stay, self.patient)

    def once_each(self) -> Self:
        """Keep the latest row of each stay and patient, in order of stay."""
        ordered = self[np.lexsort((self.time, self.patient, self.stay))]
        return ordered[ends_a_run(ordered.pairs)]

    def merged(self, merges: Merges) -> Self:
        """Put the claims under each patient's one pseudonym, and keep each of them once."""
        return replace(self, patient=merges.of(self.patient)).once_each()

    def relabelled(self, merges: Merges, links: Facts) -> Self:
        """Do as `merged` does. Where `links` move a visit to another patient, its claims go with it."""
        moves = merged_moves(links, merges)
        return replace(self, patient=moves.patients_of(merges.of(self.patient), self.stay)).once_each()


@dataclass(frozen=True)
class Owners(Columns):
    """Says for some stays under which pseudonym their facts go. It is in order of stay."""

    stay: Stays
    owner: NDArray[np.uint64]
    """The one patient who claims the stay, or else the stay itself."""
    is_shared: NDArray[np.bool_]
    """Several patients claim it."""

    @classmethod
    def of(cls, stays: Stays, claims: Claims) -> Self:
        """Decide on some stays, which are distinct and in order. `claims` come from `Claims.once_each`."""
        first = claims.stay.searchsorted(stays)
        claimants = claims.stay.searchsorted(stays, "right") - first
        owner = stays.copy()
        owner[claimants == 1] = claims.patient[first[claimants == 1]]
        return cls(stays, owner, claimants > 1)

    @classmethod
    def by(cls, claims: Claims) -> Self:
        """Decide on every stay that is claimed. `claims` come from `Claims.once_each`."""
        return cls.of(claims.stay[starts_a_run(claims.stay)], claims)

    @property
    def is_claimed(self) -> NDArray[np.bool_]:
        """Mark the stays that at least one patient claims."""
        claimed: NDArray[np.bool_] = self.is_shared | (self.owner != self.stay)
        return claimed

    def placed(self, facts: AnyFacts) -> AnyFacts:
        """Put the facts that name only one of these stays under its owner. Any other is left as it is."""
        rows = np.flatnonzero(facts.by_stay) if len(self) else ()
        if not len(rows):
            return facts
        stay = facts.encounter[rows]
        place = self.stay.searchsorted(stay).clip(max=len(self) - 1)
        patient = facts.patient.copy()
        patient[rows] = np.where(self.stay[place] == stay, self.owner[place], patient[rows])
        return replace(facts, patient=patient)

    def are_shared(self, stays: Stays) -> NDArray[np.bool_]:
        """Mark the stays that several patients claim."""
        return among(stays, self.stay[self.is_shared])


NO_OWNERS = Owners.by(Claims.none())
"""It decides on no stay."""
