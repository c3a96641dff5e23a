"""Writes patients' facts back. A chunk all of whose facts stay is left alone."""

import secrets

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts, among, mix
from calwatch.episodes.results.features import feature_hashes
from calwatch.episodes.retention import Retention
from calwatch.episodes.timeline import Indices, starts_a_run
from calwatch.events.times import DAY, NEVER
from calwatch.stream.store.packing import FACTS, as_fields
from calwatch.stream.store.patients.chunks import Chunks, seal
from calwatch.stream.store.patients.loading import LoadedPatients, Mask, Patients, more_often
from calwatch.stream.store.step import Step

MOST_LOOSE = 16
"""A head with more events of one code than this has them sealed."""

# A chunk has this many facts at most, so that pruning or a late event rewrites little.
_LONGEST = 256


def save(step: Step, loaded: LoadedPatients, after: Facts, retention: Retention) -> None:
    """Queue the writes that put `after` in the place of the facts that were read. Unread chunks stay."""
    assert loaded.feature_keys == tuple(step.state.feature_keys), "the facts were read without their features"
    stays, was_stored = _compare(loaded.facts, after)
    added = after[np.flatnonzero(~was_stored)]

    # An event's versions stay in the head, so that whoever reads one of them has all.
    with_versions = more_often(after.event_id[after.event_id != 0], 1)
    kept_chunks, is_loose = _keep_chunks(step, loaded, stays & ~among(loaded.facts.event_id, with_versions))
    loose = Facts.concat([loaded.facts[np.flatnonzero(is_loose & stays)], added])
    # So do links, which every arrival needs, and snapshots, which are often replaced.
    may_be_sealed = loose.with_code(retention.codes) & ~among(loose.event_id, with_versions)
    loose, new_chunks = _seal_the_many(step, loose, may_be_sealed)
    chunks = Chunks.concat([*kept_chunks, *new_chunks])

    _write_heads(step, loaded.patients, loose, chunks, retention)
    _index_event_ids(step, loaded.facts.event_id[~stays], added, after)
    step.state.held_version = secrets.token_hex(8)


def _write_heads(step: Step, read: Patients, loose: Facts, chunks: Chunks, retention: Retention) -> None:
    """Write each patient's head and expiry, and delete those who were `read` and have nothing left."""
    heads = Facts.concat([chunks.entries(), loose]) if len(chunks) else loose
    heads = heads[np.argsort(heads.patient, kind="stable")]
    starts = np.flatnonzero(starts_a_run(heads.patient))
    patients = heads.patient[starts]
    fields = as_fields(patients)
    gone = as_fields(read[~among(read, patients)])
    packed = FACTS.pack_parts(heads, np.append(starts, len(heads)), step.state.feature_keys)
    step.write_rows("HSET", step.keys.patients, fields, packed)
    step.write_rows("HDEL", step.keys.patients, gone)

    expiry = np.full(len(patients), NEVER)
    np.minimum.at(expiry, patients.searchsorted(loose.patient), retention.expiry(loose))
    chunk_expiry = retention.expiry_of(chunks.code, chunks.first)
    np.minimum.at(expiry, patients.searchsorted(chunks.patient), chunk_expiry)
    # Pruning rewrites a chunk, so for a patient who has any it waits for the end of the day.
    expiry += -expiry % DAY * among(patients, chunks.patient)
    step.write_rows("ZADD", step.keys.expiry, expiry.tolist(), fields)
    step.write_rows("ZREM", step.keys.expiry, gone)


def _index_event_ids(step: Step, removed_ids: NDArray[np.uint64], added: Facts, after: Facts) -> None:
    """Keep up the index from each `event_id` to its patient, by which a correction finds what it replaces."""
    removed_ids = removed_ids[removed_ids != 0]
    if len(removed_ids):
        step.write_rows(
            "HDEL", step.keys.event_ids, as_fields(removed_ids[~among(removed_ids, after.event_id)])
        )
    has_id = added.event_id != 0
    fields = as_fields(added.event_id[has_id])
    step.write_rows("HSET", step.keys.event_ids, fields, as_fields(added.patient[has_id]))


def _compare(before: Facts, after: Facts) -> tuple[Mask, Mask]:
    """Mark the rows of `before` that are in `after`, and the rows of `after` that were in `before`."""
    count = len(before)
    # Nearly always, rows have only been added at the end.
    if _are_equal(before, after[:count]):
        return np.ones(count, bool), np.arange(len(after)) < count
    _, which = np.unique(np.append(_row_hashes(before), _row_hashes(after)), return_inverse=True)
    is_in_before = np.zeros(len(which), bool)
    is_in_before[which[:count]] = True
    is_in_after = np.zeros(len(which), bool)
    is_in_after[which[count:]] = True
    return is_in_after[which[:count]], is_in_before[which[count:]]


