"""How a model's errors have moved from one stretch of patients to a later one.

A level is the log of observed over predicted cases. A version mends it by moving the scores, and leaves the
patients' outcomes as they were. Lost outcomes can bring the level to 0 too, but they do just the opposite.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, logit

from calwatch.charts.life import FEWEST_OF_EACH_OUTCOME
from calwatch.events.risks import bounded
from calwatch.review.cohort import Cohort
from calwatch.review.ratios import LevelSums

# A level matters from a ratio of 1.25, and a slope from this far from 1.
_MATERIAL_LEVEL = math.log(1.25)
_MATERIAL_SLOPE = 0.2
# Scores that move by less than this have changed nothing, and a level within it is right.
_SLIGHT = 0.1
# Scores have moved once their mean has done so by this many standard errors.
_SURELY = 3
_NEWTON_STEPS = 8


class LevelMove(NamedTuple):
    """What happened to the level of one group of patients."""

    before: float
    after: float
    rise: float
    """The log of the factor by which the mean score rose. The treated count too, since they follow scores."""
    rise_error: float
    """The standard error of `rise`."""
    variance_before: float
    variance_after: float
    """Those of the two levels, with the hospital's wander."""
    cases: float
    """The cases to expect afterwards, if the patients are as they were."""

    @classmethod
    def of(cls, before: Cohort, after: Cohort, wander: float) -> Self | None:
        """Compare two cohorts. Returns None if either says too little."""
        earlier = LevelSums.of(before)
        later = LevelSums.of(after)
        if earlier.observed < FEWEST_OF_EACH_OUTCOME or not (earlier.is_honest and later.is_honest):
            return None
        risks = [bounded(side.risk) for side in (before, after)]
        level = math.log(earlier.observed / earlier.predicted)
        rise = math.log(risks[1].mean() / risks[0].mean())
        cases = later.predicted * math.exp(level - rise)
        return cls(
            before=level,
            after=level - rise + math.log((later.observed + 0.5) / (cases + 0.5)),
            rise=rise,
            rise_error=math.sqrt(sum(risk.var() / risk.mean() ** 2 / len(risk) for risk in risks)),
            variance_before=1 / earlier.observed + wander**2,
            variance_after=1 / cases + wander**2,
            cases=cases,
        )

    @property
    def unexplained(self) -> float:
        """The part of the level's move that the scores did not make: a change in the outcomes themselves."""
        return self.after - (self.before - self.rise)

    @property
    def unexplained_errors(self) -> float:
        """The size of `unexplained`, in standard errors."""
        return abs(self.unexplained) / math.sqrt(self.variance_before + self.variance_after)

    @property
    def now(self) -> float:
        """The best estimate of the later level. The earlier outcomes say most of it at first."""
        share = self.variance_before / (self.variance_before + self.variance_after)
        return self.before - self.rise + share * self.unexplained

    @property
    def is_right(self) -> bool:
        return abs(self.now) < _MATERIAL_LEVEL

    @property
    def is_mended(self) -> bool:
        """Whether the scores have surely moved, and that has left the level right or nearer to right."""
        is_nearer = self.rise * self.before > 0 and abs(self.now) < max(abs(self.before), _SLIGHT)
        return self._have_scores_moved and is_nearer

    @property
    def _have_scores_moved(self) -> bool:
        return abs(self.rise) > max(_SLIGHT, _SURELY * self.rise_error)

    @property
    def is_much_mended(self) -> bool:
        return self.is_mended and min(abs(self.before), abs(self.rise)) > _MATERIAL_LEVEL

    def is_broken(self, errors: float) -> bool:
        """Say whether the level is so many standard errors into a material error that it did not have."""
        error = 1 / math.sqrt(1 / self.variance_before + 1 / self.variance_after)
        # That an error has grown is known from the scores, however roughly its size is.
        has_grown = self._have_scores_moved and self.rise * self.before < 0
        return self._is_a_new_error(self.now, errors * error, has_grown=has_grown)

    def is_broken_by_outcomes(self, errors: float) -> bool:
        """Say the same of the later outcomes by themselves."""
        return self._is_a_new_error(self.after, errors * math.sqrt(self.variance_after))

    def _is_a_new_error(self, level: float, margin: float, *, has_grown: bool = False) -> bool:
        had = abs(self.before) if level * self.before > 0 and not has_grown else 0
        return abs(level) > max(had, _MATERIAL_LEVEL) + margin


class SlopeMove(NamedTuple):
    """How far the calibration's slope was from 1 on each side, with the standard errors."""

    before: float
    error_before: float
    after: float
    error_after: float

    @classmethod
    def of(cls, before: Cohort, after: Cohort) -> Self:
        return cls(*_slope_less_one(before), *_slope_less_one(after))

    def is_mended(self, errors: float) -> bool:
        """Say whether a slope that was surely wrong is nearer to 1 by so many standard errors."""
        was_wrong = abs(self.before) > max(_MATERIAL_SLOPE, _SURELY * self.error_before)
        gain = math.copysign(1, self.before) * (self.before - self.after)
        return was_wrong and gain > errors * math.hypot(self.error_before, self.error_after)

    def is_broken(self, errors: float) -> bool:
        """Say whether the slope is so many standard errors into a material error that it did not have."""
        had = abs(self.before) + self.error_before if self.before * self.after > 0 else 0
        return abs(self.after) > max(had, _MATERIAL_SLOPE) + errors * self.error_after


def _slope_less_one(cohort: Cohort) -> tuple[float, float]:
    """Fit the calibration line. Returns its slope less 1, and the standard error of that.

    Each episode counts for as much of its window as treatment left to be seen. A weak prior at the right
    line keeps the fit finite, even for scores that are all alike.
    """
    risk = bounded(cohort.risk)
    seen = cohort.predicted / risk
    log_odds = logit(risk)
    terms = np.array([np.ones(len(risk)), log_odds - log_odds.mean()])
    errors = np.zeros(2)
    information = np.eye(2)
    for _ in range(_NEWTON_STEPS):
        chance = expit(log_odds + errors @ terms)
        information = (terms * seen.clip(0) * chance * (1 - chance)) @ terms.T + np.eye(2)
        score = terms @ (cohort.outcome - seen * chance) - errors
        errors += np.linalg.solve(information, score).clip(-1, 1)
    return float(errors[1]), math.sqrt(np.linalg.inv(information)[1, 1])
