"""What each set's corrected estimates rest on, and whether that is enough."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.review.population import Population
from calwatch.review.tallies import Mask, Tally, over

# Weights are too uneven to trust if they leave one side of the threshold worth fewer episodes than this, and
# also less than this share of itself. So a small set in which nobody was treated keeps its plain counts.
_FEWEST_EFFECTIVE = 15
_UNEVEN_SHARE = 0.5
# The weights of a side should add up to about its size. They fall short if nobody like some of it was seen.
_LEAST_COVERED = 0.7
# With this few hidden episodes, if they are also under a tenth of a set, a wide interval says more than none.
_FEW_HIDDEN = 25
# A set is blind if this share of its outcomes is expected where nobody was seen.
_BLIND_SHARE = 0.05
# However many episodes each patient has, a variance grows by no more than this.
_MOST_REPEATS = 3


@dataclass(frozen=True)
class Support:
    """Each table is `table[set, side]`, with the unflagged first and the flagged second."""

    counted: Floats
    seen: Floats
    seen_cases: Floats
    weight: Floats
    squared_weight: Floats
    """The sum of squared weights: the larger of what the seen show, and what `unevenness` implies."""
    total: Floats
    flag_weight: Floats
    squared_flag_weight: Floats
    blind: Floats
    blind_share: Floats
    """For each set, the share of its first scores' sum that lies in blind episodes."""
    repeats: Floats
    """For each set, its episodes for each patient. Intervals are as wide as if each patient counted once."""

    @classmethod
    def of(cls, population: Population, tally: Tally) -> Self:
        rows = population.rows
        weighing = population.weighing
        # The last two places, which are never read, are for the episodes that are not counted.
        side = population.is_flagged.view(np.uint8) | 2 * (~weighing.is_counted).view(np.uint8)
        # Counting by more places at once is quicker than a sum for each mask.
        status = weighing.is_seen.view(np.uint8) + weighing.is_case + 3 * weighing.is_blind.view(np.uint8)
        (counts,) = tally.tables(side * 8 + status * 2 + rows.is_first, 32, [None])
        counts = counts.reshape(-1, 4, 4, 2)[:, :2]
        hidden, well, ill, blind = counts.sum(axis=3).transpose(2, 0, 1)
        counted = hidden + well + ill + blind

        sums = [counted] * 5
        blind_share = np.zeros(tally.size)
        if not weighing.is_plain:
            weight = weighing.weight
            flag_weight = weighing.flag_weight
            columns = [
                weight,
                weighing.squared_weight,
                weighing.total,
                flag_weight,
                flag_weight * flag_weight,
            ]
            sums = [table[:, :2] for table in tally.tables(side, 4, [*columns, weighing.unevenness])]
            sums[1] = np.maximum(sums[1], sums[0] + sums[5])
        if blind.any():
            risk = np.where(weighing.is_counted, rows.first_risk, 0)
            blind_risk, all_risk = tally.sums([risk * weighing.is_blind, risk])
            blind_share = over(blind_risk, all_risk)
        repeats = over(counted.sum(axis=1), counts[..., 1].sum(axis=(1, 2)), _MOST_REPEATS)
        return cls(
            counted=counted,
            seen=well + ill,
            seen_cases=ill,
            weight=sums[0],
            squared_weight=sums[1],
            total=sums[2],
            flag_weight=sums[3],
            squared_flag_weight=sums[4],
            blind=blind,
            blind_share=blind_share,
            repeats=repeats.clip(1, _MOST_REPEATS),
        )

    @property
    def hidden(self) -> Floats:
        return self.counted - self.seen

    @property
    def effective(self) -> Floats:
        """How many episodes of equal weight would say as much as the seen ones do (Kish, 1965)."""
        return over(np.minimum(self.weight, self.flag_weight) ** 2, self.squared_weight)

    @property
    def is_plain(self) -> Mask:
        """Which sets have no hidden episode."""
        is_plain: Mask = self.hidden.sum(axis=1) == 0
        return is_plain

    @property
    def is_blind(self) -> Mask:
        return self.blind_share >= _BLIND_SHARE

    @property
    def is_thin(self) -> Mask:
        """For each set and side, whether too few are seen to speak for the hidden."""
        is_uneven = self.effective < np.minimum(
            _FEWEST_EFFECTIVE, _UNEVEN_SHARE * (self.counted - self.blind)
        )
        return is_uneven | (self.total < _LEAST_COVERED * self.flag_weight)

    @property
    def sways(self) -> Mask:
        """For each set and side, whether it is thin, and has enough hidden episodes for that to matter."""
        few = np.minimum(_FEW_HIDDEN, self.counted.sum(axis=1, keepdims=True) / 10)
        sways: Mask = self.is_thin & ((self.hidden > few) | (self.total == 0))
        return sways
