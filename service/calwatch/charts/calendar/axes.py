"""The kinds of change that the calendar chart looks for, and how likely it takes each to be."""

import math

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.calendar.model import HospitalModel
from calwatch.charts.chart import direction_sign
from calwatch.charts.sample import Floats

# Sizes in log odds, each with its prior weight. Anything much smaller cannot be told from wander.
_SIZES = {0.45: 1.0, 0.8: 0.8, 1.6: 0.02}
# For the smallest size, one start stands for at most this many days. Old starts stand for many, and a small
# jump long ago is hardly to be told from drift, so they would use up much of the budget for little.
_MOST_DAYS_IF_SMALL = 12
# More outcomes than expected harm patients sooner than fewer do, so a fall has this weight beside a rise.
_FALL = 0.25
# Prior weights, where a change of the level has 1. Covariates share theirs, and so do subgroups.
_SLOPE = 0.1
_AT_ONE_END = 0.05
_COVARIATES = 0.2
_SUBGROUPS = 0.5
# A model that breaks spoils only the scores that it gives from then on, and older ones stay in force a while.
_NEWLY_SCORED = 0.3


class Axes:
    """Each axis is a pattern over the patients, along which the log odds may have moved by one of `sizes`.

    The first is the level. The subgroups' come last, so that they can be added to.
    """

    def __init__(self, model: HospitalModel, subgroups: int) -> None:
        self._sign = direction_sign(model.keys)
        unit = np.eye(model.shared_features + subgroups)
        level = unit[model.level]
        slope = unit[0]
        by_covariate = list(unit[1 : model.level])
        if self._sign:
            # A one-sided change moves nobody the other way, so `patterns` keeps only the upper halves.
            tilts = [(slope, _SLOPE), (-slope, _SLOPE)]
            by_covariate += [-axis for axis in by_covariate]
        else:
            ends = [(level + tilt) / math.sqrt(2) for tilt in (slope, -slope)]
            tilts = [(slope, _SLOPE), *((axis, _AT_ONE_END) for axis in ends)]
        tilts += [(axis, _COVARIATES / len(by_covariate)) for axis in by_covariate]
        axes = [
            (level, 1.0),
            *tilts,
            *((axis, _NEWLY_SCORED) for axis in unit[model.level + 1 : model.shared_features]),
            *((axis, _SUBGROUPS / subgroups) for axis in unit[model.shared_features :]),
        ]
        self._tilts = slice(1, 1 + len(tilts))
        self.first_subgroup = len(axes) - subgroups
        self.mixes: Floats = np.array([axis for axis, _ in axes])
        """A row for each axis, with how much of each of the model's features it takes."""
        self.sizes: Floats = np.array([sign * size for sign in (1, -1) for size in _SIZES])
        self.is_watched = self.sizes * self._sign >= 0
        """Which of the sizes may page, under the chart's `direction`."""
        self.most_days = np.where(np.abs(self.sizes) == min(_SIZES), _MOST_DAYS_IF_SMALL, np.inf)
        """For each size, the most days that one start may stand for."""
        size_weights = [weight * of_sign for of_sign in (1, _FALL) for weight in _SIZES.values()]
        self.log_priors: Floats = np.log(np.outer([weight for _, weight in axes], size_weights))
        """The log of the prior weight of each axis and size."""

    def __len__(self) -> int:
        return len(self.mixes)

    def patterns(self, features: Floats) -> Floats:
        """Return the log odds that a unit along each axis adds to each row, given the rows' features."""
        patterns = self.mixes @ features
        if self._sign:
            patterns[self._tilts] = patterns[self._tilts].clip(0) * math.sqrt(2)
        return patterns

    def features_of(self, subgroups: list[int]) -> NDArray[np.bool_]:
        """Mark the features of the level, the slope and some subgroups."""
        axes = [0, self._tilts.start, *(self.first_subgroup + column for column in subgroups)]
        is_marked: NDArray[np.bool_] = np.abs(self.mixes[axes]).sum(axis=0) > 0
        return is_marked

    def watches(self, sign: float) -> bool:
        """Say whether a change with this sign may page."""
        return sign * self._sign >= 0

    def subgroup(self, axis: int) -> int | None:
        """Return the column of the subgroup that an axis is confined to, if any."""
        return axis - self.first_subgroup if axis >= self.first_subgroup else None

    def is_of_level(self, axis: int) -> bool:
        """Say whether an axis moves all the patients that it concerns alike."""
        return not self._tilts.start <= axis < self._tilts.stop
