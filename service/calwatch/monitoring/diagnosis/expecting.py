"""The cases to expect of each episode: as the model usually does, and if it changed alike for everyone."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from calwatch.charts.sample import Floats
from calwatch.monitoring.diagnosis.casebook import SCORE_GRID, Casebook, exact
from calwatch.review.follow_up import follows_stays
from calwatch.review.tallies import Mask

# The standard deviations of the priors of a curve's intercept, slope and bend. They only keep a fit to a few
# cases finite: a tight one would leave part of a change of slope for the model's inputs to be blamed for.
_PRIOR_SPREADS = np.array([3.0, 1.0, 0.1])
_MOST_ROUNDS = 30


class Expectation(NamedTuple):
    """The mean and the variance of each episode's cases."""

    mean: Floats
    variance: Floats


class Curves:
    """Fits the outcomes to the first score: by log odds, or for time at risk by a factor on the hazard."""

    def __init__(self, book: Casebook, first_after: int) -> None:
        """Fit the usual curve to the episodes before the row `first_after`."""
        self._book = book
        self._is_hazard = follows_stays(book.monitor)
        counts = np.bincount(book.score, None, len(SCORE_GRID))
        centred = SCORE_GRID - counts @ SCORE_GRID / counts.sum()
        self._terms = np.column_stack([np.ones(len(centred)), centred, centred.clip(-3, 3) ** 2])
        as_predicted = np.zeros(len(SCORE_GRID)) if self._is_hazard else SCORE_GRID
        before = slice(first_after)
        self._usual_curve = self._fitted(as_predicted, before, book.amount[before], book.cases[before])
        self.usual = self._expectation(book.amount * self._rates(self._usual_curve)[book.score])
        """What to expect if the model is as right or as wrong as it was before."""

    def alike_for_all(self, edges: NDArray[np.intp], turns: list[int], is_counted: Mask) -> Expectation:
        """Return what to expect if whatever changed did so for everyone with the same score.

        The curve is fitted afresh from each of the days `turns`. Each stretch, which begins on one of the
        days `edges`, is then scaled to the cases that it had. So a run of luck that raised an alarm favours
        no patients over others.
        """
        book = self._book
        amount = book.amount * is_counted
        cases = book.cases * is_counted
        mean = np.zeros(len(book))
        for rows in np.split(np.arange(len(book)), book.day.searchsorted(turns)):
            if len(rows):
                part = slice(rows[0], rows[-1] + 1)
                curve = self._fitted(self._usual_curve, part, amount[part], cases[part])
                mean[part] = exact(amount[part] * self._rates(curve)[book.score[part]])
        stretch = (edges.searchsorted(np.arange(book.days), "right") - 1)[book.day]
        scale = np.bincount(stretch, cases) / np.bincount(stretch, mean).clip(1e-9)
        return self._expectation(mean * scale[stretch])

    def _expectation(self, mean: Floats) -> Expectation:
        mean = exact(mean)
        return Expectation(mean, mean if self._is_hazard else exact(mean * (1 - mean).clip(0.05)))

    def _rates(self, curve: Floats) -> Floats:
        rates: Floats = np.exp(curve.clip(-30, 30)) if self._is_hazard else expit(curve)
        return rates

    def _fitted(self, start: Floats, rows: slice, amount: Floats, cases: Floats) -> Floats:
        """Bend a curve over `SCORE_GRID` to fit some episodes, by Newton's method."""
        score = self._book.score[rows]
        amounts = np.bincount(score, amount, len(SCORE_GRID))
        observed = np.bincount(score, cases, len(SCORE_GRID))
        terms = self._terms
        penalty = _PRIOR_SPREADS**-2
        weights = np.zeros(len(penalty))
        for _ in range(_MOST_ROUNDS):
            rates = self._rates(start + terms @ weights)
            variance = amounts * (rates if self._is_hazard else rates * (1 - rates))
            gradient = (observed - amounts * rates) @ terms - penalty * weights
            step = np.linalg.solve(terms.T * variance @ terms + np.diag(penalty), gradient)
            # A long step can overshoot where the model is far off.
            weights += step / max(1, np.abs(step).sum())
            if np.abs(step).max() < 1e-6:
                break
        return start + terms @ weights
