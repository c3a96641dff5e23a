"""One challenger against the live model, in any sets of episodes."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.config.trials.challengers import Challenger
from calwatch.events.output import Measure
from calwatch.events.proof.challengers import ModelFigures
from calwatch.review.estimates.corrected import CorrectedSets, Reasons, first_reason
from calwatch.review.estimates.support import Support
from calwatch.review.follow_up import follows_stays
from calwatch.review.intervals import around, rounded
from calwatch.review.periods import day_of
from calwatch.review.population import Population
from calwatch.review.proof.challengers.differences import PairedMeans, PairedOutcomes
from calwatch.review.proof.challengers.outcomes import first_windows
from calwatch.review.proof.challengers.pairing import PairedScores
from calwatch.review.proof.challengers.sides import ModelSide
from calwatch.review.scores import ScoreBins
from calwatch.review.tallies import Mask, Tally, over

# It takes this many seen episodes with the outcome, and without, before the normal approximation is used.
_FEWEST_OUTCOMES = 10
# A gain is small if it is less than that from mending risks that are out by this share of themselves.
_SMALL_ERROR = 0.2
# The unscored episodes differ if their mean live score is out by this factor, and so many standard errors.
_OTHER_RISK = 1.25
_SURE = 3
# A stay's weight follows coarse bands of its score, so the cases that weights make up may be out by this
# share. It is what it took on simulated wards where treatment rises steeply within a band.
_DOUBT = 0.1
# There is no verdict if treatment keeps this share of the live model's flags from being compared.
_MANY_FLAGS = 0.25


@dataclass(frozen=True)
class Standings:
    """How one challenger stands in some sets of episodes."""

    fields: list[dict[str, Any]]
    """For each set, the fields of its `ChallengerRow`, but for those that depend on the other rows."""
    gain: PairedMeans
    repeats: Floats
    """For each set, how many times larger a variance is because patients come back."""


class Contest:
    """A challenger and the live model, with all that is worked out once for every set of episodes."""

    def __init__(self, challenger: Challenger, population: Population, zone: tzinfo, min_cell: int) -> None:
        self._name = challenger.name
        self._population = population
        self._zone = zone
        self._min_cell = min_cell
        pairing = PairedScores.of(challenger, population, zone)
        self._pairing = pairing
        rival = ScoreBins.of(np.where(pairing.is_compared, pairing.challenger, np.nan))
        self._weighing = first_windows(population, pairing, population.first, rival)
        self._live = ModelSide(population, self._weighing, pairing.live, population.first)
        self._rival = ModelSide(population, self._weighing, pairing.challenger, rival)
        self._evidence = self._gather_evidence()

    def standings(self, tally: Tally, alpha: float) -> Standings:
        """Compare the two in each set. Each paired interval has the chance `alpha` of ever missing."""
        pairing = self._pairing
        evidence = self._evidence
        support, reasons = self._support(tally)
        count = support.counted.sum(axis=1)
        # One Brier score less another is linear in the outcome, and is 0 midway between the two scores.
        stake = 2 * (pairing.challenger - pairing.live)
        gain = PairedMeans.of(tally, evidence, stake, evidence.risk, count, support.repeats)
        threshold = np.nan_to_num(self._population.threshold)
        stake_of_flag = np.subtract(self._rival.is_flagged, self._live.is_flagged, dtype=np.float64)
        stake_of_flag /= 1 - threshold
        benefit = PairedMeans.of(tally, evidence, stake_of_flag, threshold, count, support.repeats)
        squared_risk, unpriced = tally.sums(
            [evidence.risk**2 * (stake != 0), self._population.is_unpriced & pairing.is_compared]
        )
        small_gain = (_SMALL_ERROR**2 * over(squared_risk, count)).tolist()

        rows = self._counts(tally, count)
        live = self._live.figures(tally, support)
        rival = self._rival.figures(tally, support)
        gains = gain.measures(alpha)
        benefits = benefit.measures(alpha)
        for index, row in enumerate(rows):
            row["withheld"] = reasons[index]
            if reasons[index]:
                continue
            lacking = dict.fromkeys(("flag_rate", "net_benefit")) if unpriced[index] else {}
            row["gain"] = gains[index]
            row["small_gain"] = rounded(small_gain[index], 8)
            row["net_benefit_gain"] = None if lacking else benefits[index]
            row["live"] = ModelFigures(**live[index] | lacking)
            row["challenger"] = ModelFigures(**rival[index] | lacking)
            row["blind"] = bool(gain.is_widened_by_blind[index])
        return Standings(rows, gain, support.repeats)

    def auc_gain(self, tally: Tally, standings: Standings) -> Measure | None:
        """Give the paired difference in AUC in a tally's first set, which must hold all its episodes."""
        fields = standings.fields[0]
        if fields["withheld"]:
            return None
        is_wanted = np.zeros(len(self._population.rows), np.bool_)
        is_wanted[slice(None) if tally.taken is None else tally.taken] = True
        is_wanted &= self._pairing.is_compared
        moves = self._rival.auc_influence(is_wanted) - self._live.auc_influence(is_wanted)
        value = fields["challenger"].auc.value - fields["live"].auc.value
        return around(value, float(moves @ moves * standings.repeats[0]))

    def _gather_evidence(self) -> PairedOutcomes:
        weighing = self._weighing
        rows = self._population.rows
        expected = weighing.expected
        midway = (self._pairing.live + self._pairing.challenger) / 2
        # If neither model is better the truth lies about midway, however few cases have been seen so far.
        spread = np.maximum(expected * (1 - expected), midway * (1 - midway))
        lost = spread
        doubt = np.zeros(len(rows))
        if follows_stays(self._population.monitor):
            # A treatment hides only what was left of the first window.
            lost = rows.window_cut_short * (1 - rows.window_followed) * np.maximum(expected, midway)
            doubt = _DOUBT * (weighing.weight - 1) * weighing.is_case
        lacking = spread + weighing.unevenness * lost - (weighing.cases - expected) ** 2
        return PairedOutcomes(weighing.cases, midway, lacking, doubt, np.flatnonzero(weighing.is_blind))

    def _support(self, tally: Tally) -> tuple[Support, Reasons]:
        """Find what each set's compared episodes rest on, and any reason to say nothing of them."""
        pairing = self._pairing
        labels = np.full(tally.size, pairing.gives_labels)
        sets = CorrectedSets(self._population, tally.among(pairing.is_compared), self._min_cell, labels)
        (cases,) = tally.tables(self._population.is_flagged.astype(np.intp), 2, [self._weighing.is_case])
        support = replace(sets.support, seen_cases=cases)
        rarer = np.minimum(cases.sum(axis=1), (support.seen - cases).sum(axis=1))
        reasons = first_reason(
            ("labels", labels),
            *sets.unsound,
            ("too_few_outcomes", rarer < max(_FEWEST_OUTCOMES, self._min_cell)),
            ("too_few_untreated", support.is_blind | self._is_treated_before_scored(tally, support)),
        )
        if pairing.lacks_subgroup:
            reasons[support.counted.sum(axis=1) >= self._min_cell] = "no_subgroup"
        return support, reasons

    def _is_treated_before_scored(self, tally: Tally, support: Support) -> Mask:
        """Mark the sets in which many flags lack the challenger's score because a treatment came first.

        Such episodes are not compared, so a verdict would be about the untreated alone.
        """
        population = self._population
        missed = self._pairing.is_unscored & population.is_flagged
        if not missed.any():
            return np.zeros(tally.size, np.bool_)
        unscored, hidden = tally.sums([missed, missed & ~population.weighing.is_seen])
        flagged = support.counted[:, 1]
        excess = hidden - unscored * over(support.hidden[:, 1], flagged)
        return excess > _MANY_FLAGS * (flagged + unscored)

    def _counts(self, tally: Tally, count: Floats) -> list[dict[str, Any]]:
        """Start each set's fields with its plain counts and its days."""
        pairing = self._pairing
        opened = self._population.rows.opened
        far = np.iinfo(np.int64).max
        firsts = tally.least(np.where(pairing.is_compared, opened, far)).tolist()
        lasts = tally.least(np.where(pairing.is_compared, -opened, far)).tolist()
        unscored, differ = self._unscored(tally)
        return [
            {
                "name": self._name,
                "episodes": round(episodes),
                "first_day": day_of(firsts[index], self._zone) if episodes >= self._min_cell else None,
                "last_day": day_of(-lasts[index], self._zone) if episodes >= self._min_cell else None,
                "unscored": round(unscored[index]),
                "unscored_differ": bool(differ[index]),
            }
            for index, episodes in enumerate(count.tolist())
        ]

    def _unscored(self, tally: Tally) -> tuple[Floats, Mask]:
        """Count the episodes that the challenger missed, and say where their live scores are unusual."""
        pairing = self._pairing
        if not pairing.is_unscored.any():
            return np.zeros(tally.size), np.zeros(tally.size, np.bool_)
        risk = np.nan_to_num(self._population.rows.first_risk)
        kind = pairing.is_compared + 2 * pairing.is_unscored.astype(np.intp)
        count, sums, squares = (table[:, 1:] for table in tally.tables(kind, 3, [None, risk, risk * risk]))
        mean = over(sums, count)
        variance = over(over(squares, count) - mean * mean, count).sum(axis=1)
        lower, higher = np.sort(mean, axis=1).T
        is_sure = ((higher - lower) ** 2 > _SURE**2 * variance) & (count.min(axis=1) >= self._min_cell)
        return count[:, 1], is_sure & (higher > _OTHER_RISK * lower)
