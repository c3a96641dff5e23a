"""Duplicates, corrections and retractions: which version of an event counts.

There are two steps. `standing` picks the facts that must be kept, which may be several versions of one event.
`in_force` picks from those the facts that the join acts on.

The order of arrival decides nothing here, with one exception. Of an event that moves to another patient and
back, it can decide whether a vaguer last version gives way to the first.
"""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.amendments.withdrawing import withdrawn
from calwatch.episodes.facts import Facts, among, mix
from calwatch.episodes.results.descriptions import arm_ranks, fullness, without_producer
from calwatch.episodes.results.features import fullest_first
from calwatch.episodes.timeline import ends_a_run
from calwatch.events.features.cells import BLANK

AnyFacts = TypeVar("AnyFacts", bound=Facts)

# The bits of a version's precision. A time of day counts for more than an encounter.
_HAS_ENCOUNTER = 1
_HAS_TIME = 2
# A version repeats another only if it agrees in all of these.
_MUST_AGREE = ("code", "value", "is_label", "used_for_training", "retracted", "covariates")

_SIBLING_BITS = 6
MOST_SIBLINGS = 2**_SIBLING_BITS
"""A cell with several codes may give a fact for each. Their `event_id`s differ only in the last bits."""


def family_of(event_ids: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Return, for each `event_id`, a number that it shares with the ids of its siblings."""
    return event_ids >> np.uint64(_SIBLING_BITS)


def standing(facts: Facts) -> NDArray[np.bool_]:
    """Mark each event's latest version, and of copies the one that says the most, or the first.

    A retraction stands too, so that it goes on displacing copies of what it withdrew. So does a version that
    says more than any later one, since the latest may be only a vaguer repeat of it: see `in_force`. That one
    must be of the latest's patient, because the service finds facts by patient.
    """
    identity = facts.event_id.copy()
    has_no_id = facts.event_id == 0
    identity[has_no_id] = facts.only(has_no_id).fingerprints()
    stands = ~_is_shared(family_of(identity))
    rivals = np.flatnonzero(~stands)
    if not len(rivals):
        return stands

    rivals = rivals[_oldest_first(facts[rivals], identity[rivals])]
    rivals = rivals[~_is_left_behind(facts, rivals, identity[rivals])]
    precision = _precision(facts[rivals])
    is_with_latest = facts.patient[rivals] == facts.patient[rivals[_latest(identity[rivals])]]
    # A version stands if it is the last of those that have at least its bits of precision.
    for level in np.unique(precision).tolist():
        is_as_precise = precision & level == level
        candidates = rivals[is_as_precise]
        may_stand = ((precision == level) & is_with_latest)[is_as_precise]
        stands[candidates[ends_a_run(identity[candidates]) & may_stand]] = True
    return stands


def in_force(facts: AnyFacts) -> AnyFacts:
    """From standing facts, pick one version of each event that is not retracted.

    A retraction that has no `event_id` withdraws the events of its patient, time and code. An amendment
    may withdraw others of its patient's.
    """
    if facts.retracted.any():
        facts = facts.only(~withdrawn(facts))
    rivals = np.flatnonzero(facts.event_id != 0)
    if len(rivals):
        rivals = rivals[_is_shared(facts.event_id[rivals])]
    if len(rivals):
        wanted = np.ones(len(facts), bool)
        wanted[rivals] = _most_exact(facts[rivals])
        facts = _with_latest_features(facts, rivals)[wanted]
    if not facts.retracted.any():
        return facts
    described = mix(facts.patient, facts.time, facts.code)
    is_described = among(described, described[facts.retracted & (facts.event_id == 0)])
    return facts[~(facts.retracted | is_described)]


def with_earlier_versions(facts: Facts, marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Extend a mask over standing facts: where an event's latest version is marked, mark its others too."""
    rivals = np.flatnonzero(_is_shared(facts.event_id) & (facts.event_id != 0))
    rivals = rivals[_oldest_first(facts[rivals], facts.event_id[rivals])]
    marked = marked.copy()
    marked[rivals] |= marked[rivals[_latest(facts.event_id[rivals])]]
    return marked


def _is_left_behind(facts: Facts, rows: NDArray[np.intp], identity: NDArray[np.uint64]) -> NDArray[np.bool_]:
    """Mark those of some rows whose id has no part in their event's latest version, which lists fewer codes.

    The rows are in the order of `_oldest_first`, and `identity` has that of each.
    """
    family = family_of(identity)
    if not ((family[1:] == family[:-1]) & (identity[1:] != identity[:-1])).any():
        return np.zeros(len(rows), bool)
    recorded_at = facts.recorded_at[rows]
    retracted = facts.retracted[rows]
    of_id = _latest(identity)
    of_family = np.lexsort((retracted, recorded_at, family))[_latest(family)]
    is_older = (recorded_at[of_id] != recorded_at[of_family]) | (retracted[of_id] != retracted[of_family])
    is_left_behind: NDArray[np.bool_] = is_older & (facts.event_id[rows] != 0)
    return is_left_behind


def _most_exact(versions: Facts) -> NDArray[np.bool_]:
    """Mark each event's latest version or, if that only repeats a more exact one, that one."""
    order = _oldest_first(versions, versions.event_id)
    ordered = versions[order]
    latest = ordered[_latest(ordered.event_id)]
    agrees = (ordered.time >= latest.time) & (ordered.last <= latest.last)
    agrees &= (ordered.encounter == latest.encounter) | (ordered.encounter == 0) | (latest.encounter == 0)
    for name in _MUST_AGREE:
        agrees &= getattr(ordered, name) == getattr(latest, name)
    best_last = np.lexsort((_precision(ordered), agrees, ordered.event_id))
    chosen = np.zeros(len(ordered), bool)
    chosen[order[best_last[ends_a_run(ordered.event_id)]]] = True
    return chosen


def _with_latest_features(facts: AnyFacts, rivals: NDArray[np.intp]) -> AnyFacts:
    """Give the versions in these rows the features of their event's latest version, if that has any.

    A correction of features alone is a mere repeat to the chart, which may go by an earlier version.
    """
    if not facts.features.keys:
        return facts
    rivals = rivals[_oldest_first(facts[rivals], facts.event_id[rivals])]
    latest = rivals[_latest(facts.event_id[rivals])]
    has_any = (facts.features.cells[latest] != BLANK).any(axis=1)
    rows = np.arange(len(facts))
    rows[rivals[has_any]] = latest[has_any]
    return replace(facts, features=facts.features[rows])


def _oldest_first(facts: Facts, identity: NDArray[np.uint64]) -> NDArray[np.intp]:
    """Order rows by their event's identity, and within it so that the version which wins comes last."""
    recorded_at = np.where(facts.event_id != 0, facts.recorded_at, 0)
    later_rows_first = -np.arange(len(facts))
    described = fullness(without_producer(facts.description))
    fullest_last = [~key for key in reversed(fullest_first(facts))]
    arm = arm_ranks(facts.description)
    among_copies: list[NDArray[Any]] = [
        later_rows_first,
        arm,
        *fullest_last,
        ~facts.by_stay,
        described,
        facts.hours,
    ]
    return np.lexsort((*among_copies, facts.fingerprints(), facts.retracted, recorded_at, identity))


def _precision(facts: Facts) -> NDArray[np.intp]:
    """The bits that say whether each version has a time of day and an encounter."""
    bits = _HAS_TIME * (facts.hours == 0) + _HAS_ENCOUNTER * (facts.encounter != 0)
    # Nothing outlasts a retraction, and copies with no `event_id` are all alike, so these get both bits.
    return np.where(facts.retracted | (facts.event_id == 0), _HAS_TIME + _HAS_ENCOUNTER, bits)


def _is_shared(identity: NDArray[np.uint64]) -> NDArray[np.bool_]:
    """Mark the identities that occur more than once."""
    in_order = np.sort(identity)
    return among(identity, in_order[1:][in_order[1:] == in_order[:-1]])


def _latest(identity: NDArray[np.uint64]) -> NDArray[np.intp]:
    """For each row of sorted identities, the last row that has the same one."""
    return identity.searchsorted(identity, "right") - 1