def _are_equal(one: Facts, other: Facts) -> bool:
    """Whether two tables have the same rows in the same order."""
    plain_columns = (name for name in vars(one) if name not in ("description", "features"))
    if not all(np.array_equal(getattr(one, name), getattr(other, name)) for name in plain_columns):
        return False
    keys = {*one.features.keys, *other.features.keys}
    if keys and not np.array_equal(one.features.with_keys(keys).cells, other.features.with_keys(keys).cells):
        return False
    return np.array_equal(one.description.map(hash, np.int64), other.description.map(hash, np.int64))


def _row_hashes(facts: Facts) -> NDArray[np.uint64]:
    """Hash every column, including those that fingerprints leave out. It holds only within one process."""
    descriptions = facts.description.map(hash, np.int64)
    flags = facts.late + 2 * facts.by_stay + 4 * facts.hours.astype(np.int64)
    hashes = mix(facts.fingerprints(), facts.recorded_at, flags, descriptions)
    return hashes ^ feature_hashes(facts.features) if facts.features.keys else hashes


def _keep_chunks(step: Step, loaded: LoadedPatients, stays: Mask) -> tuple[list[Chunks], Mask]:
    """Delete the opened chunks that are crowded or lose a fact. `stays` marks the facts that may stay in one.

    Returns the chunks that are left, and a mask of the facts that are in none of them.
    """
    is_loose = np.ones(len(stays), bool)
    opened = loaded.chunks[loaded.is_opened]
    if not len(opened):
        return [loaded.chunks], is_loose
    first_sealed = len(stays) - opened.count.sum()
    starts = first_sealed + opened.count.cumsum() - opened.count
    left = np.add.reduceat(stays, starts, dtype=np.intp)
    is_kept = (left == opened.count) & ~loaded.is_crowded[loaded.is_opened]
    step.write_rows("HDEL", step.keys.chunks, as_fields(opened.patient[~is_kept], opened.number[~is_kept]))
    is_loose[first_sealed:] = ~is_kept.repeat(opened.count)

    # What pruning leaves of a chunk stays apart from later facts, or those would be rewritten every day.
    is_trimmed = ~stays[starts] & (left > 0)
    rows = first_sealed + np.flatnonzero(is_trimmed.repeat(opened.count) & stays[first_sealed:])
    is_loose[rows] = False
    trimmed = _write(step, loaded.facts[rows], np.append(0, left[is_trimmed].cumsum()), are_trimmed=True)
    return [loaded.unread, opened[is_kept], *trimmed], is_loose


def _seal_the_many(step: Step, facts: Facts, may_be_sealed: Mask) -> tuple[Facts, list[Chunks]]:
    """Seal the facts of each patient and code that has many. Returns those left loose, and the new chunks."""
    patient_and_code = facts.patient ^ facts.code
    if not len(more_often(patient_and_code[may_be_sealed], MOST_LOOSE)):
        return facts, []
    # Those that are half way there go along, so that a ward falls into step and most steps seal nothing.
    many = more_often(patient_and_code[may_be_sealed], MOST_LOOSE // 2)
    is_sealed = may_be_sealed & among(patient_and_code, many)

    # Sort the rows by patient and code, and then by time. Small numbers sort quickest.
    rows = np.flatnonzero(is_sealed)
    rows = rows[np.argsort(facts.time[rows])]
    group = many.searchsorted(patient_and_code[rows]).astype(np.min_scalar_type(len(many)))
    rows = rows[np.argsort(group, kind="stable")]

    counts = np.bincount(group)
    place_in_group = np.arange(len(rows)) - (counts.cumsum() - counts).repeat(counts)
    bounds = np.append(np.flatnonzero(place_in_group % _LONGEST == 0), len(rows))
    return facts[np.flatnonzero(~is_sealed)], _write(step, facts[rows], bounds)


def _write(step: Step, facts: Facts, bounds: Indices, *, are_trimmed: bool = False) -> list[Chunks]:
    """Write a chunk of the rows between each two bounds. Returns their table in a list, if there are any."""
    if not len(facts):
        return []
    starts = bounds[:-1]
    chunks = Chunks(
        patient=facts.patient[starts],
        # A number is never used again, so a reader cannot take a later chunk for the one that its head named.
        number=np.frombuffer(secrets.token_bytes(8 * len(starts)), np.uint64),
        code=facts.code[starts],
        count=np.diff(bounds),
        first=facts.time[starts],
        last=facts.time[bounds[1:] - 1],
        is_trimmed=np.full(len(starts), are_trimmed),
    )
    sealed = seal(facts, bounds, step.state.feature_keys)
    step.write_rows("HSET", step.keys.chunks, as_fields(chunks.patient, chunks.number), sealed)
    return [chunks]
