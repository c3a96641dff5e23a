"""The level that a model will keep, once the hospital's own wander and seasons are averaged out.

The logarithm of each week's level is taken as a constant, a yearly sine, an AR(1) process and the counts' own
noise. The constant is free to change at each known step, so the weeks before a change tell nothing of its
size. They do tell how much this hospital moves, and at what time of year. Several sizes of wander and of
season are weighed by their marginal likelihood (Rasmussen and Williams, 2006, equations 2.23, 2.24 and 2.30).

The calendar chart never allows for less wander than a rough hospital has, which is right for paging. Here it
would make a steady hospital wait half a year for nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular
from scipy.special import softmax

from calwatch.charts.calendar.wander import Wander, clear_steps
from calwatch.charts.sample import Floats
from calwatch.events.times import DAY
from calwatch.review.cohort import Cohort

# The prior chance of each wander, and of each amplitude of the seasons. Both are in log odds.
_WANDERS = {
    Wander(0.01): 0.2,
    Wander(0.05): 0.3,
    Wander(0.1): 0.35,
    Wander(0.15, 60): 0.1,
    Wander(0.25, 60): 0.05,
}
_SWINGS = {0.01: 0.2, 0.1: 0.3, 0.2: 0.35, 0.35: 0.15}
_DAYS_IN_YEAR = 365.25
# The prior variance of a constant about its own weeks' mean, which is so wide that it says nothing.
_FREE_VARIANCE = 4.0
# With fewer weeks of history, no step is looked for in it.
_FEWEST_WEEKS_FOR_A_STEP = 8
# The stretch of the weeks that a correction is fitted to. Those of the history are numbered from 0.
_FITTED = -1


class Movement(NamedTuple):
    """One way in which a hospital's log odds may move with nobody to blame."""

    wander: Wander
    swing: float

    def covariance(self, days_apart: Floats) -> Floats:
        """Return the covariance of the log odds on days that are so far apart."""
        wandering = self.wander.spread**2 * np.exp(-days_apart / self.wander.memory)
        return wandering + self.swing**2 / 2 * np.cos(2 * np.pi * days_apart / _DAYS_IN_YEAR)


_MOVEMENTS = [Movement(*pair) for pair in product(_WANDERS, _SWINGS)]
_LOG_PRIORS = np.log([_WANDERS[movement.wander] * _SWINGS[movement.swing] for movement in _MOVEMENTS])


