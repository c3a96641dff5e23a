"""When each patient was scored in each arm of a hold-out.

Arms are drawn by patient, so this goes across encounters and episodes, as far back as `redis.retention`.
"""

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import distinct
from calwatch.episodes.timeline import Times, by_subject_and_time, moments
from calwatch.events.times import LONG_AGO
from calwatch.results.arms import Arm

Patients = NDArray[np.uint64]
Arms = NDArray[np.uint8]


class ArmHistory:
    """Is made of the patient, the time and the arm of each score. Only those patients may be asked about."""

    def __init__(self, patient: Patients, time: Times, arm: Arms, retention: int) -> None:
        self._retention = retention
        self._patients = distinct(patient)
        key = self._patients.searchsorted(patient) * len(Arm) + arm
        order = by_subject_and_time(key, time)
        self._moments = moments(key[order], time[order])
        # One more entry, of no patient, is what a search finds before the start.
        self._key = np.append(key[order], -1)
        self._time = np.append(time[order], LONG_AGO)

    def last_scored(self, patient: Patients, arm: Arms | Arm, before: Times) -> Times:
        """Return when each patient was last scored in an arm before a time, or `LONG_AGO`."""
        key = self._patients.searchsorted(patient) * len(Arm) + arm
        place = self._moments.searchsorted(moments(key, before)) - 1
        return np.where(self._key[place] == key, self._time[place], LONG_AGO)

    def are_first(self, patient: Patients, opened: Times) -> NDArray[np.bool_]:
        """Mark the episodes whose patient had no score in the retention before the opening."""
        last = np.max([self.last_scored(patient, arm, opened) for arm in Arm], axis=0)
        return ~self._is_remembered(last, opened)

    def have_switched(self, patient: Patients, opened: Times, arm: Arms, before: Times) -> NDArray[np.bool_]:
        """Mark the episodes whose patient had a score in the other arm than theirs.

        That is looked for from the retention before the opening until the time `before`.
        """
        other = np.where(arm == Arm.hidden, Arm.shown, Arm.hidden).astype(np.uint8)
        last = self.last_scored(patient, other, np.maximum(before, opened + 1))
        have_switched: NDArray[np.bool_] = (arm != Arm.unknown) & self._is_remembered(last, opened)
        return have_switched

    def _is_remembered(self, time: Times, opened: Times) -> NDArray[np.bool_]:
        is_remembered: NDArray[np.bool_] = (time != LONG_AGO) & (time >= opened - self._retention)
        return is_remembered
