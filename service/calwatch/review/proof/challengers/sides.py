"""One model's own figures on the episodes that both scored, by the review's usual estimators."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.events.output import Measure
from calwatch.review.estimates.estimate import NormalEstimates, ShareEstimates
from calwatch.review.estimates.masses import Masses, SidedMasses
from calwatch.review.estimates.ranking import auc_estimates
from calwatch.review.estimates.slope import slope_estimates
from calwatch.review.estimates.support import Support
from calwatch.review.intervals import Z95, measure
from calwatch.review.population import Population
from calwatch.review.scores import ScoreBins
from calwatch.review.tallies import Mask, Tally, over, totals
from calwatch.review.weights.weighing import Weighing


class ModelSide:
    """The live model or the challenger, as if its first score were the only one that there had been."""

    def __init__(self, population: Population, weighing: Weighing, risk: Floats, bins: ScoreBins) -> None:
        self._risk = risk
        self._weighing = weighing
        self._scored_once = copy(population)
        self._scored_once.rows = replace(population.rows, first_risk=risk, highest_risk=risk)
        self._scored_once.first = bins
        self._scored_once.weighing = weighing
        self.is_flagged = (risk >= population.threshold) & weighing.is_counted
        self._threshold = np.nan_to_num(population.threshold)

    def figures(self, tally: Tally, support: Support) -> list[dict[str, Any]]:
        """Return the fields of each set's `ModelFigures`. `support` is that of the compared episodes."""
        weighing = self._weighing
        bins = self._scored_once.first
        count = support.counted.sum(axis=1)
        masses = self._masses(tally)
        one_side = np.column_stack([count, np.zeros(tally.size)])
        sided = SidedMasses(masses, np.zeros(bins.count, np.bool_), one_side, support.repeats)
        slope, is_fitted = slope_estimates(self._scored_once, tally, support, masses)

        stake = self.is_flagged / (1 - self._threshold)
        benefit = stake * (weighing.cases - self._threshold)
        predicted, flagged, benefits, squares, unseen = tally.sums(
            [
                self._risk,
                self.is_flagged,
                benefit,
                benefit * benefit,
                stake * stake * weighing.unseen_variance,
            ]
        )
        # A few flags that all turn out alike do not make it sure: one more could have gone the other way.
        variance = squares - over(benefits * benefits, count) + unseen.clip(0) + np.minimum(flagged, 1)
        net_benefit = NormalEstimates(
            over(benefits, count), over(variance * support.repeats, count * count), support.seen.sum(axis=1)
        )
        columns: dict[str, list[Measure] | list[Measure | None]] = {
            "level": _levels(masses, predicted, support.repeats),
            "slope": [line if fits else None for line, fits in zip(slope.measures(), is_fitted, strict=True)],
            "auc": auc_estimates(self._scored_once, tally, sided, support).measures(),
            "flag_rate": ShareEstimates(over(flagged, count), (count / support.repeats).clip(1)).measures(),
            "net_benefit": net_benefit.measures(),
        }
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def _masses(self, tally: Tally) -> Masses:
        """Do as `Masses.of`, in fewer passes, since each compared episode has a `total` of 1."""
        weighing = self._weighing
        bins = self._scored_once.first
        columns = [weighing.cases, weighing.total, weighing.cases**2, weighing.unseen_variance]
        if weighing.doubt.any():
            columns.append(weighing.doubt)
        cases, total, squares, unseen, *doubt = tally.tables(bins.places, bins.count, columns)
        return Masses(cases, total, squares, cases, total, unseen, doubt[0] if doubt else 0 * total)

    def auc_influence(self, is_wanted: Mask) -> Floats:
        """Return how far each wanted episode moves the AUC of them all (DeLong and others, 1988)."""
        bins = self._scored_once.first
        places = bins.places[is_wanted]
        as_case = self._weighing.cases[is_wanted]
        cases = totals(places, as_case, bins.count)
        others = totals(places, 1 - as_case, bins.count)
        others_below = (others.cumsum() - others / 2) / others.sum()
        cases_above = 1 - (cases.cumsum() - cases / 2) / cases.sum()
        auc = cases @ others_below / cases.sum()
        if_case = (others_below - auc) / cases.sum()
        if_other = (cases_above - auc) / others.sum()
        influence: Floats = as_case * if_case[places] + (1 - as_case) * if_other[places]
        return influence


def _levels(masses: Masses, predicted: Floats, repeats: Floats) -> list[Measure | None]:
    """Return the cases over those predicted, with an interval that is even on the scale of logarithms."""
    rate = over(masses.cases, masses.total).clip(0, 1)
    cases = masses.cases.sum(axis=1).clip(0)
    reach = Z95 * over(np.sqrt(masses.variance(1 - rate, -rate).clip(0) * repeats), cases.clip(1))
    level = over(cases, predicted)
    table = np.column_stack([level, level * np.exp(-reach.clip(max=10)), level * np.exp(reach.clip(max=10))])
    return [measure(*row) if row[0] > 0 else None for row in table.tolist()]
