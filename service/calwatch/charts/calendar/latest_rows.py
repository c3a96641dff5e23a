"""The latest rows of a calendar chart. They describe a change, and play no part in finding one."""

from dataclasses import replace

import numpy as np

from calwatch.charts.moment_sample import MomentSample
from calwatch.charts.sample import GrowingSample, Sample
from calwatch.events.times import DAY
from calwatch.storage import Arrays

# Rows are dropped once there are a quarter more than this many, or they span a quarter more than this time.
_MOST_ROWS = 32_000
_LONGEST = 730 * DAY
_SLACK = 1.25


def in_order(rows: Sample) -> Sample:
    """Put rows of equal time in an order that follows from their content, and so not from any pseudonym."""
    if not (rows.time[1:] == rows.time[:-1]).any():
        return rows
    columns = [column for name, column in vars(rows).items() if name not in ("time", "patient")]
    keys = [key for column in columns for key in column.reshape(len(rows), -1).T]
    order = np.lexsort([*keys, rows.time])
    return type(rows)(*(column[order] for column in vars(rows).values()))


class LatestRows:
    """A bounded number of the latest rows, in time order."""

    def __init__(self, first: Sample) -> None:
        self._growing = GrowingSample(first)
        self.rows = self._growing.sample

    def extend(self, batch: Sample) -> None:
        """Add a batch, which may have more subgroups than earlier rows. Those belong to none of the new."""
        more = batch.subgroup_count - self.rows.subgroup_count
        if more:
            subgroups = np.pad(self.rows.subgroups, ((0, 0), (0, more)))
            self._growing = GrowingSample(replace(self.rows, subgroups=subgroups))
        self._growing.extend(batch)
        rows = self._growing.sample
        time = rows.time
        if len(rows) > _MOST_ROWS * _SLACK or time[-1] - time[0] > _LONGEST * _SLACK:
            earliest = max(time[max(0, len(rows) - _MOST_ROWS)], time[-1] - _LONGEST)
            # Whole days are kept, and always the whole of the batch.
            earliest = min(-(-earliest // DAY) * DAY + 1, batch.time[0])
            self._growing = GrowingSample(rows[int(time.searchsorted(earliest)) :])
        self.rows = self._growing.sample

    def since(self, time: int) -> Sample:
        return self.rows[int(self.rows.time.searchsorted(time)) :]

    def save(self) -> Arrays:
        return vars(self.rows) | {"outcome": self.rows.outcome.astype(np.bool_)}

    @classmethod
    def load(cls, saved: Arrays) -> "LatestRows":
        kind = MomentSample if "exposure" in saved else Sample
        columns: Arrays = saved | {"outcome": saved["outcome"].astype(np.float64)}
        return cls(kind(**columns))
