"""Whether the last twelve months' scores separate patients, and whether they are spread as they should be.

Where patients are rescored, each figure alone can mislead. A longer stay has a higher top score by chance,
so a sound model's AUC can be near 0.5. And a score that is right until the next one need not be right for a
whole window, so under continuous follow-up a sound model's first scores can have almost any slope.
"""

import math
from dataclasses import dataclass, replace
from itertools import tee

import numpy as np

from calwatch.events.assessment import Ranking, RankingFault
from calwatch.events.times import DAY, from_micros
from calwatch.monitoring.anchors.evidence import FEWEST_EPISODES, MATERIAL, Bar
from calwatch.monitoring.anchors.looks import Look, Looks, standing
from calwatch.review import Figures
from calwatch.review.estimates.estimate import Estimates
from calwatch.review.population import Population
from calwatch.review.tallies import Mask, totals

# Ranking is judged only with so many seen cases, and as many seen episodes without the outcome.
_FEWEST_CASES = 20
# Scores do not separate patients if their AUC is surely below that of a weak model, and near that of a coin.
_WEAK_AUC = 0.65
_AUC_TO_BEGIN = 0.56
_AUC_TO_LAST = 0.6
# If patients are rescored, the slope of their first scores must be near 0 as well.
_SLOPE_TO_BEGIN = 0.3
_SLOPE_TO_LAST = 0.5
# They count as rescored if the score rose in more than this share of the episodes.
_RESCORED_SHARE = 0.05
# The slope is taken to wander by this share of what the log odds do, as on the chart.
_SLOPE_WANDER = 0.5


@dataclass(frozen=True)
class _RankedYear:
    """What one look has to go by. An estimate that the review withholds is None."""

    ranking: Ranking
    slope: Estimates | None
    auc: Estimates | None
    slope_variance: float
    """What the wander adds to the variance of the slope."""
    is_rescored: bool
    has_stays: bool
    """Whether the episodes were made under continuous follow-up."""
    first_label_auc: float | None
    """For a classifier, the AUC of each episode's first label."""

    @property
    def is_plainly_sound(self) -> bool:
        """Whether the estimates are so far from any fault that no warning could even last."""
        ranking = self.ranking
        separates = ranking.auc is None or ranking.auc.value >= _WEAK_AUC
        if ranking.slope is None or (self.is_rescored and self.has_stays):
            return separates
        return separates and 1 / MATERIAL < ranking.slope.value < MATERIAL

    def fault_of_separation(self, bar: Bar) -> RankingFault | None:
        return "no_separation" if self._is_like_a_coin(bar) else None

    def fault_of_slope(self, bar: Bar) -> RankingFault | None:
        if self.is_rescored and self.has_stays:
            return None
        low, high = self._slope_interval(bar)
        if high < 1 / MATERIAL:
            return "too_spread"
        return "too_narrow" if low > MATERIAL else None

    def _is_like_a_coin(self, bar: Bar) -> bool:
        if self.auc is None:
            return False
        near_a_coin = _AUC_TO_BEGIN if bar.is_to_begin else _AUC_TO_LAST
        _, highest_auc = self.auc.bounds(bar.tail)
        if self.auc.value[0] >= near_a_coin or highest_auc[0] >= _WEAK_AUC:
            return False
        if not self.is_rescored:
            return True
        if self.first_label_auc is not None:
            return self.first_label_auc < near_a_coin
        _, highest_slope = self._slope_interval(bar)
        near_0 = _SLOPE_TO_BEGIN if bar.is_to_begin else _SLOPE_TO_LAST
        return self.slope is not None and self.slope.value[0] < near_0 and highest_slope < 1 / MATERIAL

    def _slope_interval(self, bar: Bar) -> tuple[float, float]:
        """Return the slope's interval, widened for the wander. A slope that is withheld could be anything."""
        if self.slope is None:
            return -math.inf, math.inf
        value = float(self.slope.value[0])
        _, high = self.slope.bounds(bar.tail)
        reach = math.hypot(high[0] - value, bar.z * math.sqrt(self.slope_variance))
        return value - reach, value + reach


def ranking_of(looks: Looks, figures: Figures, min_cell: int) -> Ranking | None:
    """Return the slope and the AUC of the latest look that has either, and what is wrong with them.

    The figures are the review's, which move a little as later episodes of their quarter change the weights.
    So that a warning cannot come and go with that, each look is judged by its own results alone.
    """
    latest = list(looks.latest(looks.versions.opened[figures.population.weighing.is_counted]))
    reviewed = next(
        filter(None, (_year_at(look, looks, figures, look.year, min_cell) for look in latest)), None
    )
    if reviewed is None or reviewed.is_plainly_sound:
        return reviewed.ranking if reviewed else None

    def alone(look: Look) -> _RankedYear | None:
        if not look.year.any():
            return None
        return _year_at(look, looks, figures.alone(look.year), look.year[look.year], min_cell)

    # Each fault begins and lasts by itself, so a model that is between the two keeps its warning.
    for_separation, for_slope = tee((alone(look), look.bar) for look in latest)
    fault = standing(for_separation, _RankedYear.fault_of_separation).fault
    fault = fault or standing(for_slope, _RankedYear.fault_of_slope).fault
    is_shown = (reviewed.auc if fault == "no_separation" else reviewed.slope) is not None
    return reviewed.ranking.model_copy(update={"fault": fault if is_shown else None})


def _year_at(look: Look, looks: Looks, figures: Figures, year: Mask, min_cell: int) -> _RankedYear | None:
    """Sum up the results of a look, which `year` marks among those of the `figures`."""
    population = figures.population
    weighing = population.weighing
    rows = population.rows
    is_counted = year & weighing.is_counted
    opened = rows.opened[is_counted]
    cases = np.count_nonzero(year & weighing.is_case)
    others = np.count_nonzero(year & weighing.is_seen) - cases
    if len(opened) < FEWEST_EPISODES or min(cases, others) < max(_FEWEST_CASES, min_cell):
        return None
    estimates = figures.ranking(year)
    if not estimates:
        return None
    slope = estimates.get("slope")
    auc = estimates.get("auc")
    ranking = Ranking(
        start=from_micros(opened.min()),
        end=from_micros(opened.max()),
        episodes=len(opened),
        versions=looks.versions.names_among(look.year),
        slope=slope.measures()[0] if slope else None,
        auc=auc.measures()[0] if auc else None,
    )
    allowance = replace(looks.allowance, wander=_SLOPE_WANDER * looks.allowance.wander, swing=0)
    rises = int(np.count_nonzero(is_counted & (rows.highest_risk > rows.first_risk)))
    return _RankedYear(
        ranking,
        slope,
        auc,
        slope_variance=allowance.variance(totals((opened - opened.min()) // DAY, None)),
        is_rescored=rises > _RESCORED_SHARE * len(opened),
        has_stays=bool((is_counted & population.is_stay).any()),
        first_label_auc=_first_label_auc(population, is_counted),
    )


def _first_label_auc(population: Population, is_counted: Mask) -> float | None:
    """Return the mean of the first labels' sensitivity and specificity, or None unless all are labels."""
    if not population.is_label[is_counted].all():
        return None
    labels = population.rows.first_risk[is_counted]
    cases = population.weighing.first_window_cases[is_counted]
    others = population.weighing.total[is_counted] - cases
    if not (cases.any() and others.any()):
        return None
    return float(1 + np.average(labels, weights=cases) - np.average(labels, weights=others)) / 2
