"""Which episodes a challenger is judged on, and the two first scores of each."""

from dataclasses import dataclass
from datetime import date, timedelta, tzinfo
from typing import Self

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.config.trials.challengers import Challenger
from calwatch.episodes.scoring.scorers import challenger_scorers
from calwatch.review.follow_up import last_whole_window
from calwatch.review.periods import start_of
from calwatch.review.population import Population
from calwatch.review.proof.corrections import corrected_risks, is_in_its_subgroup, is_of_its_versions
from calwatch.review.tallies import Mask

# Two scores that are nearer than this are one score, which was rounded in two ways.
_SAME = 1e-6


@dataclass(frozen=True)
class PairedScores:
    """An entry for each of a monitor's results. Both scores are 0 where the episode is not compared."""

    is_compared: Mask
    is_unscored: Mask
    """Whether it would be compared but for the challenger's score, though that had begun to come."""
    live: Floats
    challenger: Floats
    gives_labels: bool
    """Whether either model gives nothing but labels."""
    lacks_subgroup: bool
    """Whether it is a correction for a subgroup that the results do not have."""

    @classmethod
    def of(cls, challenger: Challenger, population: Population, zone: tzinfo) -> Self:
        rows = population.rows
        monitor = population.monitor
        # An early onset is seen sooner than a quiet window, so neither counts until its window has passed.
        is_due = population.weighing.is_counted & (rows.opened <= last_whole_window(population.kept, monitor))
        risk = rows.first_risk
        if challenger.has_own_scores:
            risk = rows.challenger(challenger_scorers(monitor)[challenger.name].code)
        is_scored = ~np.isnan(risk)
        has_only_labels = is_scored.any() and not ((risk > 0) & (risk < 1)).any()
        gives_labels = bool(has_only_labels or (len(rows) and population.is_label.all()))
        if not gives_labels:
            is_due &= ~population.is_label

        lacks_subgroup = False
        if correction := challenger.correction:
            is_member = is_in_its_subgroup(correction, rows, monitor)
            lacks_subgroup = is_member is None
            if is_member is not None:
                risk = np.where(is_member, corrected_risks(correction, risk), risk)
            if correction.fitted_through:
                last_day = min(correction.fitted_through, date.max - timedelta(2))
                is_due &= rows.opened >= start_of(last_day + timedelta(1), zone)
            if not challenger.has_own_scores:
                is_due &= is_of_its_versions(correction, rows)

        is_compared = is_due & is_scored
        is_unscored = is_due & ~is_scored
        if is_compared.any():
            is_unscored &= rows.opened >= rows.opened[is_compared].min()
        live = np.where(is_compared, rows.first_risk, 0)
        differs = is_compared & (np.abs(risk - live) >= _SAME)
        return cls(
            is_compared, is_unscored, live, np.where(differs, risk, live), gives_labels, lacks_subgroup
        )
