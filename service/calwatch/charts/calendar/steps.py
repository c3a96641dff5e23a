"""Where the calendar chart's baseline and batches end. Times are in microseconds since 1970."""

from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.events.times import DAY, batch_end, micros

Times = NDArray[np.int64]

# No silence counts for more than one of so many parts of the baseline.
_PARTS_OF_A_BASELINE = 3


class CalendarSteps:
    """Cuts rows into a baseline and batches, at places that depend on their times alone.

    Each method is given the `times` of the rows that wait, in order, and the time `through` which no further
    row can come. It returns how many of them make up the step, or 0 if that is not complete yet. Rows of one
    instant are never parted, since their order depends on the pseudonyms.
    """

    def __init__(self, settings: CalendarChartSettings) -> None:
        baseline = settings.baseline
        batch = settings.batch
        self.baseline_count = None if isinstance(baseline, timedelta) else max(1, baseline)
        """The episodes in a baseline, or None if it is a duration."""
        self.batch_count = None if isinstance(batch, timedelta) else batch
        """The episodes in a batch, or None if it is a duration."""
        self.tick = micros(batch) if isinstance(batch, timedelta) else DAY
        """The step in which time is counted: a batch, or a day where batches count episodes."""
        self.baseline_ticks = (
            max(1, -(-micros(baseline) // self.tick)) if isinstance(baseline, timedelta) else 0
        )
        """The planned length of a baseline that is a duration."""

    def baseline(self, times: Times, through: int) -> int:
        """Find the end of the planned baseline."""
        if self.baseline_count is not None:
            return first_instants(times, self.baseline_count, through)
        if through < self.earliest_baseline_end(int(times[0])):
            return 0
        # The earliest row that could still come shows whether the baseline is over.
        ages = self.ages(np.append(times[times <= through], through + 1))
        if ages[-1] <= self.baseline_ticks:
            return 0
        return int(ages.searchsorted(self.baseline_ticks, "right"))

    def earliest_baseline_end(self, first: int) -> int:
        """Return a time before which a baseline whose first row has this time cannot end."""
        if self.baseline_count is not None:
            return first
        return batch_end(first, self.tick) + (self.baseline_ticks - 1) * self.tick

    def batch(self, times: Times, through: int) -> int:
        """Find the end of the batch that holds the first row."""
        if self.batch_count is not None:
            return first_instants(times, self.batch_count, through)
        end = self.end(int(times[0]))
        return int(times.searchsorted(end, "right")) if end <= through else 0

    def end(self, time: int) -> int:
        """Return the time up to which a batch accounts, if its last row has this time."""
        return time if self.batch_count is not None else batch_end(time, self.tick)

    def ages(self, times: Times) -> Times:
        """Return the age in ticks that a baseline of these rows has at each of them.

        A long silence counts only in part. Otherwise a stray early row, or a feed that stopped soon after it
        began, would use up the whole baseline.
        """
        longest_silence = max(1, self.baseline_ticks // _PARTS_OF_A_BASELINE)
        ticks = -(-times // self.tick)
        return np.diff(ticks, prepend=ticks[0] - 1).clip(max=longest_silence).cumsum()


def first_instants(times: Times, count: int, through: int) -> int:
    """Count the first `count` rows and all others of their instants, or return 0 if some may yet come.

    >>> times = np.array([1, 2, 2])
    >>> first_instants(times, 2, through=2), first_instants(times, 2, through=1)
    (3, 0)
    """
    if len(times) < count or times[count - 1] > through:
        return 0
    return int(times.searchsorted(times[count - 1], "right"))
