"""The limit that holds needless pages to a budget for each year.

Bootstrap sequences run beside the real one through a hospital in which nothing has gone wrong. Each has its
own errors in the calibration, its own seasons and its own wander, since their residuals are drawn from what
the filter predicts. A sequence that passes the trial limit has paged, and is replaced. The trial limit rises
when too many have, and falls when too few have (Robbins and Monro, 1951).

At 0.03 pages a year, only one sequence in 12,000 may page each day. So the trial limit is placed where about
one a day does, and the real limit stands higher by about the log of the ratio of the two rates, since a log
likelihood ratio passes a limit at a rate that falls about as exp(-limit).
"""

import math

import numpy as np
from scipy.linalg.blas import sgemm
from scipy.linalg.lapack import dpstrf

from calwatch.charts.calendar.axes import Axes
from calwatch.charts.calendar.belief import Belief, Evidence
from calwatch.charts.calendar.suspects import Suspects
from calwatch.charts.sample import Floats
from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.storage import Arrays

DAYS_IN_A_YEAR = 365

# The trial limit begins this far below the log of the days between its pages, about where it will settle.
_FIRST_BELOW = 1.25
# Each page that is due then moves it by at most the first of these, and in the long run by the second.
_FIRST_GAIN = 0.2
_LAST_GAIN = 0.03
# One batch, however long, moves the trial limit by no more than this.
_LONGEST_MOVE = 0.5
# It never falls further than this below where it began. In a very busy hospital the budget alone would let
# changes page that are too small to matter.
_FURTHEST_FALL = 1.25
# The limit rises by this much for each factor of e by which its rate falls. It was measured by comparing the
# trial limits of 1,000 and of 12,000 sequences.
RISE = 1.15
# A suspect's prior weight is at most this share of the days between needless pages, so that none can pass
# the limit without evidence.
_HEAVIEST = 1 / 50
# A part of the scores' covariance is not drawn if it is below this share of the largest variance.
_NEGLIGIBLE = 1e-3


class Limit:
    """The trial limit, and the random numbers of the sequences. Given `saved`, it carries on from `save`."""

    def __init__(self, settings: CalendarChartSettings, saved: Arrays | None = None) -> None:
        self._settings = settings
        self._bits = np.random.SFC64(settings.seed)
        self._random = np.random.Generator(self._bits)
        self._budget = settings.false_pages / DAYS_IN_A_YEAR
        self._trial_rate = max(self._budget, min(1 / settings.sequences, 1 / DAYS_IN_A_YEAR))
        self._trial = -math.log(self._trial_rate) - _FIRST_BELOW
        self._lowest = self._trial - _FURTHEST_FALL
        self.most_days = _HEAVIEST / self._budget
        """The most days that one suspect may stand for."""
        self._due_so_far = 0.0
        if saved is not None:
            self._trial, self._due_so_far = saved["numbers"].tolist()
            has_half, half = saved["half_word"].tolist()
            self._bits.state = {
                "bit_generator": "SFC64",
                "state": {"state": saved["generator"]},
                "has_uint32": has_half,
                "uinteger": half,
            }

    def save(self) -> Arrays:
        state = self._bits.state
        return {
            "numbers": np.array([self._trial, self._due_so_far]),
            "generator": np.asarray(state["state"]["state"]),
            "half_word": np.array([state["has_uint32"], state["uinteger"]]),
        }

    def redraw(self, suspects: Suspects, weights: Floats, evidence: Evidence, before: Belief) -> None:
        """Add a batch to each sequence's scores, with the `weights` that the real residuals were given."""
        informed = weights * evidence.variance
        through_coefficients = informed @ evidence.z.T
        covariance = informed @ weights.T + through_coefficients @ before.covariance @ through_coefficients.T
        root = _low_rank_root(covariance).astype(np.float32)
        draws = self._random.standard_normal((root.shape[1], self._settings.sequences), np.float32)
        # This adds root @ draws in place, which saves a pass over all the scores.
        scores = suspects.redrawn.reshape(len(root), -1)
        sgemm(1.0, draws.T, root.T, beta=1.0, c=scores.T, overwrite_c=True)

    def place(self, suspects: Suspects, axes: Axes, log_priors: Floats, elapsed: float, days: float) -> float:
        """Return the limit for a batch of so many `days`, which ends `elapsed` days after the baseline."""
        limit = self._trial + RISE * math.log(self._trial_rate / self._rate_due(elapsed, days))
        paged = self._restart_those_that_page(suspects, axes, log_priors)
        due = self._settings.sequences * self._trial_rate * days
        self._due_so_far += due
        gain = max(_LAST_GAIN, 1 / (self._due_so_far + 1 / _FIRST_GAIN))
        if gain * due > _LONGEST_MOVE:
            gain = _LONGEST_MOVE / due
        self._trial = max(self._lowest, self._trial + min(gain * (paged - due), _LONGEST_MOVE))
        return limit

    def _restart_those_that_page(self, suspects: Suspects, axes: Axes, log_priors: Floats) -> int:
        """Count the sequences whose statistic is above the trial limit, and replace their scores."""
        information = suspects.cumulants[..., :1]
        needed = self._trial - log_priors + information * (axes.sizes**2 / 2)
        # The score at which each size would pass. Any score beyond the nearest of them does.
        passing = (needed / axes.sizes).reshape(-1, len(axes.sizes)).astype(np.float32)
        highest = passing.min(axis=1, where=axes.is_watched & (axes.sizes > 0), initial=np.inf, keepdims=True)
        lowest = passing.max(axis=1, where=axes.is_watched & (axes.sizes < 0), initial=-np.inf, keepdims=True)
        scores = suspects.redrawn.reshape(len(passing), -1)
        has_paged = (scores > highest).any(axis=0) | (scores < lowest).any(axis=0)
        paged = np.flatnonzero(has_paged)
        if len(paged):
            # Scores of 0 would stay too calm for years. Another sequence's mirror image is as good as new.
            others = self._random.integers(scores.shape[1], size=len(paged))
            scores[:, paged] = -scores[:, others] * ~has_paged[others]
        return len(paged)

    def _rate_due(self, elapsed: float, days: float) -> float:
        """Return the needless pages a day that `spending` allows in the middle of a batch."""
        spending = self._settings.spending
        if spending == "linear":
            return self._budget
        share_of_year = max((elapsed - days / 2) % DAYS_IN_A_YEAR, 0.5) / DAYS_IN_A_YEAR
        rate = self._budget * spending.power * share_of_year ** (spending.power - 1)
        # The limit cannot be told for a rate far above the trial's.
        return float(min(rate, self._trial_rate))


def _low_rank_root(covariance: Floats) -> Floats:
    """Return R such that R R' is nearly the covariance, with as few columns as will do."""
    factor, pivots, rank, _ = dpstrf(
        covariance, lower=1, tol=_NEGLIGIBLE * covariance.diagonal().max() + 1e-300
    )
    root = np.empty((len(covariance), rank))
    # LAPACK leaves the upper triangle as it found it.
    root[pivots - 1] = factor[:, :rank] * (np.arange(len(covariance))[:, None] >= np.arange(rank))
    return root
