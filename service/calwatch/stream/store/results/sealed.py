"""Sealed blocks of results, and the entries by which they are found. These are part of the stored format."""

import hashlib
import struct
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from calwatch.events.times import SECOND
from calwatch.results import Results, blocks
from calwatch.stream.store.keys import Keys

ROWS_PER_BLOCK = 4_096
"""A block of this size spends under a byte a row on its header, and is still quick to write again."""

_ENTRY = struct.Struct("<Iqq12s")

RedisCommand = tuple[str | bytes | int, ...]


class BlockEntry(NamedTuple):
    """Describes a sealed block. As bytes, it is the block's member of the index and its field in the hash."""

    number: int
    """It tells apart two blocks of one monitor whose rows happen to be alike."""
    earliest: int
    """The earliest opening among the block's rows."""
    latest: int
    """The latest opening among them."""
    digest: bytes
    """A hash of the block. So an entry names the same rows in any Redis, even one that was restored."""

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return cls(*_ENTRY.unpack(data))

    def to_bytes(self) -> bytes:
        return _ENTRY.pack(*self)


def in_order(rows: Results) -> Results:
    """Sort rows by their opening, in which order they take the least room."""
    return rows[np.argsort(rows.opened, kind="stable")]


def cut_into_blocks(rows: Results) -> Iterator[tuple[bytes, int, int]]:
    """Pack rows into blocks of about equal size. Yields each with its earliest and its latest opening."""
    if not len(rows):
        return
    order = np.argsort(rows.opened, kind="stable")
    for numbers in np.array_split(order, max(1, len(rows) // ROWS_PER_BLOCK)):
        part = rows[numbers]
        yield blocks.pack(part), int(part.opened[0]), int(part.opened[-1])


def sealing(
    keys: Keys, monitor: str, number: int, block: bytes, earliest: int, latest: int
) -> list[RedisCommand]:
    """Return the commands that store a sealed block, and enter it in the monitor's index."""
    digest = hashlib.sha256(block).digest()
    entry = BlockEntry(number, earliest, latest, digest).to_bytes()
    return [
        ("HSET", keys.results(monitor), entry, block),
        ("ZADD", keys.results_index(monitor), earliest // SECOND, entry),
    ]
