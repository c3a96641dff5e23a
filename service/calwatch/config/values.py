"""Value types that every part of the configuration uses."""

import re
from datetime import timedelta
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    StringConstraints,
    WithJsonSchema,
)

_SECONDS = {"y": 31_536_000, "w": 604_800, "d": 86_400, "h": 3_600, "m": 60, "s": 1}
_DURATION = re.compile(r"(\d+(?:\.\d+)?) ?([ywdhms])")
# A hundred years.
_LONGEST = timedelta(days=36_500)


class Section(BaseModel):
    """A block of the configuration. Unknown keys are errors, and errors never repeat a value."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        hide_input_in_errors=True,
        use_attribute_docstrings=True,
    )


def parse_duration(value: object) -> timedelta:
    """Read a duration. A year is 365 days.

    >>> parse_duration("90m")
    datetime.timedelta(seconds=5400)
    """
    if isinstance(value, timedelta) and timedelta(0) <= value <= _LONGEST:
        return value
    if value in (0, "0"):
        return timedelta(0)
    match = _DURATION.fullmatch(value.strip()) if isinstance(value, str) else None
    if match is None:
        raise ValueError(
            "write a duration as a number and a unit (s, m, h, d, w or y), such as 90m, 24h or 60d"
        )
    seconds = float(match[1]) * _SECONDS[match[2]]
    if seconds > _LONGEST.total_seconds():
        raise ValueError("a duration can be 100 years at most")
    return timedelta(seconds=seconds)


def format_duration(duration: timedelta) -> str:
    """Write a duration in the largest unit, up to days, that holds it exactly.

    >>> format_duration(timedelta(hours=36))
    '36h'
    """
    seconds = duration.total_seconds()
    for unit in "dhms":
        if seconds % _SECONDS[unit] == 0:
            return f"{seconds // _SECONDS[unit]:.0f}{unit}"
    return f"{seconds:f}".rstrip("0") + "s"


Duration = Annotated[
    timedelta,
    PlainValidator(parse_duration),
    PlainSerializer(format_duration, return_type=str),
    WithJsonSchema({"anyOf": [{"type": "string", "pattern": f"^{_DURATION.pattern}$"}, {"const": 0}]}),
]

Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=256)]


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("not an IANA time zone, such as UTC or America/Chicago") from None
    return name


ZoneName = Annotated[str, AfterValidator(_zone)]
