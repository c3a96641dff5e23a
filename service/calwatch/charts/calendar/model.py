"""The calendar chart's model of a hospital in which nothing has gone wrong, and of a jump away from it.

An episode's log odds, or a moment's log hazard, are the coefficients times its design. They come in blocks:

| Block | Terms | Over time |
| --- | --- | --- |
| The calibration | Those of `Design`: the score, its bends, covariates, history and seasons | Drifts slowly |
| Wander | The slope, the covariates and the level | Strays, and comes back in about a month |
| The jump | The same, and how new the score is | Is 0 until a change is found, and then stays |
| Each subgroup | Its level and its slope; its wander; its jump | As above |

Subgroups come last, so that one can be added at any time.
"""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from calwatch.charts.calendar.belief import Belief, Passage
from calwatch.charts.calendar.wander import Wander
from calwatch.charts.calibration.design import Design
from calwatch.charts.calibration.seasons import SEASON_TERMS
from calwatch.charts.cusum.weights import CaseMix
from calwatch.charts.sample import Floats, Sample
from calwatch.config.chart import ChartSettings
from calwatch.storage import Arrays, nest, part

# Standard deviations as shares of the level's wander. A slope is in log odds for each standard deviation.
_SLOPE_WANDER = 0.5
_SUBGROUP_WANDER = 1.0
# The lasting drift in a year, on the same scale. It lets the chart follow slow change, and forget old years.
_LEVEL_DRIFT = 0.25
_OTHER_DRIFT = 0.1
# Prior standard deviations: of a term that `Design` leaves free, and of how a subgroup differs from the rest.
_FREE_SPREAD = 3.0
_SUBGROUP_LEVEL_SPREAD = 1.0
_SUBGROUP_SLOPE_SPREAD = 0.3
# A subgroup's coefficients are its level, its slope, its wander and its jump.
_PER_SUBGROUP = 4


