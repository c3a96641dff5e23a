"""Sealed blocks of results, and the entries by which they are found. These are part of the stored format."""

import hashlib
import struct
from collections.abc import Sequence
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


class PackedRows(NamedTuple):
    """A block, with what must be known of it without unpacking it."""

    block: bytes
    rows: int
    """How many rows it has."""
    earliest: int
    """The earliest opening among them."""
    latest: int
    """The latest opening among them."""


def cut_into_blocks(rows: Results) -> list[PackedRows]:
    """Pack rows into blocks of about equal size, in order of their opening, which takes the least room."""
    if not len(rows):
        return []
    order = np.argsort(rows.opened, kind="stable")
    parts = (rows[numbers] for numbers in np.array_split(order, max(1, len(rows) // ROWS_PER_BLOCK)))
    return [
        PackedRows(blocks.pack(part), len(part), int(part.opened[0]), int(part.opened[-1])) for part in parts
    ]


def sealing(keys: Keys, monitor: str, first_number: int, packed: Sequence[PackedRows]) -> list[RedisCommand]:
    """Return the commands that store some blocks as sealed, and enter them in the monitor's index."""
    commands: list[RedisCommand] = []
    for number, part in enumerate(packed, first_number):
        entry = BlockEntry(number, part.earliest, part.latest, hashlib.sha256(part.block).digest()).to_bytes()
        commands.append(("HSET", keys.results(monitor), entry, part.block))
        commands.append(("ZADD", keys.results_index(monitor), part.earliest // SECOND, entry))
    return commands
