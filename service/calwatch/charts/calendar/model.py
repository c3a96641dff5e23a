"""The calendar chart's model of a hospital in which nothing has gone wrong, and of a jump away from it.

An episode's log odds, or a moment's log hazard, are the coefficients times its design. They come in blocks:

| Block | Terms | Over time |
| --- | --- | --- |
| The calibration | Those of `Design`: the score, its bends, covariates, history and seasons | Drifts slowly |
| Offsets | Each feature, so that a misfit which was always there is not taken for a jump | Stay |
| Wander | The slope, the covariates and the level | Strays, and comes back in about a month |
| The jump | Each feature | Is 0 until a change is found, and then stays |
| Each subgroup | Its level and its slope; its wander; its jump | As above |

A *feature* is something along which the calibration may jump: the slope, each covariate, the level, how new
the score is, and each subgroup, in that order. Subgroups come last, so that one can be added at any time.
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
# Prior standard deviations: of a term that `Design` leaves free, of an offset, and of how a subgroup differs.
_FREE_SPREAD = 3.0
_OFFSET_SPREAD = 1.0
_SUBGROUP_LEVEL_SPREAD = 1.0
_SUBGROUP_SLOPE_SPREAD = 0.3
# The seasons' priors are this share of a period chart's, which suits a swing of a fifth. Wander allows for
# the rest, and in the first year a wider prior would let more changes pass for a season.
_SEASON_SPREAD = 0.85

# The order of a subgroup's coefficients.
_LEVEL, _SLOPE, _WANDER, _JUMP = range(4)
_PER_SUBGROUP = 4


class HospitalModel:
    """The terms that a baseline has fixed, and the place of each coefficient.

    `theta` is the baseline's fit of `design`, and `mixes` standardise the features on each scale. `shape` is
    any sample that has the right columns.
    """

    def __init__(
        self, keys: ChartSettings, design: Design, theta: Floats, mixes: dict[str, CaseMix], shape: Sample
    ) -> None:
        self.keys = keys
        self._design = design
        self._theta = theta
        self._mixes = mixes
        self.level = 1 + shape.covariate_count
        """The level's place among the features."""
        self.shared_features = self.level + 1 + len(shape[:0].freshness_terms())
        """How many features come before the subgroups."""
        # A one-sided chart watches each half of the slope and of a covariate, so each needs a further offset.
        self._halved = 0 if keys.direction == "both" else self.level
        self._first_offset = len(theta)
        self._first_wander = self._first_offset + self.shared_features + self._halved
        self._first_jump = self._first_wander + self.level + 1
        self._first_subgroup = self._first_jump + self.shared_features

    @classmethod
    def fit(cls, keys: ChartSettings, baseline: Sample) -> Self:
        """Fix the terms on a baseline."""
        plain = _ungrouped(baseline)
        design = Design(keys, plain)
        theta = design.theta(plain)
        variances = plain.family.variance(plain.family.mean(theta @ design.columns(plain)))
        mixes = _case_mixes(keys, {})
        for mix in mixes.values():
            mix.measure(design.bounded(plain), variances)
        return cls(keys, design, theta, mixes, baseline)

    def save(self) -> Arrays:
        arrays = nest("design", self._design.save()) | {"theta": self._theta}
        for scale, mix in self._mixes.items():
            arrays |= nest(scale, mix.save())
        return arrays

    @classmethod
    def load(cls, keys: ChartSettings, saved: Arrays, shape: Sample) -> Self:
        """Rebuild the model from what `save` returned."""
        design = Design.load(keys, part("design", saved))
        return cls(keys, design, saved["theta"], _case_mixes(keys, saved), shape)

    def columns(self, rows: Sample) -> Floats:
        """Return the design z: a row for each coefficient, and a column for each of the rows."""
        plain = self._design.bounded(_ungrouped(rows))
        calibration = self._design.columns(plain)
        on_logit_scale = self._mixes["logit"].features(plain.on_the_tick(self._design.tick), np.empty(0))
        features = on_logit_scale
        if self.keys.scale == "risk":
            variance = plain.family.variance(plain.family.mean(self._theta @ calibration))
            features = self._mixes["risk"].features(plain, variance)
        halves = np.abs(features[: self._halved])
        blocks = [calibration, features, halves, on_logit_scale[: self.level + 1], features]
        if rows.subgroup_count:
            level = features[self.level]
            for_a_member = np.array([level, features[0], np.ones(len(rows)), level])
            blocks.append((rows.subgroups.T[:, None] * for_a_member).reshape(-1, len(rows)))
        return np.concatenate(blocks)

    def prior(self, subgroups: int, wander: Wander) -> Belief:
        """Return what is believed before any outcome is seen."""
        spreads = self.wander_spreads(subgroups, wander)
        main = self._design.main_terms
        spreads[:main] = _FREE_SPREAD
        spreads[main : self._first_offset] = 1
        spreads[self.seasons()] = _SEASON_SPREAD
        spreads[self._first_offset : self._first_wander] = _OFFSET_SPREAD
        spreads[self._of_each_subgroup(_LEVEL)] = _SUBGROUP_LEVEL_SPREAD
        spreads[self._of_each_subgroup(_SLOPE)] = _SUBGROUP_SLOPE_SPREAD
        # The main terms' priors are so wide that their centres only tell the fit where to begin.
        mean = np.zeros(len(spreads))
        mean[:main] = self._theta[:main]
        return Belief(mean, np.diag(spreads**2))

    def passage(self, days: float, subgroups: int, wander: Wander) -> Passage:
        """Say what so many days do to the coefficients. Wander is an Ornstein-Uhlenbeck process."""
        spreads = self.wander_spreads(subgroups, wander)
        kept = np.where(spreads > 0, math.exp(-days / wander.memory), 1.0)
        drift = np.zeros(len(spreads))
        drift[: self._design.main_terms] = _OTHER_DRIFT
        drift[self._design.intercept] = _LEVEL_DRIFT
        drift[self._of_each_subgroup(_LEVEL)] = _LEVEL_DRIFT
        return Passage(kept, spreads**2 * (1 - kept**2) + drift**2 * (wander.spread**2 * days / 365))

    def wander_spreads(self, subgroups: int, wander: Wander) -> Floats:
        """Return the standard deviation with which each coefficient wanders."""
        spreads = np.zeros(self._first_subgroup + _PER_SUBGROUP * subgroups)
        spreads[self._first_wander : self._first_jump] = _SLOPE_WANDER * wander.spread
        spreads[self._first_wander + self.level] = wander.spread
        spreads[self._of_each_subgroup(_WANDER)] = _SUBGROUP_WANDER * wander.spread
        return spreads

    def jumps(self, subgroups: int) -> list[int]:
        """List the place of the jump's coefficient for each feature."""
        return self._places(self._first_jump, self.shared_features, subgroups, _JUMP)

    def offsets(self, subgroups: int) -> list[int]:
        """List the place of the offset for each feature."""
        return self._places(self._first_offset, self.shared_features, subgroups, _LEVEL)

    def wanders(self, subgroups: int) -> dict[int, int]:
        """Map the place of each jump that has a wander to the place of that wander."""
        jumps = self._places(self._first_jump, self.level + 1, subgroups, _JUMP)
        wanders = self._places(self._first_wander, self.level + 1, subgroups, _WANDER)
        return dict(zip(jumps, wanders, strict=True))

    def seasons(self) -> slice:
        """Return the places of the seasons' coefficients, of which there may be none."""
        count = SEASON_TERMS if self.keys.seasonal else 0
        return slice(self._first_offset - count, self._first_offset)

    def _of_each_subgroup(self, coefficient: int) -> slice:
        return slice(self._first_subgroup + coefficient, None, _PER_SUBGROUP)

    def _places(self, first: int, count: int, subgroups: int, coefficient: int) -> list[int]:
        """List so many places from the `first`, and then that of one coefficient of each subgroup."""
        start = self._first_subgroup + coefficient
        return [*range(first, first + count), *range(start, start + _PER_SUBGROUP * subgroups, _PER_SUBGROUP)]


def _ungrouped(rows: Sample) -> Sample:
    """Return the rows without their subgroups, which `Design` and `CaseMix` would otherwise fix for good."""
    return replace(rows, subgroups=rows.subgroups[:, :0]) if rows.subgroup_count else rows


def _case_mixes(keys: ChartSettings, saved: Arrays) -> dict[str, CaseMix]:
    """Make what standardises the features on the logit scale, and on the chart's own if that is another."""
    return {
        scale: CaseMix(keys.model_copy(update={"scale": scale}), part(scale, saved) or None)
        for scale in dict.fromkeys(("logit", keys.scale))
    }
