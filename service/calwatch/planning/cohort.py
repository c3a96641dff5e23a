"""Simulated stays under continuous follow-up, each of which is a copy of an episode in a pool."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from calwatch.config import MonitorConfig
from calwatch.episodes.continuous.following import Following
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import Indices, Times, ranges
from calwatch.events.times import HOUR
from calwatch.planning.followed import FollowedPatients
from calwatch.planning.patients import Floats
from calwatch.simulation.stays import Stays


def for_a_cohort(monitor: MonitorConfig) -> MonitorConfig:
    """Return a monitor that follows each stay whole. The pool has had its landmark and training share."""
    outcome = monitor.outcome.model_copy(update={"starts": timedelta(0), "until": ("end",)})
    return monitor.model_copy(update={"outcome": outcome, "training_share": 0})


class SimulatedCohort:
    """Patients with one stay each. `chosen` has the episode that each copies, and `admitted` its start."""

    def __init__(self, pool: FollowedPatients, chosen: Indices, admitted: Times) -> None:
        self._pool = pool
        self._admitted = admitted
        # For each piece of time at risk, the stay that it belongs to and its row in the pool.
        self._stay, self._piece = ranges(pool.first[chosen], pool.first[chosen + 1])

    def draw_onsets(self, hazard: Floats, since: int, random: np.random.Generator) -> Floats:
        """Draw the time of each stay's first outcome after `since`, or infinity if it has none.

        `hazard` has one value for each piece in the pool.
        """
        admitted = self._admitted[self._stay]
        start = np.maximum(admitted + self._pool.start[self._piece], since)
        time = start + random.exponential(size=len(start)) / hazard[self._piece]
        time[time > admitted + self._pool.finish[self._piece]] = np.inf
        onset = np.full(len(self._admitted), np.inf)
        np.minimum.at(onset, self._stay, time)
        return onset

    def following(self, rules: Rules, onset: Floats, patients: NDArray[np.uint64] | None = None) -> Following:
        """Turn the stays and their outcomes into facts, and join them as the service would.

        `patients` has a number for each stay's patient. By default they count from 1.
        """
        pool = self._pool
        discharged = np.zeros(len(onset))
        np.maximum.at(discharged, self._stay, pool.finish[self._piece] / HOUR)
        stays = Stays(
            scored_stay=self._stay,
            scored=pool.start[self._piece] / HOUR,
            risk=pool.risk[self._piece],
            treated=np.full(len(onset), np.inf),
            onset=(onset - self._admitted) / HOUR,
            discharged=discharged,
        )
        facts = stays.facts(self._admitted, rules)
        # The scores come first among the facts.
        facts.covariates[: len(self._piece)] = pool.covariates[self._piece]
        if patients is not None:
            facts = replace(facts, patient=patients[facts.patient - np.uint64(1)])
        return Following(facts, rules)
