"""Text in whichever encoding it was saved."""

import codecs
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import chain

from calwatch.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Windows' code pages, in the order in which a tie between them is settled.
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]
# From the surrogate that "surrogateescape" gives for a stray byte, to that byte's character.
_AS_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)
}


def decode_mixed(raw: bytes) -> str:
    """Decode UTF-8, reading any byte that does not fit as Windows-1252.

    >>> decode_mixed("é".encode() + "é".encode("cp1252"))
    'éé'
    """
    return raw.decode("utf-8", "surrogateescape").translate(_AS_WINDOWS_1252)


def unmarked(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Recode UTF-16 and UTF-32 to UTF-8, and drop a byte-order mark."""
    first = next(blocks, b"")
    encoding = _wide_encoding(first)
    if not encoding:
        yield from chain([first.removeprefix(codecs.BOM_UTF8)], blocks)
        return
    try:
        yield from (text.encode() for text in codecs.iterdecode(chain([first], blocks), encoding))
    except UnicodeError:
        raise _not_valid(encoding) from None


def is_marked(start: bytes) -> bool:
    """Tell whether a file's first bytes show its encoding, which then overrides the `encoding` setting."""
    return start.startswith(codecs.BOM_UTF8) or _wide_encoding(start) is not None


def _wide_encoding(raw: bytes) -> str | None:
    """Name the UTF-16 or UTF-32 encoding that a text's first bytes show, or return None."""
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    # With no mark, UTF-16 shows by the zero byte in each of two ASCII characters.
    if len(raw) >= 4 and raw[1:4:2] == b"\0\0":
        return "utf-16-le"
    if len(raw) >= 4 and raw[0:3:2] == b"\0\0":
        return "utf-16-be"
    return None


class Recoder:
    """Recodes the parts of one text file to UTF-8, all in the same way. Call it with each part.

    `parts` reads the whole file anew. If the file is not UTF-8 and no `encoding` is given, its code page is
    taken to be the one under which most of the `expected` names appear in it.
    """

    def __init__(
        self, parts: Callable[[], Iterable[bytes]], encoding: str | None, expected: Iterable[str]
    ) -> None:
        self._parts = parts
        self._declared = encoding
        self._names = [name.casefold() for name in expected if not name.isascii()]

    def __call__(self, part: bytes) -> bytes:
        if part.isascii() or self._is_utf8:
            return part
        if not self._encoding:
            return decode_mixed(part).encode()
        try:
            return part.decode(self._encoding).encode()
        except UnicodeError:
            raise _not_valid(self._encoding) from None

    @cached_property
    def _is_utf8(self) -> bool:
        try:
            for part in self._parts():
                part.decode()
        except UnicodeDecodeError:
            return False
        return True

    @cached_property
    def _encoding(self) -> str | None:
        """The declared encoding, or else the likeliest code page. None means `decode_mixed`."""
        if self._declared or not self._names:
            return self._declared
        found: dict[str | None, set[str]] = {page: set() for page in (None, *_CODE_PAGES)}
        for part in (part for part in self._parts() if not part.isascii()):
            for page, names in found.items():
                text = (part.decode(page, "replace") if page else decode_mixed(part)).casefold()
                names.update(filter(text.__contains__, self._names))
                if len(names) == len(set(self._names)):
                    break  # No later page can do better.
        return max(found, key=lambda page: sum(map(found[page].__contains__, self._names)))


def _not_valid(encoding: str) -> InputError:
    return InputError(f"the text is not valid {encoding}; save the file as UTF-8")
