"""Reads patients' facts from Redis.

Each patient has a small head, which a step rewrites. A patient with many facts also has sealed chunks, which
the head lists. So a step can read the heads first, and then open only the chunks that it needs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from redis import Redis
from redis.exceptions import WatchError

from calwatch.episodes.facts import Facts, among, distinct
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.packing import FACTS, as_fields, from_fields
from calwatch.stream.store.patients.chunks import LISTED, Chunks, unseal
from calwatch.stream.store.step import Step

Patients = NDArray[np.uint64]
Mask = NDArray[np.bool_]

PATIENTS_PER_STEP = 20_000
"""A step closes or prunes about this many patients at most, so that its transaction stays short."""
FACTS_PER_STEP = 500_000
"""A step that would read more facts than this takes on fewer patients, which bounds its memory."""

# This many features take as much memory as the rest of a fact.
_FEATURES_PER_FACT = 25

# Short chunks cost room and time. Where a patient has too many of one code, they are sealed again as one.
_SHORT = 64
_MOST_SHORT = 4


@dataclass(frozen=True)
class LoadedPatients:
    """What has been read of some patients."""

    patients: Patients
    """All who were asked for, in order, even if nothing is held of them."""
    facts: Facts
    """The facts in the heads, and then the facts of each chunk that has been opened."""
    chunks: Chunks
    """All the chunks that the heads list."""
    is_opened: Mask
    """Which of the chunks have been read."""
    is_crowded: Mask
    """Which of the opened chunks are to be sealed again."""
    feature_keys: tuple[str, ...]
    """The join's `feature_keys`, or none if the facts were read without their features."""

    @classmethod
    def heads(cls, redis: Redis, keys: Keys, patients: Patients, feature_keys: Sequence[str] = ()) -> Self:
        """Read the heads of some patients, who must be distinct and in order, and open no chunk."""
        rows = FACTS.unpack(*filter(None, _values(redis, keys.patients, patients)), feature_keys=feature_keys)
        chunks = Chunks.of(rows[np.flatnonzero(rows.code == LISTED)])
        facts = rows[np.flatnonzero(rows.code != LISTED)] if len(chunks) else rows
        no_chunk = np.zeros(len(chunks), bool)
        return cls(patients, facts, chunks, no_chunk, no_chunk, tuple(feature_keys))

    @property
    def weight(self) -> int:
        """How many times each fact counts towards `FACTS_PER_STEP`, for the features that it may have."""
        return 1 + len(self.feature_keys) // _FEATURES_PER_FACT

    @property
    def unread(self) -> Chunks:
        """The chunks that have not been opened."""
        return self.chunks[~self.is_opened]

    def sizes(self, wanted: Mask | None = None) -> NDArray[np.intp]:
        """How many facts each patient has in their head and in all their chunks, or in those wanted."""
        chunks = self.chunks if wanted is None else self.chunks[wanted]
        sizes = np.bincount(self.patients.searchsorted(self.facts.patient), minlength=len(self.patients))
        np.add.at(sizes, self.patients.searchsorted(chunks.patient), chunks.count)
        return sizes

    def opened(self, redis: Redis, keys: Keys, wanted: Mask | None = None) -> Self:
        """Read all the heads' chunks, or only those that are wanted or crowded. It may be done only once.

        Raises `WatchError` if a step has replaced a chunk since the heads were read.
        """
        chunks = self.chunks
        if not len(chunks):
            return self
        is_short = (chunks.count < _SHORT) & ~chunks.is_trimmed
        patient_and_code = chunks.patient ^ chunks.code
        is_crowded = is_short & among(patient_and_code, more_often(patient_and_code[is_short], _MOST_SHORT))
        wanted = ~self.is_opened if wanted is None else wanted | is_crowded
        if not wanted.any():
            return self
        found = _values(redis, keys.chunks, chunks.patient[wanted], chunks.number[wanted])
        if not all(found):
            raise WatchError("a patient's facts were changed while they were read")
        facts = Facts.concat([self.facts, unseal(found, chunks.count[wanted], self.feature_keys)])
        return replace(self, facts=facts, is_opened=wanted, is_crowded=is_crowded)


def load(redis: Redis, keys: Keys, patients: Patients, feature_keys: Sequence[str] = ()) -> LoadedPatients:
    """Read every fact of these patients. Raises `WatchError` if a step has come between its two reads."""
    return LoadedPatients.heads(redis, keys, distinct(patients), feature_keys).opened(redis, keys)


def holders(step: Step, event_ids: NDArray[np.uint64]) -> tuple[Patients, Mask]:
    """Find who holds a version of these events. Returns the patients, and a mask of the events found."""
    is_known = event_ids != 0
    found = _values(step.redis, step.keys.event_ids, event_ids[is_known])
    is_known[is_known] = list(map(bool, found))
    return from_fields(list(filter(None, found)))[0], is_known


def expiring(step: Step, before: int, most: int) -> Patients:
    """Find up to `most` patients who have a fact that expires before a time."""
    members = step.redis.zrangebyscore(step.keys.expiry, "-inf", f"({before}", 0, most)
    return distinct(from_fields(members)[0])


def more_often(numbers: NDArray[np.uint64], count: int) -> NDArray[np.uint64]:
    """The distinct numbers that occur more than `count` times, in order."""
    in_order = np.sort(numbers)
    return distinct(in_order[count:][in_order[count:] == in_order[:-count]])


def _values(redis: Redis, key: str, *columns: NDArray[np.uint64]) -> list[bytes]:
    """Read the fields of a hash that the rows of these columns name. A missing one gives None."""
    found: list[bytes] = redis.execute_command("HMGET", key, *as_fields(*columns)) if len(columns[0]) else []
    return found
