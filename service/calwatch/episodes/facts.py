"""Facts: events of all three feeds, reduced to what the join needs and rid of identifiers."""

import hashlib
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.events.coded import Coded, is_constant
from calwatch.events.columns import Columns
from calwatch.events.features import FeatureTable
from calwatch.events.inputs import match_key
from calwatch.events.times import HOUR

UNNAMED = 0
"""The code of a correction whose own code no monitor names. It serves only to displace earlier versions."""

# Up to this many codes, comparing the column with each is quicker than searching for its values.
_COMPARED_SINGLY = 16


@lru_cache(65_536)
def code_number(scope: str, code: str) -> int:
    """Hash a code or a model's name to a number that does not depend on the configuration.

    `scope` is its feed, or another word for what is no event. The numbers are stored, so this cannot change.
    """
    return int.from_bytes(hashlib.blake2b(f"{scope}\0{match_key(code)}".encode(), digest_size=8).digest())


@dataclass(frozen=True)
class Facts(Columns):
    """One row for each event. Ids are pseudonyms, and times are microseconds since 1970.

    Three things that are no events are stored with a patient's, and so travel as rows under codes of their
    own. Each has typed fields, and one module that lays it out: links (`links.py`), snapshots
    (`continuous/snapshots.py`) and the store's list of chunks. No other code interprets the columns that
    such a row borrows.
    """

    patient: NDArray[np.uint64]
    time: NDArray[np.int64]
    hours: NDArray[np.uint8]
    """For an event that has only a date, the length of that day, which starts at `time`. Otherwise 0."""
    code: NDArray[np.uint64]
    """The `code_number` of the code or model, which also tells the feeds apart."""
    value: NDArray[np.float64]
    """The risk or label; 1 or 0 for `given` and `occurred`."""
    encounter: NDArray[np.uint64]
    """It is 0 if the event names none."""
    event_id: NDArray[np.uint64]
    """All the versions of one event share it. It is 0 if the event has none."""
    recorded_at: NDArray[np.int64]
    """It orders the versions of one event."""
    is_label: NDArray[np.bool_]
    """The value is a classifier's label, and not a risk."""
    used_for_training: NDArray[np.bool_]
    retracted: NDArray[np.bool_]
    late: NDArray[np.bool_]
    """It came after an episode that it would have changed had closed."""
    by_stay: NDArray[np.bool_]
    """It named only its stay, so `patient` was found by that, or is the stay. See `subjects/stays.py`."""
    covariates: NDArray[np.object_]
    """A JSON object as text, or "" for none. See `calwatch.episodes.covariates`."""
    description: Coded
    """What only a score's result keeps, as text, or "". See `calwatch.episodes.results.descriptions`."""
    features: FeatureTable
    """A score's values of the features that its model's monitors keep. No chart reads them."""

    @classmethod
    def bare(cls, patient: NDArray[np.uint64], time: NDArray[np.int64], code: NDArray[np.uint64]) -> Self:
        """Facts that say only who, when and what. Every other column is 0, false or empty."""
        count = len(patient)
        return cls(
            patient=patient,
            time=time,
            hours=np.zeros(count, np.uint8),
            code=code,
            value=np.zeros(count, np.float64),
            encounter=np.zeros(count, np.uint64),
            event_id=np.zeros(count, np.uint64),
            recorded_at=np.zeros(count, np.int64),
            is_label=np.zeros(count, bool),
            used_for_training=np.zeros(count, bool),
            retracted=np.zeros(count, bool),
            late=np.zeros(count, bool),
            by_stay=np.zeros(count, bool),
            covariates=np.array([""], object).repeat(count),
            description=Coded.repeated("", count),
            features=FeatureTable.none(count),
        )

    @property
    def last(self) -> NDArray[np.int64]:
        """The last instant that each fact covers: its time, or the end of its day if it has only a date."""
        last: NDArray[np.int64] = self.time + (self.hours.astype(np.int64) * HOUR - 1).clip(0)
        return last

    def without_features(self) -> Self:
        """Return the same facts with no features. Selecting rows of those has far less to copy."""
        return replace(self, features=FeatureTable.none(len(self))) if self.features.keys else self

    def with_code(self, codes: Iterable[int]) -> NDArray[np.bool_]:
        """Mark the facts that have one of these codes."""
        codes = list(codes)
        if len(codes) > _COMPARED_SINGLY:
            return among(self.code, np.array(codes, np.uint64))
        found = np.zeros(len(self), bool)
        for code in codes:
            found |= self.code == code
        return found

    def by_code(self) -> dict[int, NDArray[np.intp]]:
        """Give the row numbers of each code that is present."""
        order = np.argsort(self.code, kind="stable")
        codes, starts = np.unique(self.code[order], return_index=True)
        return dict(zip(codes.tolist(), np.split(order, starts[1:]), strict=False))

    def of_patients(self, patients: NDArray[np.uint64]) -> Self:
        """Pick out the facts of some patients."""
        return self[among(self.patient, patients)]

    def fingerprints(self) -> NDArray[np.uint64]:
        """Hash each fact, so that copies of one event are equal and ties can be broken whatever came first.

        The hash leaves out `hours` and `description`, which a copy that was stored earlier may lack. It
        leaves out `by_stay` too, since a copy may name the patient or not.
        """
        covariates = np.zeros(len(self), np.uint64)
        if not is_constant(self.covariates) or self.covariates[0]:
            present = self.covariates.astype(bool)
            covariates[present] = [zlib.crc32(text.encode()) for text in self.covariates[present]]
        flags = self.is_label + 2 * self.used_for_training + 4 * self.retracted
        value = self.value.view(np.uint64)
        return mix(
            self.patient, self.time, self.code, value, self.encounter, self.event_id, flags, covariates
        )


def mix(*columns: NDArray[Any]) -> NDArray[np.uint64]:
    """Hash each row of some whole-number columns to 64 bits, scrambled as in SplitMix64."""
    mixed = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        mixed ^= column.astype(np.uint64, copy=False)
        mixed ^= mixed >> 30
        mixed *= 0xBF58476D1CE4E5B9
        mixed ^= mixed >> 27
        mixed *= 0x94D049BB133111EB
    return mixed


def among(values: NDArray[np.uint64], wanted: NDArray[np.uint64]) -> NDArray[np.bool_]:
    """Mark the values that are wanted. `np.isin` has a set-up cost, which every step would pay many times."""
    if not len(wanted):
        return np.zeros(len(values), bool)
    wanted = np.sort(wanted)
    found: NDArray[np.bool_] = wanted.take(wanted.searchsorted(values), mode="clip") == values
    return found


def distinct(*numbers: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The distinct numbers of several arrays, in order. This is many times quicker than `np.unique`."""
    return _without_repeats(np.sort(_without_repeats(np.concatenate(numbers))))


def _without_repeats(numbers: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Drop each number that equals the one before it."""
    return np.append(numbers[:1], numbers[1:][numbers[1:] != numbers[:-1]])
