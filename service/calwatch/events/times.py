"""Event time. Inside calwatch it is whole microseconds since 1970, in UTC."""

from datetime import UTC, datetime, timedelta, tzinfo
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)

FIRST_YEAR, LAST_YEAR = 1800, 9000
HOUR = 3_600_000_000
DAY = 24 * HOUR
# Beyond every accepted time, with room to add any duration without overflow.
NEVER = 2**62
LONG_AGO = -NEVER


def parse_time(value: object) -> datetime:
    """Read an ISO 8601 time or date. Without an offset the result is naive, and so local.

    >>> parse_time("1992-06-05")
    datetime.datetime(1992, 6, 5, 0, 0)
    """
    if isinstance(value, str):
        text = value.strip()
        try:
            # fromisoformat takes any character for the T, so it would misread HL7 times and epoch numbers.
            value = None if len(text) > 8 and text[:9].isdigit() else datetime.fromisoformat(text)
        except ValueError:
            value = None
    if not isinstance(value, datetime):
        raise ValueError("not an ISO 8601 time or date, such as 2026-03-01T14:30:00Z")
    if not FIRST_YEAR <= value.year <= LAST_YEAR:
        raise ValueError(f"the year is not between {FIRST_YEAR} and {LAST_YEAR}")
    return value


def to_micros(time: datetime, zone: tzinfo) -> int:
    """A naive time is in `zone`. In a daylight-saving gap or overlap, the offset before the change holds."""
    if time.tzinfo is None:
        time = datetime.combine(time, time.time(), zone)
    return (time - _EPOCH) // _MICROSECOND


def from_micros(time: int) -> datetime:
    return _EPOCH + int(time) * _MICROSECOND


def micros(duration: timedelta) -> int:
    return duration // _MICROSECOND


def batch_end(time: int, length: int) -> int:
    """The end of the batch that holds a time. Batches are counted from 1970, and include their ends.

    >>> batch_end(10, 10), batch_end(11, 10)
    (10, 20)
    """
    return -(-time // length) * length


def batches_spanned(first: int, last: int, length: int) -> int:
    """How many batches reach from one time's to another's, both included.

    >>> batches_spanned(1, 10, 10), batches_spanned(10, 11, 10)
    (1, 2)
    """
    return (batch_end(last, length) - batch_end(first, length)) // length + 1


def format_time(time: int) -> str:
    """
    >>> format_time(0)
    '1970-01-01T00:00:00Z'
    """
    return from_micros(time).isoformat().replace("+00:00", "Z")


EventTime = Annotated[
    datetime,
    PlainValidator(parse_time),
    PlainSerializer(datetime.isoformat, return_type=str, when_used="json"),
    WithJsonSchema(
        {"type": "string", "description": "ISO 8601. Without an offset it is in the configured time zone."}
    ),
]
