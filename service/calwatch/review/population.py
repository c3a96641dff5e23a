"""A monitor's results, with all that is worked out once for every set of them: groups, flags and weights."""

from datetime import tzinfo
from functools import cached_property

import numpy as np

from calwatch.charts.calibration.design import are_labels
from calwatch.charts.sample import Floats
from calwatch.config import MonitorConfig
from calwatch.episodes.fates import Fate
from calwatch.events.inputs import match_key
from calwatch.results import KeptResults
from calwatch.results.bands import FIRST_FLAGGED_BAND, band_edges
from calwatch.review.covariates import covariate_classes
from calwatch.review.follow_up import follows_stays
from calwatch.review.groups import groupings_of, versions_of
from calwatch.review.periods import Months
from calwatch.review.scores import ScoreBins
from calwatch.review.tallies import Mask
from calwatch.review.weights.cells import LikeEpisodes
from calwatch.review.weights.stays import is_old_enough, weigh_stays
from calwatch.review.weights.weighing import Weighing
from calwatch.review.weights.windows import weigh_windows


class Population:
    """All the results of one monitor. Each array has an entry for each of them."""

    def __init__(self, kept: KeptResults, monitor: MonitorConfig, zone: tzinfo) -> None:
        rows = kept.rows
        self.kept = kept
        self.rows = rows
        self.monitor = monitor
        self.months = Months.of(rows.opened, zone)
        self.versions = versions_of(rows)
        self.groupings = groupings_of(rows, monitor)
        self.first = ScoreBins.of(rows.first_risk)

        self.is_label: Mask = rows.is_label
        """Whether its scores were sent as labels, or else the monitor takes them for labels."""
        if not rows.is_label.any() and are_labels(monitor.counted_chart, rows.first_risk, rows.is_label):
            self.is_label = np.ones(len(rows), np.bool_)

        present = np.nan if monitor.threshold is None else monitor.threshold
        self.threshold: Floats = np.where(np.isnan(rows.threshold), present, rows.threshold)
        """The threshold in its row, or else the monitor's present one, or else NaN."""
        self.is_flagged: Mask = rows.highest_risk >= self.threshold

    @cached_property
    def is_in_cohort(self) -> Mask:
        """Whether the patient is known to be one whom the monitor watches."""
        is_in_cohort: Mask = self.rows.fate != Fate.ineligible
        for name in self.monitor.where:
            column = self.rows.covariate(match_key(name))
            is_in_cohort &= column.spread(np.not_equal(column.values, np.array(None)))
        return is_in_cohort

    @cached_property
    def is_whole(self) -> Mask:
        """Whether its highest score is known, and all the episodes that opened with it have a row too."""
        return (self.rows.opened >= self.kept.whole_from) & ~np.isnan(self.rows.highest_risk)

    @cached_property
    def weighing(self) -> Weighing:
        """The correction for treatment."""
        rows = self.rows
        is_counted = self.is_in_cohort & self.is_whole & (rows.fate != Fate.early_outcome)
        # An episode that opened in a gap says nothing. One that ran into a gap was hidden from then on.
        uncovered = np.flatnonzero(rows.fate == Fate.uncovered)
        is_counted[uncovered] &= rows.exposure[uncovered].any(axis=1)
        if follows_stays(self.monitor):
            return weigh_stays(rows, is_counted & is_old_enough(self.kept), self.is_flagged, self._cells())
        return weigh_windows(rows, is_counted & (rows.fate != Fate.open), self._cells(), self.first)

    def _cells(self) -> LikeEpisodes:
        usual = band_edges(np.nan)[FIRST_FLAGGED_BAND - 1]
        edge = np.where(np.isnan(self.threshold), usual, self.threshold)
        return LikeEpisodes.of(
            months=self.months,
            version=self.versions.places,
            above_threshold=self.first.log_odds - np.log(edge / (1 - edge)),
            is_high=self.rows.first_risk >= edge,
            covariates=covariate_classes(self.rows, self.monitor),
            groups=[grouping.places for grouping in self.groupings],
        )
