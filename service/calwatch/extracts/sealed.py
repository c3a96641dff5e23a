"""A temporary file for tables that hold patient ids in the clear."""

import secrets
from hashlib import shake_256

import numpy as np
from numpy.typing import NDArray

from calwatch.monitoring.spill import Spill, Table

_BLOCK = 4_096
"""The key stream is made in blocks of so many bytes, so that any stretch of the file can be read alone."""


class SealedSpill(Spill[Table]):
    """A `Spill` that is encrypted, under a random key that never leaves the process. Use it from one thread.

    Each byte is written once, and is combined with its own byte of a key stream from SHAKE256.
    """

    def __init__(self) -> None:
        super().__init__()
        self._key = secrets.token_bytes(32)
        self._size = 0

    def _write(self, data: memoryview) -> int:
        sealed = np.frombuffer(data, np.uint8) ^ self._key_stream(self._size, len(data))
        self._size += len(data)
        return super()._write(sealed.data)

    def _fill(self, room: memoryview, offset: int) -> None:
        super()._fill(room, offset)
        cells = np.frombuffer(room, np.uint8)
        cells ^= self._key_stream(offset, len(room))

    def _key_stream(self, offset: int, size: int) -> NDArray[np.uint8]:
        """Return so many bytes of the key stream, from this offset in the file on."""
        numbers = range(offset // _BLOCK, (offset + size) // _BLOCK + 1)
        blocks = (shake_256(self._key + number.to_bytes(8, "little")).digest(_BLOCK) for number in numbers)
        return np.frombuffer(b"".join(blocks), np.uint8, size, offset % _BLOCK)
