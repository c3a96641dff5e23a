"""Which pseudonyms are one patient's: a hash in Redis from each merged pseudonym to a lower one."""

import numpy as np
from redis import Redis

from calwatch.episodes.facts import distinct
from calwatch.episodes.links import Merges
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.packing import as_fields, from_fields
from calwatch.stream.store.patients.loading import Patients
from calwatch.stream.store.step import Step


def merges_of(redis: Redis, keys: Keys, patients: Patients) -> Merges:
    """Read the chain of merges from each of these pseudonyms down to the one that its patient goes under."""
    known: dict[int, int] = {}
    patients = distinct(patients)
    while len(patients):
        lower = redis.execute_command("HMGET", keys.merges, *as_fields(patients))
        merged = patients[[value is not None for value in lower]]
        patients = from_fields(list(filter(None, lower)))[0]
        known.update(zip(merged.tolist(), patients.tolist(), strict=True))
    return Merges(known)


def save_merges(step: Step, merges: Merges) -> None:
    """Queue the writing of the merges that have been added since they were read."""
    higher = np.array(list(merges.added), np.uint64)
    lower = np.array(list(merges.added.values()), np.uint64)
    step.write_rows("HSET", step.keys.merges, as_fields(higher), as_fields(lower))
    step.state.has_merges |= bool(merges.added)
