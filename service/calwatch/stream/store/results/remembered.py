"""What a process keeps in memory of the sealed blocks that it has read."""

import threading
from collections import OrderedDict
from typing import Generic, TypeVar

Value = TypeVar("Value")


class RememberedBlocks(Generic[Value]):
    """Keeps a value for each of some blocks, up to `most_bytes`, and forgets the longest unused first.

    A block's entry holds a hash of it, so what is remembered under that can never be out of date.
    """

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._by_entry: OrderedDict[bytes, tuple[Value, int]] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def recall(self, entries: list[bytes]) -> dict[bytes, Value]:
        """Return what is remembered of these blocks, and note that it has been used."""
        with self._lock:
            known = [entry for entry in entries if entry in self._by_entry]
            for entry in known:
                self._by_entry.move_to_end(entry)
            return {entry: self._by_entry[entry][0] for entry in known}

    def remember(self, entry: bytes, value: Value, size: int) -> None:
        """Keep a block's value, which takes about `size` bytes."""
        with self._lock:
            if entry in self._by_entry:
                return
            self._by_entry[entry] = (value, size)
            self._bytes += size
            while self._bytes > self._most_bytes:
                _, (_, freed) = self._by_entry.popitem(last=False)
                self._bytes -= freed
