"""One day of a feature history, and the bytes in which it is stored. It holds only sums of whole numbers."""

import json
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from itertools import groupby, islice
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.monitoring.features.scales import BUCKETS

Sums = NDArray[np.int64]

Place = tuple[str, str]
"""Some patients: the `match_key` of what divides them, such as `unit`, and that of their value of it."""

EVERYONE: Place = ("", "")

# The columns of a block's `totals`.
PATIENTS, NEW_PATIENTS, SCORES, SQUARED_SCORES = range(4)
# The columns of its `moments`.
NUMBERS, LEVELS, SIZES, SQUARED_LEVELS = range(4)

MOST_KEYS = 200
"""A day keeps at most so many features."""
MOST_PLACES = 120
"""A day keeps at most so many groups, shared equally among the things that divide patients."""
_MOST_VALUES = 40


@dataclass(frozen=True)
class FeatureBlock:
    """The sums over one day's patients. Each array has a row for each place, and the last three a column for
    each feature."""

    labels: dict[Place, str]
    """The places in alphabetical order, each with its value as it was spelled."""
    keys: tuple[str, ...]
    totals: Sums
    """The patients, those who are new, and the sums of their scores' log odds and squared log odds."""
    moments: Sums
    """How many values are numbers, and the sums of their levels, sizes and squared levels (`scales.py`)."""
    counts: NDArray[np.signedinteger[Any]]
    """How many values are in each bucket. A blank is in none."""
    cell_sums: Callable[[], Sums]
    """Gives the sum of the cells in each bucket. Only the naming of a value reads it, so it stays packed."""

    @classmethod
    def zeros(cls, labels: dict[Place, str], keys: tuple[str, ...]) -> Self:
        """Make a block in which nobody has been counted."""
        shape = (len(labels), len(keys))
        cell_sums = np.zeros((*shape, BUCKETS), np.int64)
        totals = np.zeros((len(labels), 4), np.int64)
        moments = np.zeros((*shape, 4), np.int64)
        return cls(labels, keys, totals, moments, np.zeros(cell_sums.shape, np.int32), lambda: cell_sums)

    def plus(self, other: "FeatureBlock", sign: int) -> "FeatureBlock":
        """Add another block, or with a `sign` of -1 take it away.

        Beyond the limits, the last names in alphabetical order go, so that no order of adding matters.
        """
        if not self.labels and sign == 1:
            return other
        labels = {
            place: min(block.labels[place] for block in (self, other) if place in block.labels)
            for place in kept_places({*self.labels, *other.labels})
        }
        total = self.zeros(labels, tuple(sorted({*self.keys, *other.keys})[:MOST_KEYS]))
        for block, factor in ((self, 1), (other, sign)):
            rows, rows_in_total = matching(block.labels, total.labels)
            columns, columns_in_total = matching(block.keys, total.keys)
            source = np.ix_(rows, columns)
            target = np.ix_(rows_in_total, columns_in_total)
            total.totals[rows_in_total] += factor * block.totals[rows]
            total.moments[target] += factor * block.moments[source]
            total.counts[target] += factor * block.counts[source].astype(np.int32)
            total.cell_sums()[target] += factor * block.cell_sums()[source]
        return total

    def to_bytes(self) -> bytes:
        """Pack the block: the length of its first part, that part, and then the sums of cells."""
        counts = self.counts.astype(np.min_scalar_type(-int(np.abs(self.counts).max(initial=0)) - 1))
        places = [[*place, label] for place, label in self.labels.items()]
        header = json.dumps([places, self.keys, counts.itemsize]).encode() + b"\n"
        arrays = (
            self.totals.astype("<i8"),
            self.moments.astype("<i8"),
            counts.astype(f"<i{counts.itemsize}"),
        )
        first_part = zlib.compress(header + b"".join(array.tobytes() for array in arrays), 1)
        return len(first_part).to_bytes(4) + first_part + _packed(self.cell_sums())

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Read what `to_bytes` wrote."""
        end = 4 + int.from_bytes(data[:4])
        header, _, arrays = zlib.decompress(data[4:end]).partition(b"\n")
        places, keys, width = json.loads(header)
        shape = (len(places), len(keys))
        totals = np.frombuffer(arrays, "<i8", shape[0] * 4).reshape(shape[0], 4)
        moments = np.frombuffer(arrays, "<i8", shape[0] * shape[1] * 4, totals.nbytes).reshape(*shape, 4)
        counts = np.frombuffer(arrays, f"<i{width}", offset=totals.nbytes + moments.nbytes)
        labels = {(by, value): label for by, value, label in places}
        cell_sums = cache(lambda: _unpacked(data[end:], counts.size).reshape(*shape, BUCKETS))
        return cls(labels, tuple(keys), totals, moments, counts.reshape(*shape, BUCKETS), cell_sums)


NO_PATIENTS = FeatureBlock.zeros({}, ())
"""The block of a day for which nothing is stored."""


def kept_places(places: Iterable[Place]) -> list[Place]:
    """Sort some places, and drop those that are beyond the limits."""
    divisions = [list(same) for _, same in groupby(sorted(places), key=lambda place: place[0])]
    most = most_values(len(divisions) - 1)
    return [place for division in divisions for place in islice(division, most)]


def most_values(divisions: int) -> int:
    """How many values a day keeps of each of so many things that divide its patients."""
    return min(_MOST_VALUES, MOST_PLACES // max(divisions, 1))


def matching(names: Iterable[Any], others: Iterable[Any]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Give the positions, in each of two lists, of the names that are in both."""
    position = {name: place for place, name in enumerate(others)}
    pairs = [(place, position[name]) for place, name in enumerate(names) if name in position]
    own, other = np.array(pairs, np.intp).reshape(-1, 2).T
    return own, other


def _packed(sums: Sums) -> bytes:
    """Write which sums are not 0, and then those with their like bytes together, which compresses best."""
    is_used = sums.ravel() != 0
    planes = sums.ravel()[is_used].astype("<i8").view(np.uint8).reshape(-1, 8).T
    return zlib.compress(np.packbits(is_used).tobytes() + planes.tobytes(), 1)


def _unpacked(data: bytes, count: int) -> Sums:
    raw = np.frombuffer(zlib.decompress(data), np.uint8)
    sums = np.zeros(count, np.int64)
    is_used = np.unpackbits(raw[: count // 8]).view(bool)
    sums[is_used] = raw[count // 8 :].reshape(8, -1).T.copy().view("<i8").ravel()
    return sums
