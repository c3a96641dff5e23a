"""Adds arriving facts and links to the facts that are held, and finds out which of them came late.

An arrival is late if it would have changed something that a monitor has already charted. That is found by
experiment: the patient's closed episodes are joined with it and without it, and compared.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.amendments.rows import AMENDMENT
from calwatch.episodes.amendments.withdrawing import Withdrawals
from calwatch.episodes.facts import Facts, among, mix
from calwatch.episodes.follow_up import Charted, LateEvents
from calwatch.episodes.links import Merges, relabelled
from calwatch.episodes.rules import Guard, Rules
from calwatch.episodes.subjects.stays import NO_OWNERS, Owners
from calwatch.episodes.timeline import Indices, Times
from calwatch.episodes.versions import family_of, in_force, standing
from calwatch.events.times import NEVER

MAX_EVENTS_PER_PATIENT = 100_000
"""Further events are refused, so that one runaway id cannot fill the store."""

# Each trial is a join. So only a patient's first suspects are tried one at a time, and any others together.
_TRIED_SINGLY = 8


@dataclass(frozen=True)
class Frontier:
    """Where one monitor stands: in prediction time, or under continuous follow-up in event time."""

    rules: Rules
    starts_after: int
    """The monitor was added at this point, and has no episode before it."""
    closed_through: int
    """Everything up to this time has been charted."""
    held_from: int
    """Episodes that opened before this time have been deleted."""

    @property
    def has_charted(self) -> bool:
        """Whether the monitor has closed any time at all, so that an event can be late for it."""
        return self.closed_through > self.starts_after

    def charted(self, facts: Facts) -> Charted:
        """What these standing facts would have charted up to here."""
        return self.rules.follow_up.charted(in_force(facts), self.starts_after, self.closed_through)

    def awaited(self, facts: Facts) -> Charted:
        """The episodes of these standing facts that have opened by here, and whose results are not final."""
        return self.rules.follow_up.awaited(in_force(facts), self.starts_after, self.closed_through)


@dataclass(frozen=True)
class Admitted:
    """The facts to hold from now on, and the row numbers of the arrivals that must be reported."""

    facts: Facts
    stored: Facts
    """The facts that were held before."""
    arriving: Facts
    late: Indices
    """They would have changed a closed episode. They are held even so, since an open one may need them."""
    too_old: Indices
    """They may belong to an episode that has been deleted, so there is no telling whether they are late."""
    over_limit: Indices
    """They were refused, because the patient has too many events."""


def admit(
    stored: Facts, arriving: Facts, frontiers: Sequence[Frontier], guard: Guard = nullcontext
) -> Admitted:
    """Add arrivals to the held facts, settle their versions, and keep the late ones from changing the past.

    `stored` must be every fact of the arriving patients, and of those who hold an arriving `event_id`.
    """
    # 1. Settle which versions stand.
    both = Facts.concat([stored, arriving])
    stands = standing(both)
    refused = _beyond_the_limit(both.patient, stands, first_arrival=len(stored))
    if refused.any():
        stands[~refused] = standing(both[~refused])
        stands &= ~refused
    stored_stands = stands[: len(stored)]
    new_rows = np.flatnonzero(stands[len(stored) :])
    new = arriving[new_rows]
    is_displaced = ~stored_stands
    is_news = np.ones(len(new), bool)
    if is_displaced.any():
        # A copy may stand in place of a held fact because it says more, and that changes no chart.
        old_copies = _copy_numbers(stored[is_displaced])
        new_copies = _copy_numbers(new)
        is_news = ~among(new_copies, old_copies)
        is_displaced[is_displaced] = ~among(old_copies, new_copies)
    # A version may stand beside a later one, and yet be out of force.
    displaced = stored[is_displaced | among(stored.event_id, new.event_id[is_news & (new.event_id != 0)])]
    is_amendment = new.code == AMENDMENT
    if is_amendment.any():
        # An amendment may withdraw a held fact, or show that another was meant.
        is_amended = Withdrawals.by(stored).of(stored) != Withdrawals.by(both[stands]).of(stored)
        displaced = Facts.concat([displaced, stored[is_amended]])

    # 2. Try the suspects: the arrivals that reach into closed time, or that displace a fact which does.
    is_late = np.zeros(len(new), bool)
    is_too_old = np.zeros(len(new), bool)
    disturbed: list[tuple[Frontier, LateEvents]] = []
    for frontier in frontiers:
        if not frontier.has_charted:
            continue
        rules = frontier.rules
        was_charted = reaches(displaced, rules) <= frontier.closed_through
        is_suspect = reaches(new, rules) <= frontier.closed_through
        is_suspect |= among(family_of(new.event_id), family_of(displaced.event_id[was_charted]))
        is_suspect |= is_amendment & among(new.patient, displaced.patient[was_charted])
        is_suspect &= is_news
        if not is_suspect.any():
            continue
        suspects = new[is_suspect]
        patients = np.append(suspects.patient, displaced.patient[was_charted])
        before = stored.of_patients(patients)
        with guard(rules):
            changes = _change_closed_episodes(before, suspects, frontier)
            is_late[is_suspect] |= changes
            is_too_old[is_suspect] |= _may_belong_to_deleted_episodes(both[stands], suspects, frontier)
            changed_codes = np.append(suspects.code[changes], displaced.code[was_charted])
            changes_scores = bool((changed_codes == rules.model).any())
            disturbed.append((frontier, LateEvents(patients, before, changes_scores)))

    # 3. Keep what has been charted as it was.
    facts = Facts.concat([stored[stored_stands], replace(new, late=is_late)])
    for frontier, late_events in disturbed:
        with guard(frontier.rules):
            facts = frontier.rules.follow_up.after_late_events(facts, late_events, frontier.closed_through)
    return Admitted(
        facts=facts,
        stored=stored,
        arriving=arriving,
        late=new_rows[is_late],
        too_old=new_rows[is_too_old & ~is_late],
        over_limit=np.flatnonzero(refused[len(stored) :]),
    )


def link(
    stored: Facts,
    links: Facts,
    merges: Merges,
    frontiers: Sequence[Frontier],
    guard: Guard = nullcontext,
    owners: Owners = NO_OWNERS,
) -> tuple[Facts, NDArray[np.uint64]]:
    """Apply new links and merges to the held facts, and keep what has been charted as it was.

    `owners` are those of the stays that have got another, for the facts that name only their stay.
    Returns the facts, which are `stored` itself if nothing moved, and the patients for whom a link came late.
    """

    def relabel(facts: Facts) -> Facts:
        return relabelled(owners.placed(facts), merges, links)

    linked = relabel(stored)
    has_moved = (linked.patient != stored.patient) | (linked.encounter != stored.encounter)
    moved = np.append(linked.patient[has_moved], merges.of(stored.patient[has_moved]))
    if not len(moved):
        return stored, moved
    facts = linked[standing(linked)]
    before = stored[among(linked.patient, moved)]
    after = facts.of_patients(moved)

    late: list[object] = []
    for frontier in frontiers:
        if not frontier.has_charted:
            continue
        with guard(frontier.rules):
            changed = _patients_changed(frontier.charted(before), frontier.charted(after), merges)
            late += changed
            # A link that changes no chart is not late, but it must neither lose a result nor repeat one.
            changed += _patients_changed(frontier.awaited(before), frontier.awaited(after), merges)
            if changed:
                charted_from = in_force(
                    before[among(merges.of(before.patient), np.array(changed, np.uint64))]
                )
                follow_up = frontier.rules.follow_up
                facts = follow_up.after_late_links(facts, charted_from, relabel, frontier.closed_through)
    return facts, np.array(late, np.uint64)


def reaches(facts: Facts, rules: Rules) -> Times:
    """For each fact, the earliest of the monitor's times that it can change, or `NEVER` if there is none."""
    reach = np.full(len(facts), NEVER)
    for codes, back in (
        ({rules.model}, 0),
        (rules.treatments, rules.treatment_window),
        (rules.outcomes | rules.until | rules.deaths, rules.follow_up.outcome_reach),
    ):
        has_code = facts.with_code(codes)
        reach[has_code] = facts.time[has_code] - back
    return reach


