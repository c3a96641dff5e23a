"""How many patients are behind some days' scores, from two counts a day that hold no pseudonym.

One patient can have hundreds of scores, so the number of scores says little of how much evidence there is.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from calwatch.episodes.timeline import starts_a_run
from calwatch.events.times import DAY

Counts = NDArray[np.int64]

# A patient is new on a day if they had no score on so many days before it. The service holds scores for
# longer than that, unless `redis.retention` has been shortened.
_DAYS_AWAY = 6
# A sort key holds a day in so many bits, which is enough for any date, and a patient in the others.
_DAY_BITS = 22


def days_of_patients(patient: NDArray[np.uint64], time: Counts) -> tuple[Counts, NDArray[np.bool_]]:
    """List each day on which each patient was scored. Also returns whether the patient was new on that day.

    It takes the patient and the time of each score, and needs all the recent scores of those patients.
    """
    days = time // DAY
    first_day = days.min(initial=0)
    keys = np.sort(patient << np.uint64(_DAY_BITS) | (days - first_day).astype(np.uint64))
    keys = keys[starts_a_run(keys)]
    is_new = np.ones(len(keys), np.bool_)
    is_new[1:] = np.diff(keys) > _DAYS_AWAY
    return (keys % np.uint64(2**_DAY_BITS)).astype(np.int64) + first_day, is_new


@dataclass(frozen=True)
class DailyPatients:
    """Counts of patients on consecutive days."""

    scored: Counts
    new: Counts
    """Those of the `scored` who had no score in the days before."""

    def in_windows(self, width: int) -> Counts:
        """For each day, count the patients of the `width` days that end with it.

        The count can only be too low, except that a patient who comes back after a week counts again.

        >>> DailyPatients(scored=np.array([8, 8, 9]), new=np.array([8, 0, 1])).in_windows(2).tolist()
        [8, 8, 9]
        """
        scored = sliding_window_view(np.pad(self.scored, (width - 1, 0)), width)
        new = sliding_window_view(np.pad(self.new, (width - 1, 0)), width)
        patients: Counts = np.maximum(scored[:, 0] + new[:, 1:].sum(axis=1), scored.max(axis=1))
        return patients

    def since(self, day: int) -> int:
        """Count the patients from one day to the last, in the same way."""
        return int(max(self.scored[day] + self.new[day + 1 :].sum(), self.scored[day:].max()))