class Weeks(NamedTuple):
    """Weeks of episodes, in stretches between which the level may have stepped."""

    day: Floats
    """The mean day of each, counted from 1970."""
    excess: Floats
    """The share by which its outcomes exceed those expected at the level of its whole stretch."""
    expected: Floats
    stretch: NDArray[np.intp]

    @classmethod
    def of(cls, rows: Cohort, stretch: NDArray[np.intp]) -> Self:
        """Pool episodes by their week and by the stretch that is given for each."""
        day = rows.opened / DAY
        stretches, stretch_place = np.unique(stretch, return_inverse=True)
        keys, week = np.unique(
            (day // 7).astype(np.intp) * len(stretches) + stretch_place, return_inverse=True
        )
        place = keys % max(len(stretches), 1)
        observed = np.bincount(week, rows.outcome)
        predicted = np.bincount(week, rows.predicted).clip(0)
        # Half a case stands in for none, so that a stretch without outcomes still has a level.
        level = np.bincount(place, observed).clip(0.5) / np.bincount(place, predicted).clip(1e-9)
        expected = (level[place] * predicted).clip(1e-3)
        middle = np.bincount(week, day) / np.bincount(week)
        return cls(middle, observed / expected - 1, expected, stretches[place])

    def then(self, later: "Weeks") -> "Weeks":
        """Return these weeks and some later ones."""
        return Weeks._make(np.concatenate(pair) for pair in zip(self, later, strict=True))


@dataclass(frozen=True)
class LastingLevel:
    """What a hospital's weeks say of the level that will last. Sizes are in the logarithm of the level."""

    offset: float
    """How far the lasting level lies above that of the episodes which are fitted to."""
    variance: float
    """The variance of that, from the counts and from the hospital's movement."""
    _weeks: Weeks
    _dispersion: float
    _response: float
    _chances: Floats
    """The posterior chance of each of the `_MOVEMENTS`."""
    _swings: Floats
    """Under each of them, the root mean square amplitude of this hospital's own seasons."""

    @classmethod
    def of(
        cls, fitted: Cohort, history: Cohort, steps: Sequence[int], dispersion: float, response: float
    ) -> Self:
        """Weigh the episodes that are fitted to, after a history whose level may have changed at the `steps`.

        A count of n outcomes gives a variance of `dispersion` / n. `response` is how far the logarithm of the
        level moves with the log odds.
        """
        weeks = _weeks_of_history(history, steps, dispersion, response)
        weeks = weeks.then(Weeks.of(fitted, np.full(len(fitted), _FITTED)))
        log_likelihoods, means, variances, swings = _posteriors(weeks, dispersion, response, _MOVEMENTS)
        chances = softmax(_LOG_PRIORS + log_likelihoods)
        offset = float(chances @ means)
        variance = float(chances @ (variances + (means - offset) ** 2))
        return cls(offset, variance, weeks, dispersion, response, chances, swings)

    def variance_after(self, first_day: float, days: float, outcomes_a_day: float) -> float:
        """Forecast the `variance`, once episodes have come for so many more days from a day on."""
        count = math.ceil(days / 7)
        length = days / count
        coming = Weeks(
            day=first_day + length * (np.arange(count) + 0.5),
            excess=np.zeros(count),
            expected=np.full(count, outcomes_a_day * length),
            stretch=np.full(count, _FITTED),
        )
        likely = np.flatnonzero(self._chances > 0.005)
        movements = [_MOVEMENTS[place] for place in likely]
        _, _, variances, _ = _posteriors(
            self._weeks.then(coming), self._dispersion, self._response, movements
        )
        return float(np.average(variances, weights=self._chances[likely]))

    def movement_over(self, days: float) -> float:
        """Return the variance of the level of so many days about the lasting one, at any time of year."""
        apart = (np.arange(200) + 0.5) / 200
        # Of all pairs of times in a stretch, the share that are some distance apart falls with the distance.
        variances = [
            np.average(movement._replace(swing=swing).covariance(apart * days), weights=1 - apart)
            for movement, swing in zip(_MOVEMENTS, self._swings.tolist(), strict=True)
        ]
        return self._response**2 * max(float(self._chances @ variances), 0)


def _weeks_of_history(history: Cohort, steps: Sequence[int], dispersion: float, response: float) -> Weeks:
    """Pool the history, with a further step wherever it clearly has one that nobody has recorded."""
    times = np.sort(np.array(steps, np.float64))
    weeks = Weeks.of(history, times.searchsorted(history.opened, "right"))
    if len(np.unique(weeks.day // 7)) < _FEWEST_WEEKS_FOR_A_STEP:
        return weeks
    information = weeks.expected * response**2 / dispersion
    # A step is dated by the middle of its first week.
    found = np.array(clear_steps(weeks.day, weeks.excess / response, information)) // 7 * 7 * DAY
    return Weeks.of(history, np.sort(np.append(times, found)).searchsorted(history.opened, "right"))


def _posteriors(weeks: Weeks, dispersion: float, response: float, movements: Sequence[Movement]) -> Floats:
    """Return four rows, with a column for each movement.

    They are its log likelihood, the fitted constant's mean and variance, and the amplitude of the seasons.
    """
    apart = np.abs(weeks.day - weeks.day[:, None])
    constants = _FREE_VARIANCE * (weeks.stretch == weeks.stretch[:, None])
    constants_and_noise = constants + np.diag(dispersion / weeks.expected)
    angle = 2 * np.pi * weeks.day / _DAYS_IN_YEAR
    columns = np.column_stack(
        [weeks.excess, _FREE_VARIANCE * (weeks.stretch == _FITTED), np.cos(angle), np.sin(angle)]
    )
    found = []
    for movement in movements:
        root = np.linalg.cholesky(constants_and_noise + response**2 * movement.covariance(apart))
        whitened = solve_triangular(root, columns, lower=True, check_finite=False)
        excess = whitened[:, 0]
        constant = whitened[:, 1]
        log_likelihood = -excess @ excess / 2 - np.log(root.diagonal()).sum()
        # The sine and the cosine each have a coefficient whose prior variance is half the squared swing.
        seasons = whitened[:, 2:] * response * movement.swing**2 / 2
        swing = math.sqrt(((excess @ seasons) ** 2).sum() + movement.swing**2 - (seasons**2).sum())
        found.append((log_likelihood, constant @ excess, _FREE_VARIANCE - constant @ constant, swing))
    return np.array(found).T
