"""Joins the facts of some batches to those that are held, reading no more of each patient than it must."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from calwatch.episodes import arrivals
from calwatch.episodes.amendments.rows import AMENDMENT
from calwatch.episodes.amendments.withdrawing import codes_in_doubt
from calwatch.episodes.arrivals import Admitted, Frontier, admit, link, reaches
from calwatch.episodes.facts import Facts, among, distinct
from calwatch.episodes.links import ENCOUNTER_LINKS, LINKS, MERGE, PART_OF, MergeLinks, Merges, relabelled
from calwatch.episodes.retention import Retention
from calwatch.episodes.subjects.moved_visits import MovedVisits
from calwatch.episodes.subjects.stays import NO_OWNERS, Owners
from calwatch.episodes.timeline import Indices, Times
from calwatch.episodes.versions import in_force
from calwatch.events.times import LONG_AGO, NEVER
from calwatch.feeds.patients.listed import CodeIndex
from calwatch.feeds.profiles import left_out_of_lists
from calwatch.stream.join.census.noting import Admission, note_for_census
from calwatch.stream.join.openings import count_open, count_renewed, note_arrivals
from calwatch.stream.join.renewals import Renewals
from calwatch.stream.join.scoring import count_scores
from calwatch.stream.join.scoring.versions import needed_for_versions, note_latest_versions
from calwatch.stream.join.stays.changes import StayChanges
from calwatch.stream.join.trackers import tracker_of
from calwatch.stream.store.batches import Batch
from calwatch.stream.store.features.numbering import with_numbered_features
from calwatch.stream.store.features.spellings import note_spellings
from calwatch.stream.store.monitors.failures import contained_join
from calwatch.stream.store.patients import loading, saving
from calwatch.stream.store.patients.loading import FACTS_PER_STEP, LoadedPatients, Mask, Patients
from calwatch.stream.store.patients.merged import merges_of, save_merges
from calwatch.stream.store.step import Step


class _ReadingPlan(NamedTuple):
    """What must be read from Redis to admit some arrivals."""

    heads: LoadedPatients
    """The heads of all the patients whom the arrivals touch."""
    wanted: Mask
    """Which of their chunks are needed."""
    renewed: Patients
    """The patients whose arrivals are all renewals, and who are therefore not read whole."""

    @property
    def size(self) -> int:
        """How many facts that comes to, with their features counted in."""
        return (len(self.heads.facts) + int(self.heads.chunks.count[self.wanted].sum())) * self.heads.weight


class _Linked(NamedTuple):
    """The facts of a step once its links have been applied."""

    stored: Facts
    arriving: Facts
    moved: Facts
    """The held facts that are new to their patient or encounter."""
    late: Indices
    """The row numbers of the arriving links that would have changed a closed episode."""


def admit_batches(
    step: Step,
    batches: Sequence[Batch],
    frontiers: Sequence[Frontier],
    retention: Retention,
    renewals: Renewals,
    listed: CodeIndex,
) -> tuple[Sequence[Batch], Admitted | None]:
    """Admit the facts of as many of the batches as one step may read for, and queue the writes on the step.

    Returns the batches that it took, which are the first ones, and what became of any facts in them.
    """
    monitors = [frontier.rules.monitor for frontier in frontiers]

    # 1. Read what the arrivals may change.
    while True:
        arriving = Facts.concat([batch.facts for batch in batches])
        if not len(arriving):
            return batches, None
        arriving = with_numbered_features(step.state, arriving, monitors)
        if stays := StayChanges.by(step, arriving, listed.shadow_codes):
            arriving = stays.after.placed(arriving)
        note_latest_versions(step, frontiers, arriving)
        merges, plan = _plan_with_moved_visits(step, arriving, frontiers, renewals, stays)
        if len(batches) == 1 or plan.size <= FACTS_PER_STEP:
            break
        batches = batches[: len(batches) // 2]
    read = plan.heads.opened(step.redis, step.keys, plan.wanted)

    # 2. Apply the links, settle the versions and find what is late. Merges are stored apart from facts.
    linked = _apply_links(step, read.facts, arriving, merges, frontiers, stays.moves if stays else NO_OWNERS)
    admitted = admit(linked.stored, linked.arriving, frontiers, partial(contained_join, step))
    kept = admitted.facts.only(admitted.facts.code != MERGE)
    saving.save(step, read, kept, retention)
    note_spellings(step, [batch.vocabulary for batch in batches])
    if (arriving.code == AMENDMENT).any():
        step.state.profiles["outcomes"].note_unread(left_out_of_lists(codes_in_doubt(kept), monitors))

    # 3. Put the events to wait for the census. Count the scores, and the episodes that they open.
    before = in_force(read.facts)
    after = in_force(kept)
    if stays:
        stays.save(step, before, after, listed)
    held_from = min(frontier.held_from for frontier in frontiers)
    admission = Admission(
        batches, linked.arriving, admitted.over_limit, before, after, read.unread, held_from
    )
    note_for_census(step, admission, listed)
    arriving = Facts.concat([linked.arriving, linked.moved]) if len(linked.moved) else linked.arriving
    count_scores(step, frontiers, batches, arriving, before, after, read.unread)
    note_arrivals(step, frontiers, arriving)
    if len(plan.renewed):
        renewing = _not_withdrawn(arriving.of_patients(plan.renewed), read.facts)
        count_renewed(step, frontiers, renewals, renewing, before, after)
        arriving = arriving[~among(arriving.patient, plan.renewed)]
        before = before[~among(before.patient, plan.renewed)]
        after = after[~among(after.patient, plan.renewed)]
    renewals.forget(read.patients[~among(read.patients, plan.renewed)])
    count_open(step, frontiers, renewals, arriving, before, after)
    return batches, replace(admitted, late=np.union1d(admitted.late, linked.late))


def _plan_with_moved_visits(
    step: Step, arriving: Facts, frontiers: Sequence[Frontier], renewals: Renewals, stays: StayChanges | None
) -> tuple[Merges, _ReadingPlan]:
    """Plan the reading, and again for as long as a head names a further patient to whom a visit has moved."""
    moves = MovedVisits.of(arriving)
    with_moves = np.append(moves.moved_from, moves.patient)
    while True:
        merges = _known_merges(step, arriving, with_moves)
        plan = _plan_reading(step, arriving, merges, frontiers, renewals, stays, merges.of(with_moves))
        moves = MovedVisits.of(plan.heads.facts)
        named = np.append(moves.moved_from, moves.patient)
        if among(named, with_moves).all():
            return merges, plan
        with_moves = distinct(with_moves, named)


def _known_merges(step: Step, arriving: Facts, others: Patients) -> Merges:
    """Read the stored merges of every patient whom the arrivals name, and of some others."""
    if not step.state.has_merges:
        return Merges()
    patients = np.concatenate([arriving.patient, MergeLinks.of(arriving).merged_from, others])
    return merges_of(step.redis, step.keys, patients)


def _plan_reading(
    step: Step,
    arriving: Facts,
    merges: Merges,
    frontiers: Sequence[Frontier],
    renewals: Renewals,
    stays: StayChanges | None,
    with_moves: Patients,
) -> _ReadingPlan:
    """Read the heads of all whom the arrivals touch, and decide which of their chunks must be read too."""
    holders, is_version = loading.holders(step, arriving.event_id)
    read_whole = np.concatenate([holders, merges.of(MergeLinks.of(arriving).merged_from), with_moves])
    if stays:
        read_whole = np.append(read_whole, stays.patients)
    patients = distinct(merges.of(arriving.patient), read_whole)
    heads = LoadedPatients.heads(step.redis, step.keys, patients, step.state.feature_keys)
    if not len(heads.chunks):
        return _ReadingPlan(heads, wanted=heads.is_opened, renewed=heads.patients[:0])

    # A patient is read whole for a merge, for a second version of an event, or to apply the limit on events.
    is_version |= among(arriving.event_id, loading.more_often(arriving.event_id[arriving.event_id != 0], 1))
    if step.state.has_merges or (heads.facts.code == PART_OF).any():
        arriving = relabelled(arriving, merges, heads.facts)
    place = heads.patients.searchsorted(arriving.patient)
    sizes = heads.sizes() + np.bincount(place, minlength=len(heads.patients))
    over_limit = heads.patients[sizes > arrivals.MAX_EVENTS_PER_PATIENT]
    read_whole = distinct(read_whole, arriving.patient[is_version], over_limit)

    # Any other is read from the earliest time that one of their arrivals needs.
    may_renew = among(heads.patients, heads.chunks.patient) & ~among(heads.patients, read_whole)
    since = np.where(may_renew, NEVER, LONG_AGO)
    rows = np.flatnonzero(may_renew[place])
    np.minimum.at(since, place[rows], _needed_from(arriving[rows], frontiers, renewals))
    needed = np.minimum(since, needed_for_versions(step, frontiers, arriving, heads))
    wanted = heads.chunks.last >= needed[heads.patients.searchsorted(heads.chunks.patient)]
    return _ReadingPlan(heads, wanted, renewed=heads.patients[since > LONG_AGO])


def _needed_from(arriving: Facts, frontiers: Sequence[Frontier], renewals: Renewals) -> Times:
    """For each arrival, none of which is a version of another event, the time from which facts are needed.

    A renewal needs those from its own time, since it may be a copy, or from the end of its known episode if
    that is earlier. Any other arrival needs them all, and gets `LONG_AGO`.
    """
    if not len(arriving):
        return arriving.time
    since = np.where(arriving.retracted, LONG_AGO, arriving.time)
    is_monitored = np.zeros(len(arriving), bool)
    for frontier in frontiers:
        rules = frontier.rules
        # A challenger's score changes no episode, so it needs only the facts of which it may be a copy.
        is_monitored |= arriving.with_code((*rules.codes, *rules.challengers.values()))
        since[reaches(arriving, rules) <= frontier.closed_through] = LONG_AGO
        if rules.margin_after_ending:
            # Deaths are counted beside the discharges before them.
            since[arriving.with_code(rules.deaths | rules.until)] = LONG_AGO
        rows, known = renewals.known_episodes(arriving, rules)
        is_renewal = tracker_of(rules).are_renewals(arriving.time[rows], known, frontier)
        for_this_monitor = np.where(arriving.code == rules.model, LONG_AGO, NEVER)
        for_this_monitor[rows[is_renewal]] = known.end[is_renewal]
        since = np.minimum(since, for_this_monitor)
    return np.where(is_monitored, since, LONG_AGO)


def _apply_links(
    step: Step, facts: Facts, arriving: Facts, merges: Merges, frontiers: Sequence[Frontier], moves: Owners
) -> _Linked:
    """Relabel the held `facts` and the arrivals by the old and the new links, and store any new merge.

    `moves` are the stays that get another owner. An arrival that claims one of them acts as a link does.
    """
    merges.add(arriving)
    is_link = arriving.with_code(LINKS)
    if len(moves):
        is_link |= among(arriving.encounter, moves.stay) & ~arriving.by_stay
    is_held_link = facts.with_code(ENCOUNTER_LINKS)
    if not (step.state.has_merges or len(moves) or is_link.any() or is_held_link.any()):
        return _Linked(facts, arriving, moved=facts[:0], late=np.zeros(0, np.intp))
    links = Facts.concat([facts[is_held_link], arriving[is_link]])
    linked, late_patients = link(facts, links, merges, frontiers, partial(contained_join, step), moves)
    arriving = relabelled(arriving, merges, links)
    moved = facts[:0] if linked is facts else linked[~among(linked.fingerprints(), facts.fingerprints())]
    save_merges(step, merges)
    return _Linked(linked, arriving, moved, np.flatnonzero(is_link & among(arriving.patient, late_patients)))


def _not_withdrawn(arriving: Facts, facts: Facts) -> Facts:
    """Leave out the arrivals that a retraction among the held `facts` withdraws."""
    if not facts.retracted.any():
        return arriving
    return in_force(Facts.concat([arriving, facts[facts.retracted]]))
