"""Chunks: one patient's facts of one code, packed tight and never changed. Part of the stored format.

A chunk is its first row, a bit for each byte of a row in which a later one differs from that, those bytes of
each later row, and then their text, compressed. A later row's time counts from the one before. So a score
costs little more than its risk and its time, which no general compression would shorten. If any row has
features, their section (`features/packing.py`) comes before the text.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts, code_number
from calwatch.episodes.timeline import Indices, Times
from calwatch.events.columns import Columns
from calwatch.stream.store.features.packing import pack_features, split_section, unpack_features
from calwatch.stream.store.packing import FACTS

LISTED = code_number("store", "chunk")
"""The code of a fact that is a chunk's entry in a head."""

# The bytes of one row, and those at the start of a chunk: its first row, and a bit for each byte of that.
_WIDTH = FACTS.row.itemsize
_START = _WIDTH + _WIDTH // 8
# Setting up zlib's usual tables would take longer than compressing a chunk's text.
_WINDOW_BITS = 10
_MEMORY_LEVEL = 4


@dataclass(frozen=True)
class Chunks(Columns):
    """What the heads say of their chunks.

    A head is stored as a table of `Facts`, and lists each chunk in a row under the code `LISTED`. Only `of`
    and `entries` know which column of that row holds which field.
    """

    patient: NDArray[np.uint64]
    number: NDArray[np.uint64]
    """A random number, which with the patient names the chunk in Redis."""
    code: NDArray[np.uint64]
    count: Indices
    """How many facts it has."""
    first: Times
    """The time of its earliest fact."""
    last: Times
    """The time of its latest fact."""
    is_trimmed: NDArray[np.bool_]
    """It is what is left of a chunk whose oldest facts were deleted."""

    @classmethod
    def of(cls, entries: Facts) -> Self:
        """Read the rows in which heads list their chunks."""
        return cls(
            patient=entries.patient,
            number=entries.encounter,
            code=entries.event_id,
            count=entries.value.astype(np.intp),
            first=entries.recorded_at,
            last=entries.time,
            is_trimmed=entries.late,
        )

    def entries(self) -> Facts:
        """Make the rows in which heads list these chunks."""
        return replace(
            Facts.bare(self.patient, self.last, np.full_like(self.code, LISTED)),
            encounter=self.number,
            event_id=self.code,
            value=self.count.astype(np.float64),
            recorded_at=self.first,
            late=self.is_trimmed,
        )


def seal(facts: Facts, bounds: Indices, feature_keys: Sequence[str]) -> list[bytes]:
    """Pack the rows between each two bounds into a chunk. Each chunk's rows must be in order of time."""
    rows, texts = FACTS.rows(facts, bounds)
    tails = list(map(_compressed, texts))
    if facts.features.keys:
        tails = list(map(bytes.__add__, pack_features(facts.features, bounds, feature_keys), tails))

    # `words` and `cells` are views of `rows`. Each row is changed into its difference from its chunk's first.
    words = rows.view("<u8").reshape(len(rows), -1)
    cells = words.view(np.uint8)
    firsts = words[bounds[:-1]]
    words ^= firsts.repeat(np.diff(bounds), axis=0)
    rows["time"][1:] = np.diff(facts.time)
    rows["time"][bounds[:-1]] = 0

    varies = np.bitwise_or.reduceat(words, bounds[:-1]).view(np.uint8) > 0
    starts = np.hstack([firsts.view(np.uint8), np.packbits(varies, axis=1)]).view(f"V{_START}").ravel()
    chunks = []
    for start, (first, end), tail in zip(starts.tolist(), pairwise(bounds.tolist()), tails, strict=True):
        later_rows = cells[first + 1 : end].take(_varying_bytes(start[_WIDTH:]), 1)
        chunks.append(start + later_rows.tobytes() + tail)
    return chunks


def unseal(chunks: Sequence[bytes], counts: Indices, feature_keys: Sequence[str]) -> Facts:
    """Unpack one or more chunks into one table, given how many rows each has."""
    ends = counts.cumsum()
    cells = np.zeros((ends[-1], _WIDTH), np.uint8)
    sections = []
    texts = []
    for chunk, later, end in zip(chunks, (counts - 1).tolist(), ends.tolist(), strict=True):
        places = _varying_bytes(chunk[_WIDTH:_START])
        cells[end - later : end, places] = np.ndarray((later, len(places)), np.uint8, chunk, _START)
        section, text = split_section(chunk[_START + later * len(places) :])
        sections.append(section)
        if text:
            texts.append(zlib.decompress(text))

    # `rows` and `words` are views of `cells`, which so far hold each row's difference from its chunk's first.
    rows = cells.ravel().view(FACTS.row)
    words = cells.view("<u8")
    firsts = np.frombuffer(b"".join([chunk[:_WIDTH] for chunk in chunks]), FACTS.row)
    # The running sum may wrap around, which the difference undoes.
    time = rows["time"].cumsum()
    time += (firsts["time"] - time[ends - counts]).repeat(counts)
    words ^= firsts.view("<u8").reshape(len(chunks), -1).repeat(counts, axis=0)
    rows["time"] = time
    columns = FACTS.of_rows(rows, b"".join(texts))
    columns["features"] = unpack_features(sections, counts, feature_keys)
    return Facts(**columns)


@lru_cache(1_024)
def _varying_bytes(mask: bytes) -> Indices:
    """The places in a row of the bytes that a chunk's mask says it stores for every row."""
    return np.flatnonzero(np.unpackbits(np.frombuffer(mask, np.uint8)))


def _compressed(text: bytes) -> bytes:
    if not text:
        return text
    packer = zlib.compressobj(1, wbits=_WINDOW_BITS, memLevel=_MEMORY_LEVEL)
    return packer.compress(text) + packer.flush()
