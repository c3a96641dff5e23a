"""The rows that a chart is given under continuous follow-up, and the terms that only they have."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.families.family import Family, Singles
from calwatch.charts.families.poisson import Poisson
from calwatch.charts.sample import Floats, Sample
from calwatch.events.moments import MomentColumns

# Ages are in outcome windows. Their logarithms begin at this one, so that an onset may come at once.
_SHORTEST = 1 / 256
# The ages of an episode, and those of a score, at which the log hazard may bend.
_OPENING_KNOTS = (1 / 16, 1 / 4, 1 / 2, 1, 4)
_SCORE_KNOTS = (1 / 64, 1 / 16, 1 / 4)
# The prior standard deviations of a slope, of a bend in it, and of its interaction with the score.
_SLOPE = 1.0
_BEND = 1.0
_WITH_SCORE = 0.3
# A standardised score, or a difference between scores, counts as no further from 0 than this.
_FURTHEST = 3.0
# A clock has a tick if the first share of the onsets lies within the second share of a whole number of ticks.
# An hour of daylight saving is near enough to a day.
_ON_THE_TICK = 0.75
_OFF_THE_TICK = 0.05
# The age at which a score's weight among the new ones has fallen to 1/e.
_NEW_SCORE = 1 / 3


@dataclass(frozen=True)
class MomentSample(MomentColumns, Sample):
    """Moments of monitored episodes, in time order, each with the score and covariates in force.

    A sampled moment stands for some time at risk. An episode's last moment stands for none, and has the
    episode's outcome.
    """

    @property
    def family(self) -> Family:
        return Poisson(self.exposure)

    @property
    def is_episode(self) -> NDArray[np.bool_]:
        return self.stands_for_no_time()

    @property
    def episode_count(self) -> int:
        return int(np.count_nonzero(self.is_episode))

    def episode_rows(self) -> Self:
        return self[self.is_episode]

    @property
    def has_follow_up(self) -> bool:
        return bool(self.exposure.any())

    def predicted(self, *, labels: bool) -> Floats:
        return self.predicted_onsets(self.risk, labels)

    def clock_tick(self) -> float:
        return tick_of(self.since_score[self.outcome > 0])

    def on_the_tick(self, tick: float) -> Self:
        return (
            replace(self, since_score=_rounded_up(self.since_score, tick).astype(np.float32))
            if tick
            else self
        )

    def history_terms(self, prediction: Floats, centre: float, spread: float, tick: float) -> list[Floats]:
        """Return what the hazard may depend on besides the score in force: earlier scores, and two ages.

        Those who stay untreated as trust grows had low scores for longer, and are older or newer to the ward.
        Without these terms, that selection would pass for a change in the hazard.

        Each term is multiplied by the standard deviation of its coefficient's normal prior, which leaves all
        the priors standard. Ages are rounded up to whole ticks, if `tick` is not 0.
        """
        score = ((prediction - centre) / spread).clip(-_FURTHEST, _FURTHEST)
        rows = [
            _SLOPE * past.astype(np.float64).clip(-_FURTHEST, _FURTHEST)
            for past in (self.recent, self.earlier)
        ]
        for column, knots in ((self.since_opening, _OPENING_KNOTS), (self.since_score, _SCORE_KNOTS)):
            log_age = _log_age(_rounded_up(column, tick))
            rows += [_SLOPE * log_age, _WITH_SCORE * log_age * score]
            rows += [_BEND * np.maximum(log_age - _log_age(np.array(knot)), 0) for knot in knots]
        return rows

    def freshness_terms(self) -> list[Floats]:
        """Return one term, which is 1 for a score that was just given and fades as the score ages."""
        return [np.exp(-self.since_score.astype(np.float64) / _NEW_SCORE)]


def tick_of(onset_ages: Singles) -> float:
    """Find the step in which onsets follow their scores, where both are dates or whole hours. Otherwise 0.

    `onset_ages` holds the age of the score in force at each onset. Onsets on such a clock all come at the end
    of a step. A curve in the exact age would put the whole hazard there, where hardly any time is sampled.

    >>> tick_of(np.array([0, 0.25, 0.25, 0.5, 1], np.float32))
    0.25
    """
    ages = onset_ages[onset_ages > 0].astype(np.float64)
    if len(ages) < 2:
        return 0.0
    steps = np.diff(np.unique(ages), prepend=0)
    candidates = [*np.quantile(ages, (0.1, 0.25, 0.5), method="lower"), np.median(steps)]
    for tick in sorted(candidates, reverse=True):
        ticks = ages / tick
        is_on_the_tick = np.abs(ticks - np.rint(ticks).clip(1)) <= _OFF_THE_TICK
        if is_on_the_tick.mean() >= _ON_THE_TICK:
            return float(tick)
    return 0.0


def _rounded_up(ages: Singles, tick: float) -> Floats:
    """Round ages up to a whole number of ticks, and at least one. A tick of 0 leaves them as they are."""
    exact = ages.astype(np.float64)
    return tick * np.ceil(exact / tick - _OFF_THE_TICK).clip(1) if tick else exact


def _log_age(age: Floats) -> Floats:
    """Return the logarithm of an age, shifted so as to be 0 at about an eighth of a window."""
    return np.log(8 * (age + _SHORTEST))
