"""Terms that a sound model's calibration may follow: the season, and the course of an episode.

A baseline has often seen only part of their range, such as three months of a year. So each coefficient has a
normal prior, and the bootstrap carries what the data have not yet settled. Every term here is multiplied by
its prior's standard deviation, which leaves all the priors standard.
"""

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats
from calwatch.events.course import Course
from calwatch.events.times import DAY

_YEAR = round(365.2425 * DAY)
# Cycles a year, and the prior standard deviation of their sine's and cosine's coefficients in log odds.
_HARMONICS = {1: 0.15, 2: 0.05}

# Times are in outcome windows. Their logarithms begin at this one, so that an onset may come at once.
_SHORTEST = 1 / 256
_OPENING_KNOTS = (1 / 16, 1 / 4, 1 / 2, 1, 4)
_SCORE_KNOTS = (1 / 64, 1 / 16, 1 / 4)
_SLOPE, _BEND, _WITH_SCORE = 1.0, 1.0, 0.3
_FURTHEST = 3.0
# A clock has a tick if this share of the onsets lies so near a whole number of them. An hour of daylight
# saving is near enough to a day.
_ON_THE_TICK, _OFF_THE_TICK = 0.75, 0.05


def season_terms(time: NDArray[np.int64]) -> Floats:
    angle = (time % _YEAR) * (2 * np.pi / _YEAR)
    return np.array([size * wave(k * angle) for k, size in _HARMONICS.items() for wave in (np.sin, np.cos)])


def clock_tick(onsets: NDArray[np.float32]) -> float:
    """The step in which these onsets follow their scores, where both are dates or whole hours; or else 0.

    Such onsets all come at the end of a step. A curve in the exact age would put the whole hazard there,
    where hardly any time at risk is sampled.

    >>> onsets = np.zeros((5, len(Course)), np.float32)
    >>> onsets[:, Course.since_score] = 0, 0.25, 0.25, 0.5, 1
    >>> clock_tick(onsets)
    0.25
    """
    ages = onsets[:, Course.since_score].astype(np.float64)
    if len(ages := ages[ages > 0]) < 2:
        return 0.0
    steps = np.diff(np.unique(ages), prepend=0)
    for tick in sorted(
        [*np.quantile(ages, (0.1, 0.25, 0.5), method="lower"), np.median(steps)], reverse=True
    ):
        ticks = ages / tick
        if (np.abs(ticks - np.rint(ticks).clip(1)) <= _OFF_THE_TICK).mean() >= _ON_THE_TICK:
            return float(tick)
    return 0.0


def course_terms(course: NDArray[np.float32], score: Floats, tick: float) -> Floats:
    """What the hazard may depend on besides the standardised `score` in force.

    Those who stay untreated as trust grows had low scores for longer, and are older or newer to the ward.
    Without these terms, that selection would pass for a change in the hazard. Ages are rounded up to whole
    ticks, if there is a `clock_tick`.
    """
    columns, score = course.T.astype(np.float64), score.clip(-_FURTHEST, _FURTHEST)
    rows = [_SLOPE * columns[past].clip(-_FURTHEST, _FURTHEST) for past in (Course.recent, Course.earlier)]
    for age, knots in ((Course.since_opening, _OPENING_KNOTS), (Course.since_score, _SCORE_KNOTS)):
        ages = columns[age]
        log_age = _log_age(tick * np.ceil(ages / tick - _OFF_THE_TICK).clip(1) if tick else ages)
        rows += [_SLOPE * log_age, _WITH_SCORE * log_age * score]
        rows += [_BEND * np.maximum(log_age - _log_age(np.array(knot)), 0) for knot in knots]
    return np.array(rows)


def _log_age(age: Floats) -> Floats:
    """0 at about an eighth of a window."""
    return np.log(8 * (age + _SHORTEST))
