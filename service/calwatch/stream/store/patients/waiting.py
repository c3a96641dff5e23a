"""The events that wait in Redis for the census, and the loads that it has found. Part of the stored format.

Each feed has a sorted set of blocks of waiting events, by the hour of each block's earliest. A block is never
changed: an event that is corrected or matched anew is taken back by a second row, whose count is -1.
"""

import secrets
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import mix
from calwatch.episodes.timeline import Times, starts_a_run
from calwatch.events.columns import Columns
from calwatch.events.inputs import FEEDS, Feed
from calwatch.events.times import HOUR
from calwatch.feeds.patients.listed import Codes
from calwatch.feeds.patients.loads import Loads, QuarterCounts
from calwatch.feeds.patients.matching import Visits
from calwatch.stream.store.packing import pack_frames, unpack_frames
from calwatch.stream.store.step import Step

NO_OFFSET = -1
"""The offset of an event that was not read from Kafka in the step that made it wait."""

# A block begins with so many random bytes, so that two with the same rows are two members of the set.
_SALT = 8
_WAITING_ROW = np.dtype(
    [
        ("patient", "<u8"),
        ("time", "<i8"),
        ("code", "<u8"),
        ("model", "<u8"),
        ("offset", "<i8"),
        ("partition", "<i4"),
        ("count", "<i4"),
        ("is_counted", "?"),
    ]
)
_COUNT_ROW = np.dtype([("label", "<u8"), ("patient", "<u8"), ("quarter", "<i8"), ("count", "<i8")])


@dataclass(frozen=True)
class WaitingEvents(Columns):
    """Listed events whose hour, or whose quarter of a day, the feeds have yet to complete."""

    patient: NDArray[np.uint64]
    time: Times
    code: Codes
    model: Codes
    """What `matching_models` gave for a treatment or an outcome."""
    offset: NDArray[np.int64]
    partition: NDArray[np.int32]
    count: NDArray[np.int32]
    """A row of scores stands for all that one step admitted of its patient, model and quarter."""
    is_counted: NDArray[np.bool_]
    """It waits only for the end of its quarter, to be added to the loads."""

    @property
    def visits(self) -> Visits:
        return Visits(self.patient, self.time, self.code)

    def netted(self, before: int) -> Self:
        """Drop each row before a time whose count is -1, with one that it takes back if there is any.

        What a later row takes back may be in a block that has not been read.
        """
        is_negative = (self.count < 0) & (self.time < before)
        if not is_negative.any():
            return self
        key = mix(self.patient, self.time, self.code, self.model)
        order = np.lexsort((self.is_counted, self.count, key))
        starts = np.flatnonzero(starts_a_run(key[order]))
        # Among equal rows the negative ones are first, and as many of the others go with them.
        first_kept = starts + 2 * np.add.reduceat(is_negative[order], starts, dtype=np.intp)
        return self[order[np.arange(len(order)) >= first_kept.repeat(np.diff(starts, append=len(order)))]]


def add_waiting(step: Step, feed: Feed, events: WaitingEvents) -> None:
    """Queue the writing of a block, if there are any events."""
    if len(events):
        block = secrets.token_bytes(_SALT) + _packed(events, _WAITING_ROW)
        step.write_rows("ZADD", step.keys.waiting(feed), [int(events.time.min()) // HOUR], [block])


def take_waiting(step: Step, feed: Feed, before: int) -> WaitingEvents:
    """Read every block that has an event before a whole hour, and queue their deletion."""
    key = step.keys.waiting(feed)
    blocks = step.redis.zrangebyscore(key, "-inf", f"({before // HOUR}")
    if blocks:
        step.writes.zremrangebyscore(key, "-inf", f"({before // HOUR}")
    data = b"".join([memoryview(block)[_SALT:] for block in blocks])
    return WaitingEvents(*_columns(data, _WAITING_ROW))


def read_loads(step: Step, feed: Feed) -> tuple[QuarterCounts, Loads]:
    """Read a feed's counts of each patient's events in the last day, and its loads of the last weeks."""
    data = step.redis.get(step.keys.loads(feed))
    frames = unpack_frames(data) if data else [b""] * 3
    last_day, highest, newcomers = (QuarterCounts(*_columns(frame, _COUNT_ROW)) for frame in frames)
    return last_day, Loads(highest, newcomers)


def write_loads(step: Step, feed: Feed, last_day: QuarterCounts, loads: Loads) -> None:
    """Queue the writing of what `read_loads` returns."""
    tables = (last_day, *loads)
    if any(map(len, tables)):
        step.writes.set(step.keys.loads(feed), pack_frames(*(_packed(table, _COUNT_ROW) for table in tables)))
    else:
        step.writes.delete(step.keys.loads(feed))


def forget_patients(step: Step) -> None:
    """Delete all that the census holds under pseudonyms, for when their key changes."""
    step.writes.delete(*map(step.keys.waiting, FEEDS), *map(step.keys.loads, FEEDS))
    step.state.census.placeholders = []


def _packed(table: Columns, row: np.dtype[np.void]) -> bytes:
    rows = np.empty(len(table), row)
    for name, column in vars(table).items():
        rows[name] = column
    return rows.tobytes()


def _columns(data: bytes, row: np.dtype[np.void]) -> list[NDArray[Any]]:
    rows = np.frombuffer(data, row)
    return [rows[name].copy() for name in row.names or ()]
