"""Which of a model's scores are meant, by their `model_version`."""

import re
import unicodedata
from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Annotated

from pydantic import BeforeValidator, StringConstraints

# A column of floats writes the version 2 as 2.0, and other tools write 2.0 as 2.
_WHOLE_NUMBER = re.compile(r"(0|[1-9][0-9]*)(?:\.0)?")


def _as_a_pattern(value: object) -> object:
    """Take a whole number for a version. A decimal is refused, since 2.10 has by now become 2.1."""
    if value is None:
        raise ValueError('is empty: give a version, or "" for the scores that name none, or remove the key')
    if isinstance(value, bool | float):
        raise ValueError(
            'put the version in quotes, as in "2.10": YAML has read it as a number, or yes or no'
        )
    return str(value) if isinstance(value, int) else value


def _as_a_list(value: object) -> object:
    """Take one pattern for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


_Pattern = Annotated[
    str, StringConstraints(strip_whitespace=True, max_length=256), BeforeValidator(_as_a_pattern)
]
VersionPatterns = Annotated[
    tuple[_Pattern, ...], BeforeValidator(_as_a_list, json_schema_input_type=str | int | list[str | int])
]


def version_key(version: str | None) -> str:
    """Return the form in which versions and their patterns are compared.

    >>> [version_key(version) for version in (" V2", "2.0", "2.10", "2.0.0", None)]
    ['v2', '2', '2.10', '2.0.0', '']
    """
    key = unicodedata.normalize("NFKC", version or "").strip().casefold()
    return number[1] if (number := _WHOLE_NUMBER.fullmatch(key)) else key


def matches(pattern: str, version: str | None) -> bool:
    """Tell whether a version matches a pattern, in which `*` is any text. A whole number is also 2.0.

    >>> [matches("2.*", version) for version in ("2.1", "2", "21", None)]
    [True, True, False, False]
    """
    key = version_key(version)
    spellings = (key, f"{key}.0") if _WHOLE_NUMBER.fullmatch(key) else (key,)
    only_stars_are_wild = re.sub(r"[?[]", r"[\g<0>]", version_key(pattern))
    return any(fnmatchcase(spelling, only_stars_are_wild) for spelling in spellings)


def overlap(one: str, other: str) -> bool:
    """Tell whether some version could match both of two patterns.

    >>> overlap("2.*", "*-rc"), overlap("2.*", "2"), overlap("2.*", "3.*")
    (True, True, False)
    """
    if "*" not in other:
        return matches(one, other)
    if "*" not in one:
        return matches(other, one)
    # The stars can take in any middle, so only the ends can conflict.
    pieces = [version_key(pattern).split("*") for pattern in (one, other)]
    short_start, long_start = sorted((each[0] for each in pieces), key=len)
    short_end, long_end = sorted((each[-1] for each in pieces), key=len)
    return long_start.startswith(short_start) and long_end.endswith(short_end)


def scorer_name(model: str, versions: Iterable[str]) -> str:
    """Name a model, or some of its versions. The names are stored, and their hashes, so this cannot change.

    >>> scorer_name("sepsis", []), scorer_name("sepsis", ["3.0", "2.*"]), scorer_name("sepsis", [""])
    ('sepsis', 'sepsis (version 2.* or 3)', 'sepsis (no version)')
    """
    keys = sorted(set(map(version_key, versions)))
    named = " or ".join(filter(None, keys))
    parts = [f"version {named}"] if named else []
    if "" in keys:
        parts.append("no version")
    return f"{model} ({', or '.join(parts)})" if parts else model
