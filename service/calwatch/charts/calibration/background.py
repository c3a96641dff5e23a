"""Terms that a sound model's calibration may follow: the season, and the course of an episode.

A baseline has often seen only part of their range, such as three months of a year. So each coefficient has a
normal prior, and the bootstrap carries what the data have not yet settled. Every term here is multiplied by
its prior's standard deviation, which leaves all the priors standard.
"""

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats
from calwatch.events.course import Course

_YEAR = round(365.2425 * 86_400_000_000)
# Cycles a year, and the prior standard deviation of their sine's and cosine's coefficients in log odds.
_HARMONICS = {1: 0.15, 2: 0.05}

# Times are in outcome windows. Their logarithms begin at this one, so that an onset may come at once.
_SHORTEST = 1 / 256
_OPENING_KNOTS = (1 / 16, 1 / 4, 1 / 2, 1, 4)
_SCORE_KNOTS = (1 / 64, 1 / 16, 1 / 4)
_SLOPE, _BEND, _WITH_SCORE = 1.0, 1.0, 0.3
_FURTHEST = 3.0


def season_terms(time: NDArray[np.int64]) -> Floats:
    angle = (time % _YEAR) * (2 * np.pi / _YEAR)
    return np.array([size * wave(k * angle) for k, size in _HARMONICS.items() for wave in (np.sin, np.cos)])


def course_terms(course: NDArray[np.float32], score: Floats) -> Floats:
    """What the hazard may depend on besides the standardised `score` in force.

    Those who stay untreated as trust grows had low scores for longer, and are older or newer to the ward.
    Without these terms, that selection would pass for a change in the hazard.
    """
    columns, score = course.T.astype(np.float64), score.clip(-_FURTHEST, _FURTHEST)
    rows = [_SLOPE * columns[past].clip(-_FURTHEST, _FURTHEST) for past in (Course.recent, Course.earlier)]
    for age, knots in ((Course.since_opening, _OPENING_KNOTS), (Course.since_score, _SCORE_KNOTS)):
        log_age = _log_age(columns[age])
        rows += [_SLOPE * log_age, _WITH_SCORE * log_age * score]
        rows += [_BEND * np.maximum(log_age - _log_age(np.array(knot)), 0) for knot in knots]
    return np.array(rows)


def _log_age(age: Floats) -> Floats:
    """0 at about an eighth of a window."""
    return np.log(8 * (age + _SHORTEST))
