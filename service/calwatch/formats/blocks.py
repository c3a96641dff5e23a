"""Reads a file's bytes, unzipped, in blocks, and cuts them again into parts of whole lines or messages."""

import gzip
import io
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO, TypeVar

import numpy as np

from calwatch.errors import InputError
from calwatch.memory import memory_limit

# The size of one read, and the most lines in a part. Together they bound the memory that a part takes.
BLOCK_BYTES = 12_000_000
MOST_LINES = 300_000
# What is held whole may take one part in this many of the memory. Parsed JSON is over ten times its text.
_WHOLE_SHARE = 16
# So many bytes are compared at a time, which keeps the answers in the processor's cache.
_CACHED_BYTES = 2**20


@dataclass(frozen=True)
class InMemory:
    """Bytes that stand in for a file, such as the content of a pipe."""

    name: str
    data: bytes

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class TablePart:
    """A file of a folder that is one table or, with a `version`, the whole folder of a Delta table."""

    path: Path
    columns: dict[str, str] = field(compare=False)
    """The cells that the names of its folders give all its rows, by column."""
    names: tuple[str, ...] = field(compare=False)
    """The names by which `files[].match` may know it, in the order in which they are tried."""
    version: int | None = None
    size: int = 0
    """The bytes in a Delta table's current data files."""

    @property
    def name(self) -> str:
        return self.names[0]

    def __str__(self) -> str:
        return str(self.path)


File = Path | InMemory | TablePart
Part = TypeVar("Part")
OnRead = Callable[[int], None]
"""Is told how many more of a file's stored bytes have been read."""


def size_of(file: File) -> int:
    """Return a file's size as it is stored, or 0 for a pipe or a file that is not there."""
    if isinstance(file, InMemory):
        return len(file.data)
    if isinstance(file, TablePart):
        return file.size or size_of(file.path)
    return file.stat().st_size if file.is_file() else 0


def rereadable(file: File) -> File:
    """Return a file that can be read more than once. A pipe cannot, so it is read into memory."""
    if not isinstance(file, Path) or file.is_file():
        return file
    with opened(file) as stream:
        pieces = iter(partial(stream.read, BLOCK_BYTES), b"")
        return InMemory(file.name, whole(pieces, "a pipe", "give a file"))


@contextmanager
def opened(file: File) -> Iterator[BinaryIO]:
    """Open a file's stored bytes. A failure to read or unzip them inside the block becomes an
    `InputError`.
    """
    if isinstance(file, TablePart):
        file = file.path
    try:
        with io.BytesIO(file.data) if isinstance(file, InMemory) else file.open("rb") as stream:
            yield stream
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("the gzip file is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None


def is_zipped(stream: BinaryIO) -> bool:
    """Tell whether a stream that is at its start holds gzip, and leave it at its start."""
    mark = stream.read(2)
    stream.seek(0)
    return mark == b"\x1f\x8b"


def blocks(file: File, on_read: OnRead | None = None) -> Iterator[bytes]:
    """Yield a file's bytes in blocks, unzipped if it is gzip. `on_read` counts the stored bytes."""
    with opened(file) as stream:
        read = gzip.GzipFile(fileobj=stream).read if is_zipped(stream) else stream.read
        counted = 0
        while block := read(BLOCK_BYTES):
            if on_read:
                on_read(stream.tell() - counted)
                counted = stream.tell()
            yield block


def whole(pieces: Iterable[bytes], what: str, advice: str) -> bytes:
    """Join pieces, or raise an `InputError` that names `what` and gives `advice` if they are too large."""
    gathered = []
    size = 0
    for piece in pieces:
        gathered.append(piece)
        size += len(piece)
        _check_size(size, what, advice)
    return b"".join(gathered)


def _check_size(size: int, what: str, advice: str) -> None:
    """Raise `InputError` if this many bytes are too many to hold whole. One block never is."""
    if size <= BLOCK_BYTES:
        return
    limit = memory_limit() // _WHOLE_SHARE
    if size > limit:
        raise InputError(
            f"{what} is held whole, and this is over the limit of {limit / 1e6:,.0f} MB, "
            f"a sixteenth of the memory that calwatch may use; {advice}"
        )


def after_last_line(block: bytes) -> int:
    """Return the position after a block's last line break, or 0 if it has none.

    A carriage return at the very end does not count, since it may be half of a line break.
    """
    return block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -1) + 1


def in_parts(pieces: Iterable[bytes], cut: Callable[[bytes], int] = after_last_line) -> Iterator[bytes]:
    """Yield the same bytes in parts that end only where `cut` allows.

    `cut` gives the last position at which a piece may be cut, or 0 if there is none.

    >>> list(in_parts([b"a\\nb", b"c", b"d\\ne", b"f\\n"]))
    [b'a\\n', b'bcd\\n', b'ef\\n']
    """
    unfinished: list[bytes | memoryview] = []
    pieces = iter(pieces)
    piece = next(pieces, b"")
    for following in pieces:
        if end := cut(piece):
            yield b"".join([*unfinished, memoryview(piece)[:end]])
            unfinished = []
        unfinished.append(piece[end:])
        _check_size(sum(map(len, unfinished)), "a line or a message", "break the file into lines")
        piece = following
    yield b"".join([*unfinished, piece])


def in_lines(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Yield parts of whole lines, with at most `MOST_LINES` in each: even a short line makes a large row."""
    for part in in_parts(pieces):
        cuts = []
        if count_byte(part, b"\n") > MOST_LINES:
            is_break = np.frombuffer(part, np.uint8) == ord("\n")
            cuts = (np.flatnonzero(is_break)[MOST_LINES - 1 : -1 : MOST_LINES] + 1).tolist()
        yield from (part[start:end] for start, end in pairwise([0, *cuts, len(part)]))


def count_byte(data: bytes, byte: bytes) -> int:
    """Count one byte, many times more quickly than `bytes.count` does."""
    codes = np.frombuffer(data, np.uint8)
    starts = range(0, len(codes), _CACHED_BYTES)
    return sum(int(np.count_nonzero(codes[start : start + _CACHED_BYTES] == ord(byte))) for start in starts)


def count_lines(data: bytes) -> int:
    """Count line breaks, be they LF, CR or CRLF."""
    line_feeds = count_byte(data, b"\n")
    if b"\r" not in data:
        return line_feeds
    return line_feeds + count_byte(data, b"\r") - data.count(b"\r\n")


def marking_last(parts: Iterable[Part]) -> Iterator[tuple[Part, bool]]:
    """Yield each part, with whether it is the last one.

    >>> list(marking_last("ab"))
    [('a', False), ('b', True)]
    """
    previous = list[Part]()
    for part in parts:
        if previous:
            yield previous.pop(), False
        previous.append(part)
    yield from ((part, True) for part in previous)


def numbered(parts: Iterable[bytes]) -> Iterator[tuple[int, bytes]]:
    """Yield each part, with the number of its first line."""
    first = 1
    for part in parts:
        yield first, part
        first += count_lines(part)
