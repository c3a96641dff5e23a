"""JSON within calwatch's limits, and paths into it."""

import re
from collections.abc import Iterator
from functools import cache
from itertools import accumulate, islice
from typing import Any

from pydantic_core import from_json

from calwatch.errors import InputError
from calwatch.events.inputs import MAX_NESTING
from calwatch.formats.refusals import ItemNumber
from calwatch.formats.values import word

Record = dict[str, Any]
"""A JSON object."""
Objects = Iterator[tuple[int, Record | InputError]]
"""The objects of a file, each with its line. One that cannot be read is given as its error."""

_FILLED_LINE = re.compile(rb"\S[^\r\n]*")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_COMMENT = re.compile(rb"^(?://|#)[^\r\n]*", re.MULTILINE)
# One step of a path: a filter such as [type=MRN], or else a key or a list position.
_STEP = re.compile(r"\[([^\]=]+)=([^\]]*)\]|([^.\[\]]+)")


def check_nesting(raw: bytes) -> None:
    """Raise `InputError` if JSON text is nested too deep, without parsing it."""
    if raw.count(b"{") + raw.count(b"[") <= MAX_NESTING:
        return
    # Once escapes are gone, every other piece between quotation marks is inside a string.
    unescaped = raw.replace(b"\\\\", b"").replace(b'\\"', b"")
    outside_strings = b"".join(unescaped.split(b'"')[::2])
    steps = (1 if bracket in b"[{" else -1 for bracket in outside_strings.translate(None, _NOT_BRACKETS))
    if any(depth > MAX_NESTING for depth in accumulate(steps)):
        raise InputError(f"the JSON is nested more than {MAX_NESTING} deep")


def parse_json(raw: bytes) -> Any:
    """Parse JSON text, or raise an `InputError` that repeats none of it."""
    check_nesting(raw)
    try:
        return from_json(raw, cache_strings="keys")
    except ValueError as error:
        # The parser names a place and what it expected there, never what it found.
        raise InputError(f"not valid JSON: {str(error).replace('at line 1 column', 'at column')}") from None


def uncommented(data: bytes) -> bytes:
    """Empty each line that begins with // or #, keeping its line break. No line of JSON can begin so."""
    has_comments = data.startswith((b"//", b"#")) or b"\n//" in data or b"\n#" in data
    return _COMMENT.sub(b"", data) if has_comments else data


def is_one_document(data: bytes) -> bool:
    """Tell from a file's start whether it is an array or an object on several lines, and not JSON Lines."""
    lines = [match[0].strip() for match in islice(_FILLED_LINE.finditer(uncommented(data)), 2)]
    if lines and lines[0].startswith(b"["):
        return True
    has_a_whole_object = any(line.startswith(b"{") and line.endswith(b"}") for line in lines)
    return len(lines) > 1 and not has_a_whole_object


def json_document(data: bytes) -> Objects:
    """Yield a document's one object with its first line, or the objects of its array with their numbers."""
    data = uncommented(data)
    document = _parsed(data)
    if isinstance(document, list):
        yield from ((ItemNumber(number), _object(item)) for number, item in enumerate(document, 1))
    else:
        blank_start = data[: len(data) - len(data.lstrip())]
        # The dot stands for the object, so that its own line is counted too.
        yield len((blank_start + b".").splitlines()), _object(document)


def json_lines(data: bytes, first: int) -> Objects:
    """Yield the object on each line that is not blank or a comment. `first` is the first line's number."""
    for number, line in enumerate(uncommented(data).splitlines(), first):
        if line.strip():
            yield number, _object(_parsed(line))


def _parsed(raw: bytes) -> object:
    """Parse JSON text, returning the error in place of raising it."""
    try:
        return parse_json(raw)
    except InputError as error:
        return error


def _object(value: object) -> Record | InputError:
    return value if isinstance(value, dict | InputError) else InputError("not a JSON object")


def follow(record: Record, path: str) -> Any:
    """Return the value at a path, or None. A key that is spelt exactly as the path comes first.

    >>> record = {"ids": [{"type": "SSN", "id": "1"}, {"type": "MRN", "id": "2"}]}
    >>> follow(record, "ids[0].id"), follow(record, "ids[type=MRN].id"), follow(record, "ids.id")
    ('1', '2', None)
    """
    if path in record:
        return record[path]
    value: Any = record
    for test, wanted, key in _steps(path):
        if isinstance(value, list):
            if test:
                items = (item for item in value if isinstance(item, dict))
                value = next((item for item in items if word(follow(item, test)) == wanted), None)
                continue
            if key.isdecimal():
                value = value[int(key)] if int(key) < len(value) else None
                continue
            # Taking the first of several would be a guess.
            value = value[0] if len(value) == 1 else None
        if not isinstance(value, dict):
            return None
        value = value.get(key)
    return value


@cache
def _steps(path: str) -> list[tuple[str, str, str]]:
    """Split a path into steps: (tested path, wanted word, "") for a filter, and else ("", "", key)."""
    return [(test, word(wanted), key) for test, wanted, key in _STEP.findall(path.removeprefix("$."))]
