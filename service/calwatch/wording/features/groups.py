"""Says in which group something happened."""

import re

_PLACE = re.compile(
    r"unit|ward|site|hospital|clinic(?!ian)|dep(artmen)?t|location|facility|campus|cent(er|re)|region|group|icu",
    re.IGNORECASE,
)


def in_group(by: str | None, group: str | None, otherwise: str = "for") -> str:
    """Name a group after a space and a preposition, which is `otherwise` unless the group is a place.

    >>> in_group("unit", "C"), in_group("surgeon", "2"), in_group("producer", "north"), in_group(None, None)
    (' in unit C', ' for surgeon 2', ' from producer north', '')
    """
    if by is None or group is None:
        return ""
    if by == "model_version":
        return f" under version {group}"
    if by == "producer":
        return f" from producer {group}"
    return f" {'in' if _PLACE.search(by) else otherwise} {by} {group}"
