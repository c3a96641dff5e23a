"""Wards that live for as long as a run needs, and give a monitor what the join would.

Times are in microseconds since 1970. No ward changes an array in place, so a shallow copy can go its own way.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from calwatch.config import MonitorConfig
from calwatch.episodes.continuous.batches import batches
from calwatch.episodes.episode import Episodes, Moments
from calwatch.episodes.fates import Fate
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import Times
from calwatch.events.times import DAY
from calwatch.planning.cohort import SimulatedCohort, for_a_cohort
from calwatch.planning.followed import FollowedPatients
from calwatch.planning.patients import Floats, Patients, draw_episodes

Truth = Callable[[Floats, float], Floats]
"""Turns a model's log odds, or log hazards, into the true ones. It is also given the average patient's."""


class LivingWard(Protocol):
    """Patients who come at a steady rate, for one kind of follow-up."""

    monitor: MonitorConfig
    """The monitor that can take its rows."""
    per_day: float
    """Monitored episodes a day."""
    prevalence: float
    """The share of them that have the outcome while the model is right."""
    rows_per_day: float
    """About how many rows must be drawn and joined for a day, which decides what a run costs."""
    now: int

    def live(self, until: int, truth: Truth, random: np.random.Generator) -> None:
        """Admit patients and draw their outcomes, from `now` until a later time."""

    def close(self) -> Episodes:
        """Return all that a monitor is given by `now`, and that no earlier call has returned."""


class FixedWard:
    """The `LivingWard` of fixed follow-up, where an episode's outcome is drawn as it opens."""

    def __init__(self, monitor: MonitorConfig, pool: Patients) -> None:
        self.monitor = monitor
        self.per_day = pool.per_day
        self.prevalence = pool.prevalence
        self.rows_per_day = pool.per_day
        self.now = 0
        self._pool = pool
        self._log_odds = logit(pool.risk)
        self._centre = float(pool.chance @ self._log_odds)
        self._admitted = 0
        self._unclosed: tuple[Episodes, ...] = ()

    def live(self, until: int, truth: Truth, random: np.random.Generator) -> None:
        pool = self._pool
        time = _admissions(self.now, until, pool.per_day, random)
        count = len(time)
        rows = draw_episodes(pool.chance, count, random)
        episodes = Episodes(
            time=time,
            fate=np.full(count, Fate.monitored, np.uint8),
            risk=pool.risk[rows],
            is_label=np.zeros(count, np.bool_),
            outcome=random.random(count) < expit(truth(self._log_odds[rows], self._centre)),
            covariates=pool.covariates[rows],
            patient=_next_patients(self._admitted, count),
            marks=np.zeros(count, np.uint8),
        )
        self._unclosed = (*self._unclosed, episodes)
        self._admitted += count
        self.now = until

    def close(self) -> Episodes:
        closed = Episodes.concat(self._unclosed)
        self._unclosed = ()
        return closed


class ContinuousWard:
    """The `LivingWard` of continuous follow-up, where a change reaches at once all who are at risk."""

    def __init__(self, monitor: MonitorConfig, pool: FollowedPatients) -> None:
        self.monitor = for_a_cohort(monitor)
        self.per_day = pool.per_day
        self.prevalence = pool.prevalence
        self.rows_per_day = pool.per_day * (1 + len(pool.risk) / len(pool.chance))
        self.now = 0
        self._pool = pool
        self._rules = Rules.of(self.monitor)
        self._log_hazard = np.log(pool.hazard)
        self._centre = float(np.average(self._log_hazard, weights=pool.chance_of_piece))
        self._length = pool.finish[pool.first[1:] - 1]
        self._admitted = 0
        self._closed_through = 0
        # These have an entry for each stay that is not closed yet.
        self._chosen = np.empty(0, np.intp)
        self._began = np.empty(0, np.int64)
        self._onset = np.empty(0)
        self._patient = np.empty(0, np.uint64)

    def live(self, until: int, truth: Truth, random: np.random.Generator) -> None:
        pool = self._pool
        time = _admissions(self.now, until, pool.per_day, random)
        count = len(time)
        self._chosen = np.append(self._chosen, draw_episodes(pool.chance, count, random))
        self._began = np.append(self._began, time)
        self._patient = np.append(self._patient, _next_patients(self._admitted, count))
        self._admitted += count

        hazard = np.exp(truth(self._log_hazard, self._centre))
        onset = SimulatedCohort(pool, self._chosen, self._began).draw_onsets(hazard, self.now, random)
        # A later onset is drawn again, under the hazard of its own time.
        onset[onset > until] = np.inf
        self._onset = np.minimum(np.append(self._onset, np.full(count, np.inf)), onset)
        self.now = until

    def close(self) -> Episodes:
        through = self.now - self.now % self._rules.batch
        if through == self._closed_through or not len(self._chosen):
            return Moments.none()
        cohort = SimulatedCohort(self._pool, self._chosen, self._began)
        following = cohort.following(self._rules, self._onset, self._patient)
        moments = batches(following, self._closed_through, through)
        self._closed_through = through

        is_open = np.minimum(self._began + self._length[self._chosen], self._onset) >= through
        self._chosen = self._chosen[is_open]
        self._began = self._began[is_open]
        self._onset = self._onset[is_open]
        self._patient = self._patient[is_open]
        return moments


def _admissions(after: int, until: int, per_day: float, random: np.random.Generator) -> Times:
    """Draw the times, in order, at which patients come between two times."""
    count = random.poisson(per_day * (until - after) / DAY)
    return np.sort(random.integers(after + 1, until + 1, count))


def _next_patients(so_far: int, count: int) -> NDArray[np.uint64]:
    """Number so many new patients."""
    return np.arange(so_far + 1, so_far + count + 1, dtype=np.uint64)
