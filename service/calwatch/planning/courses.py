"""The runs of scores that `calwatch plan` draws from for a monitor with continuous follow-up."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.continuous.following import Following
from calwatch.episodes.fates import Fate
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import Indices, Times
from calwatch.errors import InputError
from calwatch.events.times import DAY, LONG_AGO, NEVER
from calwatch.planning.patients import (
    FEWEST_EPISODES,
    RAREST,
    Floats,
    Patients,
    chance_untreated,
    daily_volume,
)

# Scoring more often than this adds to the simulation's cost and not to its outcomes.
_SCORES_PER_WINDOW = 4
_LONGEST_DAYS = 36_500


@dataclass(frozen=True)
class Courses:
    """A pool of episodes, in pieces of one score each. Times count from an episode's opening."""

    first: Indices
    """The row of each episode's first piece, and at the end the number of pieces."""
    start: Times
    finish: Times
    risk: Floats
    covariates: NDArray[np.object_]
    chance: Floats
    """Each episode's share of those that go untreated."""
    per_day: float
    window: int

    @property
    def hazard(self) -> Floats:
        """For each microsecond: the even one that gives the risk."""
        hazard: Floats = -np.log1p(-self.risk.clip(1e-9, 0.9999)) / self.window
        return hazard

    @property
    def prevalence(self) -> float:
        spent = np.add.reduceat(self.hazard * (self.finish - self.start), self.first[:-1])
        return float(self.chance @ -np.expm1(-spent))

    def days_to_reach(self, outcomes: int) -> float:
        """From a start with nobody at risk, taking each piece's outcomes to come at its middle."""
        expected = self.chance.repeat(np.diff(self.first)) * self.hazard * (self.finish - self.start)
        expected *= self.per_day * self.prevalence / expected.sum()
        middle, days = (self.start + self.finish) / (2 * DAY), 1.0
        while days < _LONGEST_DAYS and expected @ (days - middle).clip(0) < outcomes:
            days *= 1.05
        return min(days, _LONGEST_DAYS)


def imagined_courses(patients: Patients, rules: Rules) -> Courses:
    """Each is scored once."""
    count = len(patients.risk)
    start, finish, none = np.zeros(count, np.int64), np.full(count, rules.window), np.full(count, "", object)
    return Courses(
        np.arange(count + 1),
        start,
        finish,
        patients.risk,
        none,
        patients.chance,
        patients.per_day,
        rules.window,
    )


def real_courses(following: Following, per_day: float | None, treated: float) -> Courses:
    """Like those of a file of predictions. `per_day` stands in for its own number of episodes a day."""
    rules, scores, pieces = following.rules, following.scores, following.time_at_risk(LONG_AGO, NEVER)
    pieces = pieces[following.fate[scores.episode[pieces.score]] == Fate.monitored]
    episode = scores.episode[pieces.score]
    start, finish = (times - following.opened[episode] for times in (pieces.start, pieces.finish))
    opens = np.diff(episode, prepend=-1) != 0
    if (count := int(opens.sum())) < FEWEST_EPISODES:
        raise InputError(
            f"model {rules.monitor.model} has {len(following.opened):,} episodes, of which {count:,} could "
            f"be followed (not for training, no covariate missing), and a plan needs {FEWEST_EPISODES}"
        )
    kept = np.flatnonzero(opens | (np.diff(start * _SCORES_PER_WINDOW // rules.window, prepend=0) != 0))
    own, first = scores.facts[pieces.score[kept]], np.flatnonzero(opens[kept])
    if own.is_label.any() or not (own.value % 1).any():
        raise InputError(
            "labels do not tell how common the outcome is: give --prevalence and --per-day instead"
        )
    if not RAREST <= own.value.mean() <= 1 - RAREST:
        raise InputError(f"the mean risk is {own.value.mean():.2g}, too near 0 or 1 to plan for")
    volume = (per_day or daily_volume(following.opened)) * count / len(following.opened) * (1 - treated)
    return Courses(
        first=np.append(first, len(kept)),
        start=start[kept],
        finish=np.maximum.reduceat(finish, kept),
        risk=own.value,
        covariates=own.covariates,
        chance=chance_untreated(own.value[first].clip(1e-4, 1 - 1e-4), treated),
        per_day=volume,
        window=rules.window,
    )