def _copy_numbers(facts: Facts) -> NDArray[np.uint64]:
    """Hash each fact, so that those are equal which only their descriptions and features can rank."""
    return mix(facts.fingerprints(), facts.hours, np.where(facts.event_id != 0, facts.recorded_at, 0))


def _patients_changed(before: Charted, after: Charted, merges: Merges) -> list[object]:
    """List the patient of each row that a link has added or taken away."""
    old = _under_merged_patients(before, merges)
    new = _under_merged_patients(after, merges)
    return [row[0] for row in (old - new) + (new - old)]


def _under_merged_patients(charted: Charted, merges: Merges) -> Counter[tuple[object, ...]]:
    """Count the charted rows under each patient's one pseudonym, so that a mere renaming is no change."""
    return Counter((*merges.of(np.array(row[:1], np.uint64)).tolist(), *row[1:]) for row in charted)


def _place_in_patient(patient: NDArray[np.uint64]) -> Indices:
    """For each row, how many earlier rows have its patient."""
    order = np.argsort(patient, kind="stable")
    place = np.empty(len(order), np.intp)
    place[order] = np.arange(len(order)) - patient[order].searchsorted(patient[order])
    return place


def _beyond_the_limit(
    patient: NDArray[np.uint64], stands: NDArray[np.bool_], first_arrival: int
) -> NDArray[np.bool_]:
    """Mark the arrivals that would give their patient more than `MAX_EVENTS_PER_PATIENT` standing facts."""
    refused = np.zeros(len(patient), bool)
    if len(patient) > MAX_EVENTS_PER_PATIENT:
        refused[stands] = _place_in_patient(patient[stands]) >= MAX_EVENTS_PER_PATIENT
        refused[:first_arrival] = False
    return refused


