"""Writes patients' facts back. A chunk all of whose facts stay is left alone."""

import secrets

import numpy as np

from calwatch.episodes.facts import Facts, among, mix
from calwatch.episodes.retention import Retention
from calwatch.episodes.timeline import Indices
from calwatch.events.times import DAY, NEVER
from calwatch.stream.store.packing import FACTS, as_fields
from calwatch.stream.store.patients.chunks import Chunks, seal
from calwatch.stream.store.patients.held import Held, Mask, more_often
from calwatch.stream.store.step import Step

MOST_LOOSE = 16
"""A head with more events of one code than this has them sealed."""

_LONGEST = 256


def save(step: Step, held: Held, after: Facts, retention: Retention) -> None:
    """Put `after` in the place of the facts that were read."""
    keys, (stays, was_held) = step.keys, _compare(held.facts, after)
    added = after[np.flatnonzero(~was_held)]
    # An event's versions stay in the head, so that whoever reads one of them has all.
    rivals = more_often(after.event_id[after.event_id != 0], 1)
    kept, is_loose = _keep_chunks(step, held, stays & ~among(held.facts.event_id, rivals))
    loose = Facts.concat([held.facts[np.flatnonzero(is_loose & stays)], added])
    # So do links, which every arrival needs, and folds and saved openers, which are often replaced.
    loose, new = _seal_the_many(
        step, loose, loose.with_code(retention.codes) & ~among(loose.event_id, rivals)
    )
    chunks = Chunks.concat([*kept, *new])

    heads = Facts.concat([chunks.entries(), loose]) if len(chunks) else loose
    heads = heads[np.argsort(heads.patient, kind="stable")]
    starts = np.flatnonzero(np.append(True, heads.patient[1:] != heads.patient[:-1])[: len(heads)])
    patients = heads.patient[starts]
    fields, gone = as_fields(patients), as_fields(held.patients[~among(held.patients, patients)])
    step.write_rows("HSET", keys.patients, fields, FACTS.pack_parts(heads, np.append(starts, len(heads))))
    step.write_rows("HDEL", keys.patients, gone)

    expiry = np.full(len(patients), NEVER)
    np.minimum.at(expiry, patients.searchsorted(loose.patient), retention.expiry(loose))
    np.minimum.at(
        expiry, patients.searchsorted(chunks.patient), retention.expiry_of(chunks.code, chunks.first)
    )
    # Pruning rewrites a chunk, so it waits for the end of the day.
    expiry += -expiry % DAY * among(patients, chunks.patient)
    step.write_rows("ZADD", keys.expiry, expiry.tolist(), fields)
    step.write_rows("ZREM", keys.expiry, gone)

    if len(old := held.facts.event_id[~stays & (held.facts.event_id != 0)]):
        step.write_rows("HDEL", keys.event_ids, as_fields(old[~among(old, after.event_id)]))
    named = added.event_id != 0
    step.write_rows("HSET", keys.event_ids, as_fields(added.event_id[named]), as_fields(added.patient[named]))
    step.state.held_version = secrets.token_hex(8)


def _compare(before: Facts, after: Facts) -> tuple[Mask, Mask]:
    """Which rows of each the other has too."""
    count = len(before)
    if all(np.array_equal(column, vars(after)[name][:count]) for name, column in vars(before).items()):
        return np.ones(count, bool), np.arange(len(after)) < count
    rows = [
        mix(each.fingerprints(), each.recorded_at, each.late + 2 * each.hours) for each in (before, after)
    ]
    _, which = np.unique(np.concatenate(rows), return_inverse=True)
    is_in = np.zeros((2, len(which)), bool)
    is_in[0, which[:count]] = is_in[1, which[count:]] = True
    return is_in[1, which[:count]], is_in[0, which[count:]]


def _keep_chunks(step: Step, held: Held, stays: Mask) -> tuple[list[Chunks], Mask]:
    """The chunks that are left, and which of the facts are in none of them."""
    is_loose, opened = np.ones(len(stays), bool), held.chunks[held.is_opened]
    if not len(opened):
        return [held.chunks], is_loose
    first = len(stays) - opened.count.sum()
    starts = first + opened.count.cumsum() - opened.count
    left = np.add.reduceat(stays, starts, dtype=np.intp)
    is_kept = (left == opened.count) & ~held.is_crowded[held.is_opened]
    step.write_rows("HDEL", step.keys.chunks, as_fields(opened.patient[~is_kept], opened.number[~is_kept]))

    # What pruning leaves of a chunk stays apart from later facts, or those would be rewritten every day.
    is_trimmed = ~stays[starts] & (left > 0)
    rows = first + np.flatnonzero(is_trimmed.repeat(opened.count) & stays[first:])
    is_loose[first:], is_loose[rows] = ~is_kept.repeat(opened.count), False
    trimmed = _write(step, held.facts[rows], np.append(0, left[is_trimmed].cumsum()), are_trimmed=True)
    return [held.unread, opened[is_kept], *trimmed], is_loose


def _seal_the_many(step: Step, facts: Facts, may_be_sealed: Mask) -> tuple[Facts, list[Chunks]]:
    """Returns what is left for the heads, and the new chunks."""
    kind = facts.patient ^ facts.code
    if not len(more_often(kind[may_be_sealed], MOST_LOOSE)):
        return facts, []
    # Those that are half way there go along, so that a ward falls into step and most steps seal nothing.
    many = more_often(kind[may_be_sealed], MOST_LOOSE // 2)
    rows = np.flatnonzero(is_sealed := may_be_sealed & among(kind, many))
    rows = rows[np.argsort(facts.time[rows])]
    group = many.searchsorted(kind[rows]).astype(np.min_scalar_type(len(many)))
    rows, counts = rows[np.argsort(group, kind="stable")], np.bincount(group)
    place = np.arange(len(rows)) - (counts.cumsum() - counts).repeat(counts)
    bounds = np.append(np.flatnonzero(place % _LONGEST == 0), len(rows))
    return facts[np.flatnonzero(~is_sealed)], _write(step, facts[rows], bounds)


def _write(step: Step, facts: Facts, bounds: Indices, *, are_trimmed: bool = False) -> list[Chunks]:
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
    step.write_rows("HSET", step.keys.chunks, as_fields(chunks.patient, chunks.number), seal(facts, bounds))
    return [chunks]
