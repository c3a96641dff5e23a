"""The `shift` chart's alternatives: the changes whose likelihood ratios it accumulates.

An alternative adds c = a.features to an episode's log odds, which moves its risk from p to q. Its log
likelihood ratio is c (y - p) less a drift, the Kullback-Leibler divergence of p from q. Each CUSUM stands
lower by the log of its prior weight, so the bank spends most of its alpha on the likelier changes. With c
constant, one alternative is the risk-adjusted CUSUM of Steiner and others (2000).

The sizes, the weights and the equal split of alpha give about the least mean delay over shifts of the level,
of the slope and in high risks, with the outcome in 2% to 35%. More alpha here costs power for small, early
changes, and a fit that lags behind the data is slower.

For time at risk, read log hazard for log odds. The drift is then mu (exp c - 1 - c), as in Biswas and
Kalbfleisch (2008).
"""

import math
from typing import NamedTuple

import numpy as np

from calwatch.charts.chart import direction_sign
from calwatch.charts.families.family import Family
from calwatch.charts.sample import Floats
from calwatch.config.chart import ChartSettings

# Sizes in log odds, each with its prior weight. A subgroup's few patients can only show the larger ones.
_SIZES = {0.25: 4 / 8, 0.5: 3 / 8, 1.0: 1 / 8}
_COVARIATE_SIZES = {0.25: 1 / 2, 0.5: 1 / 2}
_SUBGROUP_SIZES = {0.5: 2 / 3, 1.0: 1 / 3}
# The weights of a shift in the level, in level and slope together, and in the slope.
_LEVEL = 5
_MIXED = 1
_SLOPE = 2
# The weight of all covariates together, and of all subgroups, where level and slope together have 1.
_COVARIATES = 0.5
_SUBGROUPS = 0.5
# A model that breaks spoils only the scores that it gives from then on, and older ones stay in force a while.
_NEWLY_SCORED = 0.5
# This bounds the memory that a large batch's drifts need.
_EPISODES_AT_ONCE = 2048


class _Kind(NamedTuple):
    """One kind of change, such as one that is confined to a subgroup."""

    share: float
    """The prior weight of all its alternatives together."""
    sizes: dict[float, float]
    """The prior chance of each size."""
    axes: list[tuple[Floats, int]]
    """Each direction that it may take, with its weight among them."""


class Alternatives:
    """The bank of changes that the `shift` chart looks for.

    `covariates`, `subgroups` and `freshness` count the rows of each sort in `CaseMix.features`. `directions`
    has one row a for each alternative, and `floors` has the log of its prior weight, which is at most 0.
    """

    def __init__(self, settings: ChartSettings, covariates: int, subgroups: int, freshness: int = 0) -> None:
        self._tolerance = math.log(settings.tolerance)
        self._sign = direction_sign(settings)
        self._centred = 1 + covariates  # the prediction and the covariates
        signs = (self._sign,) if self._sign else (1, -1)
        directions = []
        priors = []
        for kind in self._kinds(subgroups, freshness):
            total = sum(weight for _, weight in kind.axes)
            for size, chance in kind.sizes.items():
                for axis, weight in kind.axes:
                    for sign in signs:
                        directions.append(sign * size * axis)
                        priors.append(kind.share * chance * weight / total)
        self.directions: Floats = np.array(directions)
        self.floors: Floats = np.log(np.array(priors) / max(priors))

    def _kinds(self, subgroups: int, freshness: int) -> list[_Kind]:
        """List the kinds of change. Their axes are unit vectors over the rows that `weights` returns."""
        centred = self._centred
        halves = 2 if self._sign else 1
        axes = np.eye(halves * centred + 1 + subgroups + freshness)
        slope = axes[0]
        by_covariate = axes[1:centred]
        level = axes[centred]
        by_subgroup = axes[centred + 1 :][:subgroups]
        newly_scored = axes[centred + 1 + subgroups :][:freshness]
        if self._sign:
            lower_halves = axes[-centred:]
            overall = [(level, _LEVEL), (slope, _SLOPE), (lower_halves[0], _SLOPE)]
            by_covariate = np.concatenate([by_covariate, lower_halves[1:]])
        else:
            mixed = [((level + tilt) / math.sqrt(2), _MIXED) for tilt in (slope, -slope)]
            overall = [(level, _LEVEL), (slope, _SLOPE), *mixed]
        return [
            _Kind(1.0, _SIZES, overall),
            _Kind(_COVARIATES, _COVARIATE_SIZES, [(axis, 1) for axis in by_covariate]),
            _Kind(_SUBGROUPS, _SUBGROUP_SIZES, [(axis, 1) for axis in by_subgroup]),
            _Kind(_NEWLY_SCORED, _SUBGROUP_SIZES, [(axis, 1) for axis in newly_scored]),
        ]

    def weights(self, features: Floats) -> Floats:
        """Turn a batch's `CaseMix.features` into the rows that `directions` combine."""
        if not self._sign:
            return features
        # A one-sided alternative must move nobody the other way, so it takes each half of a term alone.
        centred = features[: self._centred] * math.sqrt(2)
        return np.concatenate([np.maximum(centred, 0), features[self._centred :], np.maximum(-centred, 0)])

    def worst_tolerated(self, log_odds: Floats, family: Family) -> Floats:
        """Return the log odds within the tolerance that would raise most false alarms. They set the limit."""
        if self._sign:
            return log_odds + self._sign * self._tolerance
        return family.most_variable(log_odds, self._tolerance)

    def drifts(
        self, weights: Floats, log_odds: Floats, p: Floats, drawn_at: Floats, family: Family
    ) -> tuple[Floats, Floats]:
        """Return what each alternative takes from its sum of c (y - p) to make it a log likelihood ratio.

        The first array is for the real outcomes, which are held against the nearest tolerated risk. The
        second is for outcomes that were redrawn at the risks `drawn_at`.
        """
        real = np.zeros(len(self.directions))
        redrawn = np.zeros(len(self.directions))
        for first in range(0, len(p), _EPISODES_AT_ONCE):
            rows = slice(first, first + _EPISODES_AT_ONCE)
            c = self.directions @ weights[:, rows]
            growth = np.expm1(c)
            nearest = p[rows]
            if self._tolerance:
                nearest = family[rows].mean(log_odds[rows] + self._tolerance * np.sign(c))
            real += family.cumulant(growth, nearest).sum(axis=1) - c @ p[rows]
            redrawn += family.cumulant(growth, drawn_at[rows]).sum(axis=1) - c @ drawn_at[rows]
        return real, redrawn
