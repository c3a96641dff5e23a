"""Text in whichever encoding it was saved."""

import codecs
from collections.abc import Iterable

from calwatch.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]
_AS_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)
}


def decode_mixed(raw: bytes) -> str:
    """UTF-8, with any byte that does not fit read as Windows-1252.

    >>> decode_mixed("é".encode() + "é".encode("cp1252"))
    'éé'
    """
    return raw.decode("utf-8", "surrogateescape").translate(_AS_WINDOWS_1252)


def unmarked(raw: bytes) -> bytes:
    """Recode UTF-16 and UTF-32 to UTF-8, and drop a byte-order mark."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and len(raw) >= 4:
        encoding = "utf-16-le" if raw[1:4:2] == b"\0\0" else "utf-16-be" if raw[0:3:2] == b"\0\0" else None
    return _recode(raw, encoding) if encoding else raw.removeprefix(codecs.BOM_UTF8)


def to_utf8(raw: bytes, encoding: str | None, expected: Iterable[str]) -> bytes:
    """Recode a text file. A code page is known by the `expected` names that it makes appear."""
    data = unmarked(raw)
    if data != raw:
        encoding = None  # What the file says of itself holds over the setting.
    if data.isascii():
        return data
    try:
        data.decode()
    except UnicodeDecodeError:
        encoding = encoding or _code_page(data, [name.casefold() for name in expected if not name.isascii()])
        return _recode(data, encoding) if encoding else decode_mixed(data).encode()
    return data


def _code_page(data: bytes, names: list[str]) -> str | None:
    def matches(text: str) -> int:
        return sum(map(text.casefold().__contains__, names))

    best, most = None, matches(decode_mixed(data)) if names else 0
    for page in _CODE_PAGES:
        if most < len(names) and (count := matches(data.decode(page, "replace"))) > most:
            best, most = page, count
    return best


def _recode(raw: bytes, encoding: str) -> bytes:
    try:
        return raw.decode(encoding).encode()
    except UnicodeError:
        raise InputError(f"the text is not valid {encoding}; save the file as UTF-8") from None
