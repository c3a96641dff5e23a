"""Works out what some arrivals change about whose each stay is, before they are admitted.

A score may claim a stay whose doses are waiting. A correction may take a claim away, a second patient may
make the stay shared, and a merge may end that. Each moves held facts, as a link does.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from calwatch.episodes.facts import Facts, among, distinct, mix
from calwatch.episodes.links import MergeLinks, Merges, PartOfLinks
from calwatch.episodes.subjects.moved_visits import MovedVisits
from calwatch.episodes.subjects.stays import Claims, Owners, Stays
from calwatch.episodes.versions import standing
from calwatch.events.times import DAY
from calwatch.feeds.patients.listed import CodeIndex
from calwatch.feeds.patients.stays import count_placements
from calwatch.stream.store.patients import loading
from calwatch.stream.store.patients.loading import Patients
from calwatch.stream.store.patients.merged import merges_of
from calwatch.stream.store.patients.stays import read_claims, write_claims
from calwatch.stream.store.step import Step

# The counts of the events that name only their stay are kept for so long.
_COUNTED_FOR = 120 * DAY


@dataclass(frozen=True)
class StayChanges:
    """The claims to the stays that some arrivals touch, and their owners, without and with the arrivals."""

    stored: Claims
    claims: Claims
    before: Owners
    after: Owners
    moves: Owners
    """The rows of `after` for the stays that have another owner than before, or are shared anew."""
    patients: Patients
    """The pseudonyms under which the facts of those stays are held, or will be. They must be read whole."""

    @classmethod
    def by(cls, step: Step, arriving: Facts, shadow_codes: Sequence[int]) -> Self | None:
        """Work out the changes from Redis, without writing. Returns None while no claims are kept there."""
        if not step.state.stays.is_indexed:
            return None
        arriving = arriving.only(~arriving.with_code(shadow_codes))
        # 1. Most arrivals repeat a known claim. The patients of all others are read, to see what they claim.
        merged_from = MergeLinks.of(arriving).merged_from
        stays = _stays_in(arriving)
        stored = read_claims(step.redis, step.keys, stays)
        known = _merges(step, arriving.patient, merged_from, stored.patient)
        held = _facts_in_doubt(step, replace(arriving, patient=known.of(arriving.patient)), stored, known)
        further = _stays_in(held)
        further = further[~among(further, stays)]
        stored = Claims.concat([stored, read_claims(step.redis, step.keys, further)])
        stays = distinct(stays, further)

        # 2. Settle the claims, under the merges that will hold.
        both = Facts.concat([held, arriving])
        merges = _merges(step, arriving.patient, merged_from, stored.patient, MovedVisits.of(both).patient)
        old_claims = stored.merged(merges)
        merges.add(arriving)
        both = replace(both, patient=merges.of(both.patient))
        made = Claims.of(both[standing(both)], shadow_codes)
        kept = old_claims.merged(merges)
        is_in_doubt = among(kept.pairs, Claims.of(held, shadow_codes).merged(merges).pairs)
        claims = Claims.concat([kept[~is_in_doubt], made]).relabelled(merges, both)

        # 3. Find the stays whose facts must move. A merge moves those of its patient by itself.
        before = Owners.of(stays, old_claims)
        after = Owners.of(stays, claims)
        has_changed = (merges.of(before.owner) != after.owner) | (before.is_shared != after.is_shared)
        patients = distinct(before.owner[has_changed], after.owner[has_changed])
        return cls(stored, claims, before, after, after[has_changed], patients)

    def save(self, step: Step, before: Facts, after: Facts, listed: CodeIndex) -> None:
        """Queue the claims, and count the placements. `before` and `after` are the facts in force read."""
        write_claims(step, self.stored, self.claims)
        placements = {feed: profile.placements for feed, profile in step.state.profiles.items()}
        count_placements(placements, listed.of_feed, before, self.before, -1)
        count_placements(placements, listed.of_feed, after, self.after)
        reached = step.state.clocks["predictions"].time
        for of_feed in placements.values():
            of_feed.forget_before(reached - _COUNTED_FOR)


def _stays_in(facts: Facts) -> Stays:
    return distinct(facts.encounter[facts.encounter != 0], PartOfLinks.of(facts).part_of)


def _merges(step: Step, *patients: Patients) -> Merges:
    return merges_of(step.redis, step.keys, np.concatenate(patients)) if step.state.has_merges else Merges()


def _facts_in_doubt(step: Step, arriving: Facts, stored: Claims, known: Merges) -> Facts:
    """Read all the facts of the patients whose claims the arrivals may change.

    `arriving` are under the `known` merges. A new claim is in doubt too, since its retraction may be held.
    """
    is_new = ~among(mix(arriving.encounter, arriving.patient), stored.merged(known).pairs)
    may_change = arriving.retracted | (is_new & (arriving.encounter != 0))
    links = MergeLinks.of(arriving)
    holders, _ = loading.holders(step, arriving.event_id)
    claimants = arriving.patient[may_change & ~arriving.by_stay]
    patients = distinct(claimants, holders, links.patient, known.of(links.merged_from))
    held = loading.load(step.redis, step.keys, patients).facts
    # A visit that has been moved may have been moved on, which only its new patient's facts say.
    while True:
        moved_to = MovedVisits.of(Facts.concat([held, arriving])).patient
        moved_to = _merges(step, moved_to).of(moved_to)
        further = moved_to[~among(moved_to, patients)]
        if not len(further):
            return held
        patients = distinct(patients, further)
        held = Facts.concat([held, loading.load(step.redis, step.keys, further).facts])
