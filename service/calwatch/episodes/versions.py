"""Duplicates, corrections and retractions. The order of arrival decides nothing here."""

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts, among, mix

_HAS_ENCOUNTER, _HAS_TIME = 1, 2


def standing(facts: Facts) -> NDArray[np.bool_]:
    """Mark each event's latest version, and of identical copies the first.

    A retraction stands too, so that it goes on displacing copies of what it withdrew. So does a version that
    says more than any later one, since the latest may be only a vaguer repeat of it: see `in_force`.
    """
    fingerprints = facts.fingerprints()
    identity = np.where(facts.event_id != 0, facts.event_id, fingerprints)
    stands = ~_is_shared(identity)
    rivals = np.flatnonzero(~stands)
    rivals = rivals[_oldest_first(facts[rivals], identity[rivals], fingerprints[rivals])]
    precision = _precision(facts[rivals])
    for level in np.unique(precision).tolist():
        as_precise = precision & level == level
        own = rivals[as_precise]
        stands[own[_is_last(identity[own]) & (precision[as_precise] == level)]] = True
    return stands


def in_force(facts: Facts) -> Facts:
    """From standing facts, one version of each event that is not retracted.

    A retraction that has no `event_id` withdraws the events of its patient, time and code.
    """
    if len(rivals := np.flatnonzero(facts.event_id != 0)):
        rivals = rivals[_is_shared(facts.event_id[rivals])]
    if len(rivals):
        wanted = np.ones(len(facts), bool)
        wanted[rivals] = _most_exact(facts[rivals])
        facts = facts[wanted]
    if not facts.retracted.any():
        return facts
    described = mix(facts.patient, facts.time, facts.code)
    withdrawn = among(described, described[facts.retracted & (facts.event_id == 0)])
    return facts[~(facts.retracted | withdrawn)]


def _most_exact(versions: Facts) -> NDArray[np.bool_]:
    """Mark each event's latest version or, if that only repeats a more exact one, that one."""
    order = _oldest_first(versions, versions.event_id, versions.fingerprints())
    own = versions[order]
    is_last = _is_last(own.event_id)
    latest = own[np.flatnonzero(is_last)[is_last.cumsum() - is_last]]
    agrees = (own.time >= latest.time) & (own.last <= latest.last)
    agrees &= (own.encounter == latest.encounter) | (own.encounter == 0) | (latest.encounter == 0)
    for name in ("patient", "code", "value", "is_label", "used_for_training", "retracted", "covariates"):
        agrees &= getattr(own, name) == getattr(latest, name)
    chosen = np.zeros(len(own), bool)
    chosen[order[np.lexsort((_precision(own), agrees, own.event_id))[is_last]]] = True
    return chosen


def _oldest_first(
    facts: Facts, identity: NDArray[np.uint64], fingerprints: NDArray[np.uint64]
) -> NDArray[np.intp]:
    recorded_at = np.where(facts.event_id != 0, facts.recorded_at, 0)
    later_rows_first = -np.arange(len(facts))
    return np.lexsort((later_rows_first, facts.hours, fingerprints, facts.retracted, recorded_at, identity))


def _precision(facts: Facts) -> NDArray[np.intp]:
    """Nothing outlasts a retraction, and copies with no `event_id` are all alike."""
    bits = _HAS_TIME * (facts.hours == 0) + _HAS_ENCOUNTER * (facts.encounter != 0)
    return np.where(facts.retracted | (facts.event_id == 0), _HAS_TIME + _HAS_ENCOUNTER, bits)


def _is_shared(identity: NDArray[np.uint64]) -> NDArray[np.bool_]:
    in_order = np.sort(identity)
    return among(identity, in_order[1:][in_order[1:] == in_order[:-1]])


def _is_last(identity: NDArray[np.uint64]) -> NDArray[np.bool_]:
    is_last = np.ones(len(identity), bool)
    is_last[:-1] = identity[1:] != identity[:-1]
    return is_last
