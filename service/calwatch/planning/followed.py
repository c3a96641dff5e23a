"""The patients that `calwatch plan` draws from for a monitor with continuous follow-up."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.continuous.following import Following
from calwatch.episodes.facts import Facts
from calwatch.episodes.fates import Fate
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import Indices, Times
from calwatch.errors import InputError
from calwatch.events.columns import Columns
from calwatch.events.risks import HIGHEST_RISK, bounded
from calwatch.events.times import DAY, LONG_AGO, NEVER
from calwatch.planning.patients import (
    FEWEST_EPISODES,
    LABELS_WILL_NOT_DO,
    Floats,
    Patients,
    chance_untreated,
    daily_volume,
    require_plannable,
)

_SCORES_PER_WINDOW = 4
"""How many of a file's scores are kept in an outcome window. More add to the cost and not to the outcomes."""
LONGEST_DAYS = 36_500
"""A century. Nothing longer is estimated or simulated."""


@dataclass(frozen=True)
class FollowedPatients:
    """A pool of episodes, each cut into **pieces**: stretches of time at risk under one score.

    Times count from the opening of the piece's episode.
    """

    first: Indices
    """The row of each episode's first piece, and at the end the number of pieces."""
    start: Times
    """When each piece begins."""
    finish: Times
    """When each piece ends, if no outcome comes first."""
    risk: Floats
    """The score of each piece."""
    covariates: NDArray[np.object_]
    """The covariates of each piece, packed as in facts."""
    chance: Floats
    """For each episode, its share of those that go untreated."""
    per_day: float
    """How many untreated episodes open in a day."""
    window: int
    """The outcome window, within which a score gives the risk."""

    @property
    def hazard(self) -> Floats:
        """For each piece, the constant hazard per microsecond that would give its risk within the window."""
        hazard: Floats = -np.log1p(-self.risk.clip(1e-9, HIGHEST_RISK)) / self.window
        return hazard

    @property
    def chance_of_piece(self) -> Floats:
        """For each piece, the `chance` of its episode."""
        return self.chance.repeat(np.diff(self.first))

    @property
    def prevalence(self) -> float:
        """The share of untreated episodes that have the outcome, if the scores are right."""
        cumulative_hazard = np.add.reduceat(self.hazard * (self.finish - self.start), self.first[:-1])
        return float(self.chance @ -np.expm1(-cumulative_hazard))

    def days_to_reach(self, outcomes: int) -> float:
        """Estimate, to within 5%, the days until there have been so many outcomes, if nobody is at risk now.

        Each piece's outcomes are taken to come at its middle.
        """
        outcomes_per_day = self.chance_of_piece * self.hazard * (self.finish - self.start)
        outcomes_per_day *= self.per_day * self.prevalence / outcomes_per_day.sum()
        delay_days = (self.start + self.finish) / (2 * DAY)
        days = 1.0
        while days < LONGEST_DAYS and outcomes_per_day @ (days - delay_days).clip(0) < outcomes:
            days *= 1.05
        return min(days, LONGEST_DAYS)


def followed_for_one_window(patients: Patients, rules: Rules) -> FollowedPatients:
    """Make a pool in which each of these patients is scored once, and is then followed for one window."""
    count = len(patients.risk)
    return FollowedPatients(
        first=np.arange(count + 1),
        start=np.zeros(count, np.int64),
        finish=np.full(count, rules.window),
        risk=patients.risk,
        covariates=patients.covariates,
        chance=patients.chance,
        per_day=patients.per_day,
        window=rules.window,
    )


def followed_as_in_file(
    shares: Iterable[Facts], rules: Rules, per_day: float | None, treated: float
) -> FollowedPatients:
    """Make a pool of the episodes of a file of predictions, or raise `InputError` if they will not do.

    Each of the `shares` has the predictions of some whole patients. `per_day`, if given, stands in for the
    file's own number of episodes a day. The share `treated` of them are taken to be treated.
    """
    openings = []
    kept = []
    for facts in shares:
        following = Following(facts, rules)
        openings.append(following.opened)
        kept.append(_thinned(following))
    opened = np.concatenate(openings)
    pieces = _ThinnedPieces.concat(kept)

    first = np.flatnonzero(pieces.opens_episode)
    if len(first) < FEWEST_EPISODES:
        raise InputError(
            f"model {rules.monitor.model} has {len(opened):,} episodes, of which {len(first):,} could "
            f"be followed (not for training, no covariate missing), and a plan needs {FEWEST_EPISODES}"
        )
    only_zeros_and_ones = not (pieces.risk % 1).any()
    if pieces.is_label.any() or only_zeros_and_ones:
        raise InputError(LABELS_WILL_NOT_DO)
    require_plannable(pieces.risk)

    return FollowedPatients(
        first=np.append(first, len(pieces)),
        start=pieces.start,
        finish=pieces.finish,
        risk=pieces.risk,
        covariates=pieces.covariates,
        chance=chance_untreated(bounded(pieces.risk[first]), treated),
        per_day=(per_day or daily_volume(opened)) * len(first) / len(opened) * (1 - treated),
        window=rules.window,
    )


@dataclass(frozen=True)
class _ThinnedPieces(Columns):
    """The pieces of some episodes, in order of episode and then of time. `FollowedPatients` says more."""

    opens_episode: NDArray[np.bool_]
    start: Times
    finish: Times
    risk: Floats
    is_label: NDArray[np.bool_]
    covariates: NDArray[np.object_]


def _thinned(following: Following) -> _ThinnedPieces:
    """Keep the first score in each part of a window, and let it stand until the next that is kept."""
    scores = following.scores
    pieces = following.time_at_risk(LONG_AGO, NEVER)
    pieces = pieces[following.fate[scores.episode[pieces.score]] == Fate.monitored]
    episode = scores.episode[pieces.score]
    start = pieces.start - following.opened[episode]
    finish = pieces.finish - following.opened[episode]
    opens_episode = np.diff(episode, prepend=-1) != 0

    part_of_window = start * _SCORES_PER_WINDOW // following.rules.window
    kept = np.flatnonzero(opens_episode | (np.diff(part_of_window, prepend=0) != 0))
    kept_scores = scores.facts[pieces.score[kept]]
    return _ThinnedPieces(
        opens_episode=opens_episode[kept],
        start=start[kept],
        finish=np.maximum.reduceat(finish, kept),
        risk=kept_scores.value,
        is_label=kept_scores.is_label,
        covariates=kept_scores.covariates,
    )
