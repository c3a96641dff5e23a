"""Puts facts that were read again back into Redis, for the episodes that are still open."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from calwatch.config import Config
from calwatch.episodes.facts import Facts, among, distinct, mix
from calwatch.episodes.links import Merges, relabelled
from calwatch.episodes.retention import Retention
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force, standing
from calwatch.events.times import micros
from calwatch.feeds.gaps import with_gaps
from calwatch.feeds.patients.listed import CodeIndex
from calwatch.stream.join.joiner import Joiner
from calwatch.stream.join.stays.changes import StayChanges
from calwatch.stream.join.stays.indexing import note_need
from calwatch.stream.join.trackers import tracker_of
from calwatch.stream.store.features.numbering import with_numbered_features
from calwatch.stream.store.patients import loading
from calwatch.stream.store.patients.loading import Patients
from calwatch.stream.store.patients.merged import merges_of
from calwatch.stream.store.patients.saving import save
from calwatch.stream.store.step import Step


def put_back(
    step: Step,
    config: Config,
    monitors: Sequence[Rules],
    facts: Facts,
    *,
    merge: bool,
    under_way: Mapping[int, Patients] | None = None,
) -> None:
    """Store as much of some standing facts as these monitors' open episodes need, and index those episodes.

    With `merge` they go beside the facts that Redis holds. Without it the caller has deleted those.
    `under_way` has, by a monitor's `snapshot_code`, the patients whose stored snapshots are to stay.
    """
    under_way = under_way or {}
    joiner = Joiner(config)
    monitors = [with_gaps(rules, step.state.monitors[rules.monitor.name].omissions) for rules in monitors]
    if merge and step.state.has_merges:
        # Kafka may no longer hold the merges that Redis knows of.
        facts = relabelled(facts, merges_of(step.redis, step.keys, facts.patient), facts)
    facts = with_numbered_features(step.state, facts, config.monitors)
    note_need(step, [facts])
    # If the held patients' stays are still being gathered, that must begin again to have these too.
    step.state.stays.indexed_through = 0
    listed = CodeIndex(config)
    if stays := StayChanges.by(step, facts, listed.shadow_codes):
        facts = stays.after[stays.after.is_claimed].placed(facts)
    new = Retention(monitors, micros(config.redis.retention)).prune(facts, joiner.progress(step.state))
    patients = distinct(new.patient, *under_way.values(), *([stays.patients] if stays else []))
    read = loading.load(step.redis, step.keys, patients if merge else patients[:0], step.state.feature_keys)
    old = relabelled(stays.moves.placed(read.facts), Merges(), read.facts) if stays else read.facts

    # A held score may lack a covariate that no monitor wanted when it came, so the new copy replaces it.
    # A late one stays, since only the held copy knows that it was late.
    is_replaced = among(_without_covariates(old), _without_covariates(new)) & ~old.late
    is_replaced |= old.with_code(rules.snapshot_code for rules in monitors)
    for code, their_patients in under_way.items():
        is_replaced &= ~((old.code == code) & among(old.patient, their_patients))
        new = new[~((new.code == code) & among(new.patient, their_patients))]
    both = Facts.concat([old[~is_replaced], new])
    both = both[standing(both)]
    save(step, read, both, joiner.retention(step.state))

    both = in_force(both)
    if stays:
        stays.save(step, in_force(read.facts), both, listed)
    for rules in monitors:
        tracker_of(rules).rebuild(step, rules, both)


def _without_covariates(facts: Facts) -> NDArray[np.uint64]:
    """Hash each fact so that two copies of an event are equal, whichever covariates were kept of them."""
    return mix(facts.patient, facts.time, facts.code, facts.value.view(np.uint64), facts.retracted)
