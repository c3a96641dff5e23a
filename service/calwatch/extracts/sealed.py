"""A temporary file for tables that hold patient ids in the clear."""

import secrets

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from calwatch.monitoring.spill import Spill, Table

_BLOCK_BYTES = 16


class SealedSpill(Spill[Table]):
    """A `Spill` that is encrypted, under a random key that never leaves the process. Use it from one thread.

    The cipher is AES in counter mode, so any stretch of the file can be read alone. No byte is written twice.
    """

    def __init__(self) -> None:
        super().__init__()
        self._key = secrets.token_bytes(32)
        self._size = 0

    def _write(self, data: memoryview) -> int:
        sealed = self._through_cipher(data, self._size)
        self._size += len(data)
        return super()._write(memoryview(sealed))

    def _fill(self, room: memoryview, offset: int) -> None:
        super()._fill(room, offset)
        room[:] = self._through_cipher(room, offset)

    def _through_cipher(self, data: memoryview, offset: int) -> bytes:
        """Encrypt the bytes that lie at this offset of the file or, which is the same, decrypt them."""
        block, within_block = divmod(offset, _BLOCK_BYTES)
        cipher = Cipher(algorithms.AES(self._key), modes.CTR(block.to_bytes(_BLOCK_BYTES))).encryptor()
        cipher.update(bytes(within_block))
        return cipher.update(data)