def _change_closed_episodes(facts: Facts, suspects: Facts, frontier: Frontier) -> NDArray[np.bool_]:
    """Add each patient's suspects in the order of their arrival, and mark those that make a difference."""
    changes = np.zeros(len(suspects), bool)
    turn_of_suspect = np.minimum(_place_in_patient(suspects.patient), _TRIED_SINGLY)
    before = frontier.charted(facts)
    for turn in range(turn_of_suspect.max() + 1):
        is_tried = turn_of_suspect == turn
        added = suspects[is_tried]
        extended = Facts.concat([facts, added])
        extended = extended[standing(extended)]
        after = frontier.charted(extended)
        changed_patients = np.array([row[0] for row in before ^ after], np.uint64)
        # A correction may take an event away from another patient.
        their_events = facts.event_id[among(facts.patient, changed_patients) & (facts.event_id != 0)]
        is_correction = among(family_of(added.event_id), family_of(their_events))
        changes[is_tried] = among(added.patient, changed_patients) | is_correction
        facts = extended
        before = after
    return changes


def _may_belong_to_deleted_episodes(facts: Facts, suspects: Facts, frontier: Frontier) -> NDArray[np.bool_]:
    """Mark the suspects that reach back beyond what is held, and fall in no episode that still is."""
    rules = frontier.rules
    earliest = np.maximum(reaches(suspects, rules), frontier.starts_after)
    is_old: NDArray[np.bool_] = earliest < frontier.held_from
    if is_old.any():
        is_old &= ~rules.follow_up.is_in_held_episode(suspects, facts, frontier.held_from)
    return is_old
