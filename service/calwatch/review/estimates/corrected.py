"""The estimates that are corrected for treatment, and the reasons to withhold each."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats
from calwatch.events.review import MeasureName, Withheld
from calwatch.review.estimates.estimate import Estimates
from calwatch.review.estimates.flags import flag_estimates, flag_rates
from calwatch.review.estimates.masses import Masses, SidedMasses
from calwatch.review.estimates.ranking import auc_estimates
from calwatch.review.estimates.slope import slope_estimates
from calwatch.review.estimates.support import Support
from calwatch.review.follow_up import follows_stays
from calwatch.review.population import Population
from calwatch.review.scores import ScoreBins
from calwatch.review.tallies import Mask, Places, Tally, over, renumbered

Reasons = NDArray[np.object_]
"""For each set, why a measure is withheld, or None."""

Judged = dict[MeasureName, tuple[Estimates, Reasons]]

# Where more than this share is hidden, it takes this many seen episodes with the outcome, and without.
_LITTLE_HIDDEN = 0.1
_FEWEST_OUTCOMES = 5
# Late treatments matter if they reach this share more of the flagged than of the others, and over so many.
_LATE_SHARE = 0.1
_FEW_LATE = 5
# In this first part of a fixed window, a treatment hides little of what later scores would have said.
_EARLY_PART = 0.25


def first_reason(*tests: tuple[Withheld, Mask]) -> Reasons:
    """Give each set the first reason whose mask marks it."""
    reasons = np.full(len(tests[0][1]), None)
    for reason, applies in reversed(tests):
        reasons[applies] = reason
    return reasons


class CorrectedSets:
    """The corrected estimates of some sets of episodes. `labels` says which sets are mostly of labels."""

    def __init__(self, population: Population, tally: Tally, min_cell: int, labels: Mask) -> None:
        self._population = population
        self._tally = tally
        self._min_cell = min_cell
        self._labels = labels
        self.support = Support.of(population, tally)

    def by_highest_score(self) -> Judged:
        """Estimate the AUC, and the measures at each episode's own threshold."""
        population = self._population
        thresholds, kind = self._kinds()
        bins = population.first
        if population.is_rescored:
            bins = ScoreBins.of(population.rows.highest_risk)
        used, places = renumbered(bins.places * len(thresholds) + kind)
        kind_of_place = used % len(thresholds)
        sided = self._sided(places, kind_of_place > 0)

        by_kind = sided.joined(kind_of_place, thresholds > 0)
        is_counted = population.weighing.is_counted
        lacking, unpriced = self._tally.sums(
            [np.isnan(population.threshold) & is_counted, population.is_unpriced & is_counted]
        )
        no_threshold: tuple[Withheld, Mask] = ("no_threshold", lacking > 0)
        found = self._at_threshold(by_kind, thresholds, self.support.counted[:, 1] > 0, no_threshold)
        found["flag_rate"] = self._flag_rate(no_threshold)
        _, benefit_reasons = found["net_benefit"]
        benefit_reasons[unpriced > 0] = "no_threshold"
        auc = auc_estimates(population, self._tally, sided, self.support)
        few_outcomes = self._lacks_cases | self._lacks_others
        found["auc"] = (auc, first_reason(*self.unsound, ("too_few_outcomes", few_outcomes)))
        return found

    def at_thresholds(self, thresholds: list[float], scores: Floats | None = None) -> list[Judged]:
        """Estimate the measures at each of some rising thresholds, whichever was in force.

        Any `scores` stand in for the highest ones.
        """
        population = self._population
        highest = population.rows.highest_risk if scores is None else scores
        reached = np.zeros(len(population.rows), np.uint8)
        for threshold in thresholds:
            reached += highest >= threshold
        place_reached, is_flagged = np.divmod(np.arange(2 * len(thresholds) + 2), 2)
        places = 2 * reached.astype(np.intp) + population.is_flagged
        sided = self._sided(places, is_flagged == 1)
        found = []
        for index, threshold in enumerate(thresholds):
            at_place = np.where(place_reached > index, threshold, 0)
            found.append(self._at_threshold(sided, at_place, sided.masses.total @ at_place > 0))
            if scores is None and (population.threshold == threshold).all():
                found[-1]["flag_rate"] = self._flag_rate()
        return found

    def slope(self) -> tuple[Estimates, Reasons]:
        estimates, is_fitted = slope_estimates(self._population, self._tally, self.support)
        few_outcomes = self._lacks_cases | self._lacks_others
        return estimates, first_reason(
            ("labels", self._labels),
            *self.unsound,
            ("too_few_outcomes", few_outcomes),
            ("no_fit", ~is_fitted),
        )

    @cached_property
    def is_selected(self) -> Mask:
        """Which sets have hidden episodes for which, by the monitor's `assumption`, nobody can speak."""
        return ~self.support.is_plain & (self._population.monitor.assumption == "constant_selection_bias")

    def _flag_rate(self, *first: tuple[Withheld, Mask]) -> tuple[Estimates, Reasons]:
        """Estimate the share flagged at the episodes' own thresholds. It is known of the treated too."""
        is_rescored = self._population.is_rescored
        return flag_rates(self.support), first_reason(
            *first,
            *self._too_few,
            ("selection_bias", self.is_selected & is_rescored),
            ("rescored", self._is_treated_on_later_scores),
            ("too_few_untreated", self.support.sways[:, 0] & is_rescored),
        )

    def _at_threshold(
        self, sided: SidedMasses, thresholds: Floats, has_flags: Mask, *first: tuple[Withheld, Mask]
    ) -> Judged:
        estimates = flag_estimates(sided, thresholds, self.support)
        unsound = [*first, *self.unsound]
        # However few the flagged are, PPV rests on them alone.
        is_thin = self.support.is_thin[:, sided.is_flagged.astype(np.intp)]
        is_any_thin = (sided.masses.total * is_thin) @ thresholds > 0
        reasons: dict[MeasureName, Reasons] = {
            "flag_rate": first_reason(*(unsound if self._population.is_rescored else self._too_few)),
            "sensitivity": first_reason(*unsound, ("too_few_outcomes", self._lacks_cases)),
            "specificity": first_reason(*unsound, ("too_few_outcomes", self._lacks_others)),
            "ppv": first_reason(*unsound, ("none_flagged", ~has_flags), ("too_few_untreated", is_any_thin)),
            "net_benefit": first_reason(*unsound),
        }
        return {name: (estimates[name], reasons[name]) for name in estimates}

    def _kinds(self) -> tuple[Floats, Places]:
        """List 0 and each threshold that flagged an episode. Also returns each episode's place there."""
        is_flagged = self._population.is_flagged
        reached = self._population.threshold[is_flagged]
        kind = is_flagged.astype(np.intp)
        if len(reached) and reached.min() < reached.max():
            reached, places = np.unique(reached, return_inverse=True)
            kind[is_flagged] += places
            return np.append(0, reached), kind
        return np.append(0.0, reached[:1]), kind

    def _sided(self, places: Places, is_flagged: Mask) -> SidedMasses:
        """Add up the episodes at each place, given which places hold the flagged."""
        weighing = self._population.weighing
        support = self.support
        masses = Masses.of(self._tally, places, len(is_flagged), weighing, weighing.cases)
        factor = over(support.flag_weight, support.total, 1)[:, is_flagged.astype(np.intp)]
        return SidedMasses(masses.scaled(factor), is_flagged, support.squared_flag_weight, support.repeats)

    @cached_property
    def _too_few(self) -> list[tuple[Withheld, Mask]]:
        """The reasons to withhold every measure of a set."""
        population = self._population
        counted = self.support.counted.sum(axis=1)
        not_kept = np.zeros(len(counted))
        if not population.is_whole.all():
            (not_kept,) = self._tally.sums([population.is_in_cohort & ~population.is_whole])
        return [("not_kept", not_kept > counted), ("too_few_episodes", counted < self._min_cell)]

    @cached_property
    def unsound(self) -> list[tuple[Withheld, Mask]]:
        """The reasons to withhold every measure that rests on outcomes."""
        support = self.support
        # No curve leads from one label to the other, or says what a stay's later scores would have been.
        cannot_fill = self._labels | follows_stays(self._population.monitor)
        is_thin = (
            support.sways.any(axis=1) | (support.is_blind & cannot_fill) | (support.seen.sum(axis=1) == 0)
        )
        return [
            *self._too_few,
            ("selection_bias", self.is_selected),
            ("rescored", self._is_treated_on_later_scores),
            ("late_treatment", self._is_treated_late),
            ("too_few_untreated", is_thin),
        ]

    @cached_property
    def _is_treated_on_later_scores(self) -> Mask:
        """Which sets of fixed windows were treated on scores from well into them, which the weights lack."""
        population = self._population
        if follows_stays(population.monitor) or not population.is_rescored:
            return np.zeros(self._tally.size, np.bool_)
        rows = population.rows
        is_later = rows.to_treatment > _EARLY_PART * population.monitor.outcome.window.total_seconds()
        is_later &= population.weighing.is_counted & (rows.highest_risk > rows.first_risk)
        (later,) = self._tally.sums([is_later & population.is_flagged])
        return later > np.maximum(_LATE_SHARE * self.support.counted[:, 1], _FEW_LATE)

    @property
    def _is_treated_late(self) -> Mask:
        """Which sets have alerts that lead to treatment after the window. No weight can undo those."""
        population = self._population
        is_late = population.weighing.is_seen & (population.rows.to_late_treatment >= 0)
        if not is_late.any():
            return np.zeros(self._tally.size, np.bool_)
        (late,) = self._tally.tables(population.is_flagged.astype(np.intp), 2, [is_late])
        usual = over(late[:, 0], self.support.seen[:, 0])
        excess = late[:, 1] - usual * self.support.seen[:, 1]
        return excess > np.maximum(_LATE_SHARE * self.support.seen[:, 1], _FEW_LATE)

    @cached_property
    def _fewest_outcomes(self) -> Floats:
        support = self.support
        is_little_hidden = support.hidden.sum(axis=1) <= _LITTLE_HIDDEN * support.counted.sum(axis=1)
        return np.where(is_little_hidden, 1.0, _FEWEST_OUTCOMES)

    @property
    def _lacks_cases(self) -> Mask:
        lacks: Mask = self.support.seen_cases.sum(axis=1) < self._fewest_outcomes
        return lacks

    @property
    def _lacks_others(self) -> Mask:
        lacks: Mask = (self.support.seen - self.support.seen_cases).sum(axis=1) < self._fewest_outcomes
        return lacks
