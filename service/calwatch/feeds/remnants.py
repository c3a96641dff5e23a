"""Many `Remnant`s as columns, and the time of those that have none of their own."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from calwatch.events.coded import Coded
from calwatch.events.columns import Columns
from calwatch.events.inputs import Remnant
from calwatch.events.times import DAY, LONG_AGO

_REMEMBERED = 9
"""A time is judged among the last so many. Up to four of them may be mistyped."""
_FIRST_FEW = 3
"""The first time of all is judged among the first so many."""
_MISTYPED_BEYOND = 180 * DAY
"""A time that is so far from the median of its neighbours has the wrong year."""


@dataclass(frozen=True)
class Remnants(Columns):
    """The fields of `Remnant`, and where each record stood. It has patient ids, so it is never stored."""

    feed: Coded
    kind: Coded
    reason: Coded
    time: NDArray[np.int64]
    producer: Coded
    code: Coded
    patient_id: Coded
    model_version: Coded
    position: NDArray[np.int64]
    """A number that grows from record to record: its offset, or its line in its file."""
    has_own_time: NDArray[np.bool_]

    @classmethod
    def of(cls, remnants: Sequence[tuple[Remnant, int]] = ()) -> Self:
        """Put remnants into columns. Each comes with its position."""
        cells = {name: [getattr(remnant, name) for remnant, _ in remnants] for name in Remnant._fields}
        time = np.array(cells.pop("time"), np.int64)
        return cls(
            time=time,
            has_own_time=time != LONG_AGO,
            position=np.array([position for _, position in remnants], np.int64),
            **{name: Coded.of(column) for name, column in cells.items()},
        )

    @classmethod
    def together(cls, parts: Sequence[Self]) -> Self:
        """Join any number of tables, end to end."""
        filled = [part for part in parts if len(part)]
        return cls.concat(filled) if filled else cls.of()


@dataclass
class Neighbours:
    """Dates the remnants of one partition or file by the accepted events and heartbeats before them.

    It remembers all that it needs of earlier batches, so no time depends on where they are cut.
    """

    recent: list[int] = field(default_factory=list)
    """The last few times, in the order of their records."""
    first: int | None = None
    """The time for remnants that had nothing before them. It is None until a few times have come."""

    def date(self, remnants: Remnants, times: NDArray[np.int64], positions: NDArray[np.int64]) -> Remnants:
        """Take in a batch, whose accepted events have these `times` and `positions`, in order.

        Returns its remnants, each with its own time or else the nearest earlier one that is not mistyped.
        One with nothing before it keeps `LONG_AGO`.
        """
        is_heartbeat = remnants.kind.among(["heartbeat"])
        if is_heartbeat.any():
            positions = np.append(positions, remnants.position[is_heartbeat])
            order = np.argsort(positions, kind="stable")
            times = np.append(times, remnants.time[is_heartbeat])[order]
            positions = positions[order]

        undated = np.flatnonzero(remnants.time == LONG_AGO)
        if len(undated):
            padding = np.full(_REMEMBERED - len(self.recent), LONG_AGO)
            known = np.concatenate([padding, np.array(self.recent, np.int64), times])
            earlier = sliding_window_view(known, _REMEMBERED)[
                positions.searchsorted(remnants.position[undated])
            ]
            time = remnants.time.copy()
            time[undated] = _first_believed(earlier[:, ::-1])
            remnants = replace(remnants, time=time)
        self.follow(times)
        return remnants

    def follow(self, times: NDArray[np.int64]) -> None:
        """Take in the times of a batch that has no remnant."""
        if self.first is None:
            first_few = [*self.recent, *times[:_FIRST_FEW].tolist()][:_FIRST_FEW]
            if len(first_few) == _FIRST_FEW:
                self.first = believed_time(first_few)
        self.recent = [*self.recent, *times[-_REMEMBERED:].tolist()][-_REMEMBERED:]


def believed_time(times: Sequence[int]) -> int:
    """Return the first of one or more times that the others do not show to be mistyped.

    >>> [believed_time([day * DAY for day in days]) // DAY for days in ([3, 2, 1], [9_000, 2, 1])]
    [3, 2]
    """
    return int(_first_believed(np.array([times]))[0])


def _first_believed(times: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each row, return the first time that is near the row's median. `LONG_AGO` fills a row's end."""
    rows = np.arange(len(times))
    known = np.count_nonzero(times != LONG_AGO, axis=1)
    # Of two middle times this takes the earlier, since a count in the future would never be looked at.
    median = np.sort(times, axis=1)[rows, -1 - known // 2]
    is_believed = np.abs(times - median[:, None]) <= _MISTYPED_BEYOND
    believed: NDArray[np.int64] = times[rows, is_believed.argmax(axis=1)]
    return believed
