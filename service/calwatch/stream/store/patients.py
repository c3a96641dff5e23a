"""Facts by patient in Redis, with the indexes that find them by merged id, event id, time and expiry."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from redis import Redis

from calwatch.episodes.facts import Facts, among, distinct
from calwatch.episodes.links import Merges
from calwatch.episodes.retention import Retention
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.packing import FACTS, as_fields, from_fields
from calwatch.stream.store.step import Step

Patients = NDArray[np.uint64]


def load(redis: Redis, keys: Keys, patients: Patients) -> Facts:
    """Every fact of these distinct patients."""
    return FACTS.unpack(*_values(redis, keys.patients, patients))


def sample(redis: Redis, keys: Keys, count: int) -> Facts:
    """The facts of patients drawn at random."""
    return load(redis, keys, from_fields(redis.execute_command("HRANDFIELD", keys.patients, count))[0])


def holders(step: Step, event_ids: NDArray[np.uint64]) -> Patients:
    """The patients who hold a version of these events."""
    found: Patients = from_fields(_values(step.redis, step.keys.event_ids, event_ids[event_ids != 0]))[0]
    return found


def merges_of(redis: Redis, keys: Keys, patients: Patients) -> Merges:
    """All that are needed to tell these patients' pseudonyms."""
    known: dict[int, int] = {}
    patients = distinct(patients)
    while len(patients):
        lower = redis.execute_command("HMGET", keys.merges, *as_fields(patients))
        merged = patients[[each is not None for each in lower]]
        patients = from_fields(list(filter(None, lower)))[0]
        known.update(zip(merged.tolist(), patients.tolist(), strict=True))
    return Merges(known)


def save_merges(step: Step, merges: Merges) -> None:
    higher, lower = (np.array(list(side), np.uint64) for side in (merges.added, merges.added.values()))
    write_rows(step, "HSET", step.keys.merges, as_fields(higher), as_fields(lower))
    step.state.has_merges |= bool(merges.added)


def expiring(step: Step, before: int, most: int) -> Patients:
    members = step.redis.zrangebyscore(step.keys.expiry, "-inf", f"({before}", 0, most)
    found: Patients = from_fields(members)[0]
    return found


def save(step: Step, patients: Patients, before: Facts, after: Facts, retention: Retention) -> None:
    """Replace these patients' facts, which were `before`, with `after`."""
    keys = step.keys
    after = after[np.argsort(after.patient, kind="stable")]
    starts = np.flatnonzero(np.append(True, after.patient[1:] != after.patient[:-1])[: len(after)])
    kept = as_fields(after.patient[starts])
    write_rows(step, "HSET", keys.patients, kept, FACTS.pack_parts(after, [*starts.tolist(), len(after)]))
    write_rows(step, "ZADD", keys.expiry, np.minimum.reduceat(retention.expiry(after), starts).tolist(), kept)
    gone = as_fields(patients[~among(patients, after.patient[starts])])
    write_rows(step, "HDEL", keys.patients, gone)
    write_rows(step, "ZREM", keys.expiry, gone)

    old, new = before[before.event_id != 0], after[after.event_id != 0]
    write_rows(step, "HDEL", keys.event_ids, as_fields(old.event_id[~among(old.event_id, new.event_id)]))
    moved = new[~among(new.event_id ^ new.patient, old.event_id ^ old.patient)]
    write_rows(step, "HSET", keys.event_ids, as_fields(moved.event_id), as_fields(moved.patient))


def index_predictions(step: Step, model: int, predictions: Facts) -> None:
    members = as_fields(predictions.patient, predictions.time)
    write_rows(step, "ZADD", step.keys.predictions(model), predictions.time.tolist(), members)


def predicted_between(
    step: Step, windows: Iterable[tuple[int, int, int]], most: int
) -> Mapping[tuple[int, int, int], tuple[Patients, int]]:
    """For each (model, after, through): the patients of its first `most` or so predictions in that time,
    and the time through which these are all."""
    found = {}
    for window in dict.fromkeys(windows):
        model, after, through = window
        members = step.redis.zrangebyscore(step.keys.predictions(model), f"({after}", through, 0, most)
        if len(members) == most:
            # Predictions of one instant close together, since they are charted in an order of their own.
            through = int(from_fields(members[-1:], 2)[1].view(np.int64)[0])
            members += step.redis.zrangebyscore(step.keys.predictions(model), through, through)
        found[window] = from_fields(members, 2)[0], through
    return found


def forget_predictions(step: Step, model: int, through: int) -> None:
    step.writes.zremrangebyscore(step.keys.predictions(model), "-inf", through)


def _values(redis: Redis, key: str, fields: NDArray[np.uint64]) -> list[bytes]:
    if not len(fields):
        return []
    return list(filter(None, redis.execute_command("HMGET", key, *as_fields(fields))))


def write_rows(step: Step, command: str, key: str, *columns: Sequence[Any]) -> None:
    """Queue one command with the columns' rows as its arguments. redis-py's own methods are far slower."""
    if columns[0]:
        arguments: list[Any] = [None] * (len(columns) * len(columns[0]))
        for place, column in enumerate(columns):
            arguments[place :: len(columns)] = column
        step.writes.execute_command(command, key, *arguments)
