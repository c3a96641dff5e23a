"""A monitor's `features`: a list of names, or `all`."""

from collections import Counter
from typing import Annotated, Literal

from pydantic import Field, TypeAdapter, WrapValidator

from calwatch.config.subgroups import GroupName

_MOST_LISTED = 100

_NAMES = TypeAdapter(tuple[GroupName, ...])


def _features(value: object, _: object) -> object:
    """Validate the setting as the one member of its union that it is meant to be."""
    # Left to itself, pydantic would report one mistake once for each member of the union.
    if value == "all":
        return value
    if not isinstance(value, list | tuple):
        raise ValueError("write all, or a list of names in brackets, such as [lactate, heart_rate]")
    if len(value) > _MOST_LISTED:
        raise ValueError(f"a monitor may list up to {_MOST_LISTED} features, and this has {len(value)}")
    names = _NAMES.validate_python(value)
    counts = Counter(name.casefold() for name in names)
    if "all" in counts:
        raise ValueError("to take all features, write all with no brackets")
    if twice := [name for name in names if counts[name.casefold()] > 1]:
        raise ValueError(f"{twice[0]} is listed twice")
    return names


Features = Annotated[
    Literal["all"] | Annotated[tuple[GroupName, ...], Field(max_length=_MOST_LISTED)],
    WrapValidator(_features),
]
