"""Simulated records, as one array in which a fault can change any field of any record."""

from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from calwatch.events.inputs import FEEDS, Feed

START = datetime(2024, 1, 1, tzinfo=UTC)
SECONDS_A_DAY = 86_400

MODEL = "sepsis"
TREATMENT = "antibiotics"
OUTCOME = "sepsis-onset"
DISCHARGE = "discharge"
RENAMED = "dx-4471"
"""What a code may be renamed to. It resembles no listed code."""
HEARTBEAT = "heartbeat"
OTHER_CODES = ("fall", "pressure-injury", "delirium", "transfusion")
"""Codes that no monitor lists."""
CODES = (MODEL, TREATMENT, OUTCOME, DISCHARGE, RENAMED, HEARTBEAT, *OTHER_CODES)

PLACEHOLDER = "UNKNOWN"
NOBODY = -1
"""The number of the patient whose id is the `PLACEHOLDER`."""

Records = NDArray[np.void]
"""An array with the fields of `_FIELDS`."""
_FIELDS = np.dtype(
    [
        ("feed", np.uint8),  # Its place in FEEDS.
        ("code", np.uint8),  # Its place in CODES.
        ("producer", np.uint8),  # Its place among the hospital's producers.
        ("patient", np.int64),
        ("time", np.float64),
        ("arrival", np.float64),
        ("risk", np.float64),
        ("has_blank_time", np.bool_),
        ("has_date_alone", np.bool_),
    ]
)


def make_records(feed: Feed, code: str, time: NDArray[np.float64], **fields: ArrayLike) -> Records:
    """Make a record for each of these times. Each arrives at once, unless `fields` says otherwise."""
    records = np.zeros(len(time), _FIELDS)
    records["feed"] = FEEDS.index(feed)
    records["code"] = CODES.index(code)
    records["time"] = time
    records["arrival"] = time
    for name, values in fields.items():
        records[name] = values
    return records


def is_on(records: Records, feed: Feed) -> NDArray[np.bool_]:
    """Mark the records of one feed."""
    marks: NDArray[np.bool_] = records["feed"] == FEEDS.index(feed)
    return marks


def has_code(records: Records, *codes: str) -> NDArray[np.bool_]:
    """Mark the records that have any of these codes."""
    return np.isin(records["code"], [CODES.index(code) for code in codes])


def seconds_of(days: NDArray[Any]) -> NDArray[np.int64]:
    """Turn days since `START` into whole seconds since 1970."""
    seconds: NDArray[np.int64] = np.rint(days * SECONDS_A_DAY).astype(np.int64) + int(START.timestamp())
    return seconds


def time_of(day: float) -> datetime:
    """Return the time that is so many days after `START`."""
    return START + timedelta(days=day)


def day_of(time: datetime | str) -> float:
    """Return the days from `START` to a time, which may be written in ISO 8601."""
    parsed = datetime.fromisoformat(time) if isinstance(time, str) else time
    return (parsed - START) / timedelta(days=1)
