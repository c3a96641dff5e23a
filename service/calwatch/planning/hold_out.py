"""How long a random hold-out takes to show that alerts help, if its review is read every week."""

from typing import NamedTuple, Self

import numpy as np
from pydantic import BaseModel

from calwatch.episodes.fates import Fate
from calwatch.planning.followed import LONGEST_DAYS, FollowedPatients
from calwatch.planning.patients import Floats, Patients, daily_volume
from calwatch.results import Results
from calwatch.review.proof.hold_out.contrasts import BEST_VARIANCE
from calwatch.review.proof.sequences import anytime_z

_BENEFITS = (0.1, 0.2, 0.3)
_RUNS = 4_000
# Every week is looked at for the first year, and after that the looks are 2% apart.
_WEEKS = np.unique(np.geomspace(1, LONGEST_DAYS / 7, 430).round())


class Enrolment(NamedTuple):
    """The new patients who would enter a trial."""

    per_day: float
    prevalence: float
    """The share who have the outcome if their scores are hidden."""
    explained: float
    """The share of the outcome's variance that the first score accounts for."""

    @classmethod
    def of_pool(cls, pool: Patients | FollowedPatients, treated: float) -> Self:
        """Take each episode of a pool, treated or not, for a new patient whose scores are right."""
        if isinstance(pool, Patients):
            first_risk = risk = pool.risk
        else:
            first_risk = pool.risk[pool.first[:-1]]
            risk = -np.expm1(-np.add.reduceat(pool.hazard * (pool.finish - pool.start), pool.first[:-1]))
        return cls._of(pool.per_day / (1 - treated), first_risk, risk)

    @classmethod
    def of_results(cls, rows: Results, per_day: float | None) -> Self | None:
        """Describe the first episodes of a history. `per_day` replaces its own rate of all episodes."""
        rows = rows[~np.isin(rows.fate, (Fate.ineligible, Fate.uncovered, Fate.open))]
        firsts = rows[rows.is_first]
        if firsts.had_onset.all() or not firsts.had_onset.any():
            return None
        volume = (per_day or daily_volume(rows.opened)) * len(firsts) / len(rows)
        return cls._of(volume, np.nan_to_num(firsts.first_risk), firsts.had_onset.astype(np.float64))

    @classmethod
    def _of(cls, per_day: float, first_risk: Floats, outcome: Floats) -> Self:
        """`outcome` has each patient's outcome, or their chance of it."""
        rate = float(outcome.mean())
        covariance = float(first_risk @ (outcome - rate)) / len(outcome)
        spread = float(first_risk.var()) * rate * (1 - rate)
        return cls(per_day, rate, covariance**2 / spread if np.ptp(first_risk) else 0)


class Wait(BaseModel):
    """How long it takes until the review first says `helps`. Both are null if that is over a century."""

    patients: int | None
    days: int | None
    """It includes the plan's `lag_days`."""


class HoldOutAnswer(BaseModel):
    """The wait for one size of benefit."""

    prevented: float
    """The share of all cases that showing the scores prevents."""
    median: Wait
    four_in_five: Wait
    """By then, 80% of trials have their answer."""


class HoldOutPlan(BaseModel):
    """How long a random hold-out takes to give an answer."""

    share: float
    patients_per_day: float
    """New patients, treated or not."""
    prevalence: float
    """The share of the hidden arm that has the outcome."""
    answers: list[HoldOutAnswer]


def plan_hold_out(intake: Enrolment, share: float, lag_days: float, seed: int) -> HoldOutPlan:
    """Simulate the sum that the review tests, as a normal random walk against the review's own boundary."""
    patients = _WEEKS * 7 * intake.per_day
    information = patients * share * (1 - share)
    steps = np.random.default_rng(seed).standard_normal((_RUNS, len(_WEEKS)))
    walks = (steps * np.sqrt(np.diff(information, prepend=0))).cumsum(axis=1)

    def wait(weeks: float) -> Wait:
        if np.isinf(weeks):
            return Wait(patients=None, days=None)
        return Wait(patients=round(7 * weeks * intake.per_day), days=round(7 * weeks + lag_days))

    def variance(rate: float) -> float:
        return rate * (1 - rate) * (1 - intake.explained)

    answers = []
    for prevented in _BENEFITS:
        difference = prevented * intake.prevalence
        tested = information * variance(intake.prevalence - (1 - share) * difference)
        boundary = anytime_z(tested, BEST_VARIANCE) * np.sqrt(tested)
        # The smaller arm brings most of the noise.
        noise = (1 - share) * variance(intake.prevalence) + share * variance(intake.prevalence - difference)
        has_crossed = difference * information + np.sqrt(noise) * walks > boundary
        weeks = np.sort(np.where(has_crossed, _WEEKS, np.inf).min(axis=1))
        median, four_in_five = (wait(weeks[int(part * _RUNS)]) for part in (0.5, 0.8))
        answers.append(HoldOutAnswer(prevented=prevented, median=median, four_in_five=four_in_five))
    return HoldOutPlan(
        share=share, patients_per_day=intake.per_day, prevalence=intake.prevalence, answers=answers
    )