class HospitalModel:
    """The terms that a baseline has fixed, and the place of each coefficient.

    A *feature* is something along which the calibration may jump: the slope, each covariate, the level, how
    new the score is, and each subgroup, in that order.
    """

    def __init__(self, keys: ChartSettings, design: Design, mixes: dict[str, CaseMix], shape: Sample) -> None:
        self.keys = keys
        self._design = design
        self._mixes = mixes
        self.level = 1 + shape.covariate_count
        """The level's place among the features."""
        self.shared_features = self.level + 1 + len(shape.freshness_terms())
        """How many features come before the subgroups."""
        self._calibration_terms = len(design.columns(_ungrouped(shape)))
        self._first_jump = self._calibration_terms + self.level + 1
        self._first_subgroup = self._first_jump + self.shared_features

    @classmethod
    def fit(cls, keys: ChartSettings, baseline: Sample) -> tuple[Self, Belief]:
        """Fix the terms on a baseline. Returns the model, and the prior belief of its calibration alone."""
        plain = _ungrouped(baseline)
        design = Design(keys, plain)
        theta = design.theta(plain)
        variances = plain.family.variance(plain.family.mean(theta @ design.columns(plain)))
        mixes = _case_mixes(keys, {})
        for mix in mixes.values():
            mix.measure(design.bounded(plain), variances)

        # The main terms' priors are so wide that their centres only tell the fit where to begin.
        is_main = np.arange(len(theta)) < design.main_terms
        prior = Belief(theta * is_main, np.diag(np.where(is_main, _FREE_SPREAD**2, 1.0)))
        return cls(keys, design, mixes, baseline[:0]), prior

    def save(self) -> Arrays:
        arrays = nest("design", self._design.save())
        for scale, mix in self._mixes.items():
            arrays |= nest(scale, mix.save())
        return arrays

    @classmethod
    def load(cls, keys: ChartSettings, saved: Arrays, shape: Sample) -> Self:
        """Rebuild the model from what `save` returned. `shape` is any sample with its columns."""
        return cls(keys, Design.load(keys, part("design", saved)), _case_mixes(keys, saved), shape[:0])

    def size(self, subgroups: int) -> int:
        """Count the coefficients."""
        return self._first_subgroup + _PER_SUBGROUP * subgroups

    def columns(self, rows: Sample) -> Floats:
        """Return the design z: a row for each coefficient, and a column for each of the rows."""
        plain = _ungrouped(rows)
        features = self._mixes["logit"].features(self._design.bounded(plain), np.empty(0))
        z = np.empty((self.size(rows.subgroup_count), len(rows)))
        z[: self._calibration_terms] = self._design.columns(plain)
        z[self._calibration_terms : self._first_jump] = features[: self.level + 1]
        z[self._first_jump : self._first_subgroup] = features
        if rows.subgroup_count:
            by_subgroup = z[self._first_subgroup :].reshape(-1, _PER_SUBGROUP, len(rows))
            by_subgroup[:] = rows.subgroups.T[:, None]
            by_subgroup[:, 1] *= features[0]
        return z

    def features(self, rows: Sample, z: Floats, variance: Floats) -> Floats:
        """Return the log odds that a unit of each feature adds to each row, on the chart's `scale`."""
        if self.keys.scale == "logit":
            shared = z[self._first_jump : self._first_subgroup]
        else:
            shared = self._mixes["risk"].features(self._design.bounded(_ungrouped(rows)), variance)
        if not rows.subgroup_count:
            return shared
        return np.vstack([shared, rows.subgroups.T * shared[self.level]])

    def first_variances(self, subgroups: int, wander: Wander) -> Floats:
        """Return the prior variance of each coefficient, with 0 for the calibration's."""
        variances = (self._wander_shares(subgroups) * wander.spread) ** 2
        variances[self._first_subgroup :: _PER_SUBGROUP] = _SUBGROUP_LEVEL_SPREAD**2
        variances[self._first_subgroup + 1 :: _PER_SUBGROUP] = _SUBGROUP_SLOPE_SPREAD**2
        return variances

    def jumps(self, subgroups: int) -> list[int]:
        """List the place of the jump's coefficient for each feature."""
        by_subgroup = range(self._first_subgroup + 3, self.size(subgroups), _PER_SUBGROUP)
        return [*range(self._first_jump, self._first_subgroup), *by_subgroup]

    def lasting(self, subgroups: int) -> list[int]:
        """List the places of the calibration's terms but the seasons, and of each subgroup's level."""
        by_subgroup = range(self._first_subgroup, self.size(subgroups), _PER_SUBGROUP)
        return [*range(self.seasons().start), *by_subgroup]

    def wanders(self, subgroups: int) -> dict[int, int]:
        """Map the place of each jump that has a wander to the place of that wander."""
        shared = {self._first_jump + row: self._calibration_terms + row for row in range(self.level + 1)}
        return shared | {jump: jump - 1 for jump in self.jumps(subgroups)[self.shared_features :]}

    def seasons(self) -> slice:
        """Return the places of the seasons' coefficients, of which there may be none."""
        count = SEASON_TERMS if self.keys.seasonal else 0
        return slice(self._calibration_terms - count, self._calibration_terms)

    def wander_spreads(self, subgroups: int, wander: Wander) -> Floats:
        """Return the standard deviation with which each coefficient wanders."""
        return self._wander_shares(subgroups) * wander.spread

    def passage(self, days: float, subgroups: int, wander: Wander) -> Passage:
        """Say what so many days do to the coefficients. Wander is an Ornstein-Uhlenbeck process."""
        shares = self._wander_shares(subgroups)
        kept = np.where(shares > 0, math.exp(-days / wander.memory), 1.0)
        drift = np.zeros(len(shares))
        drift[: self._design.main_terms] = _OTHER_DRIFT
        drift[self._design.intercept] = _LEVEL_DRIFT
        drift[self._first_subgroup :: _PER_SUBGROUP] = _LEVEL_DRIFT
        variance = shares**2 * (1 - kept**2) + drift**2 * (days / 365)
        return Passage(kept, variance * wander.spread**2)

    def _wander_shares(self, subgroups: int) -> Floats:
        shares = np.zeros(self.size(subgroups))
        shares[self._calibration_terms : self._first_jump] = _SLOPE_WANDER
        shares[self._calibration_terms + self.level] = 1
        shares[self._first_subgroup + 2 :: _PER_SUBGROUP] = _SUBGROUP_WANDER
        return shares


def _ungrouped(rows: Sample) -> Sample:
    """Return the rows without their subgroups, which `Design` and `CaseMix` would otherwise fix for good."""
    return replace(rows, subgroups=rows.subgroups[:, :0]) if rows.subgroup_count else rows


def _case_mixes(keys: ChartSettings, saved: Arrays) -> dict[str, CaseMix]:
    """Make what standardises the features on the logit scale, and on the chart's own if that is another."""
    return {
        scale: CaseMix(keys.model_copy(update={"scale": scale}), part(scale, saved) or None)
        for scale in dict.fromkeys(("logit", keys.scale))
    }
