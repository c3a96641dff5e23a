"""Duplicates, corrections and retractions. The order of arrival decides nothing here."""

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts, among, mix


def standing(facts: Facts) -> NDArray[np.bool_]:
    """Mark one row for each event: its latest version, and of identical copies the first.

    A retraction stands too, so that it goes on displacing copies of what it withdrew.
    """
    fingerprints = facts.fingerprints()
    identity = np.where(facts.event_id != 0, facts.event_id, fingerprints)
    in_order = np.sort(identity)
    stands = ~among(identity, in_order[1:][in_order[1:] == in_order[:-1]])

    rivals = np.flatnonzero(~stands)
    recorded_at = np.where(facts.event_id[rivals] != 0, facts.recorded_at[rivals], 0)
    rivals = rivals[
        np.lexsort((-rivals, fingerprints[rivals], facts.retracted[rivals], recorded_at, identity[rivals]))
    ]
    is_last = np.ones(len(rivals), bool)
    is_last[:-1] = identity[rivals[1:]] != identity[rivals[:-1]]
    stands[rivals[is_last]] = True
    return stands


def in_force(facts: Facts) -> Facts:
    """Standing facts without the retracted.

    A retraction that has no `event_id` withdraws the events of its patient, time and code.
    """
    if not facts.retracted.any():
        return facts
    described = mix(facts.patient, facts.time, facts.code)
    withdrawn = among(described, described[facts.retracted & (facts.event_id == 0)])
    return facts[~(facts.retracted | withdrawn)]
