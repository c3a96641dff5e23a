"""A monitor's results, with all that is worked out once for every set of them: groups, flags and weights."""

from datetime import timedelta, tzinfo
from functools import cached_property

import numpy as np

from calwatch.charts.calibration.design import are_labels
from calwatch.charts.sample import Floats
from calwatch.config import MonitorConfig
from calwatch.episodes.fates import Fate
from calwatch.events.inputs import match_key
from calwatch.events.times import SECOND, micros
from calwatch.results import KeptResults
from calwatch.results.bands import FIRST_FLAGGED_BAND, band_edges
from calwatch.review.covariates import covariate_classes
from calwatch.review.follow_up import are_stays, follows_stays
from calwatch.review.groups import groupings_of, meeting, versions_of
from calwatch.review.periods import Months
from calwatch.review.scores import ScoreBins
from calwatch.review.tallies import Mask, Places, crossed
from calwatch.review.weights.cells import LikeEpisodes
from calwatch.review.weights.stays import is_old_enough, weigh_stays
from calwatch.review.weights.weighing import Weighing
from calwatch.review.weights.windows import weigh_windows

# Any threshold between 0 and 1 flags the labels of 1, and no others.
_BETWEEN_LABELS = 0.5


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
        # One score between 0 and 1 shows that they are risks, so there is no need to look at them all.
        is_risk = (rows.first_risk > 0) & (rows.first_risk < 1)
        telling = rows.first_risk[[is_risk.argmax()]] if is_risk.any() else np.nan_to_num(rows.first_risk)
        if not rows.is_label.any() and are_labels(monitor.chart.model_keys(), telling, np.zeros(1, np.bool_)):
            self.is_label = np.ones(len(rows), np.bool_)

        present = np.nan if monitor.threshold is None else monitor.threshold
        self.threshold: Floats = np.where(np.isnan(rows.threshold), present, rows.threshold)
        """The threshold in its row, or else the monitor's present one, or else NaN. Labels need none."""
        self.is_unpriced: Mask = np.isnan(self.threshold)
        """Whether no threshold was set for it, so that nothing says what a false flag costs."""
        if 2 * np.count_nonzero(self.is_label) > len(rows):
            self.threshold[self.is_label & self.is_unpriced] = _BETWEEN_LABELS
        self.is_flagged: Mask = rows.highest_risk >= self.threshold

    @cached_property
    def is_in_cohort(self) -> Mask:
        """Whether the patient is known to be one whom the monitor watches."""
        is_in_cohort: Mask = self.rows.fate != Fate.ineligible
        if self.monitor.where:
            # A row that was made under another `where` need not have these columns, and goes by its fate.
            is_vouched_for = (self.kept.changes_since("where") > 0) & (self.rows.fate != Fate.incomplete)
            for name in self.monitor.where:
                column = self.rows.covariate(match_key(name))
                is_in_cohort &= is_vouched_for | column.spread(np.not_equal(column.values, np.array(None)))
            # An open episode has no fate yet that could say so.
            still_open = np.flatnonzero(self.rows.fate == Fate.open)
            is_in_cohort[still_open] = meeting(self.rows[still_open], self.monitor.where)
        return is_in_cohort

    @cached_property
    def is_rescored(self) -> bool:
        """Whether a treatment can hide scores, which would have come later and been higher."""
        if follows_stays(self.monitor):
            return True
        return bool(((self.rows.highest_risk > self.rows.first_risk) & ~self.is_stay).any())

    @cached_property
    def is_stay(self) -> Mask:
        """Whether it was made under continuous follow-up."""
        return are_stays(self.kept, self.monitor)

    @cached_property
    def predicted(self) -> Floats:
        """The outcomes that were predicted for as much of it as was charted."""
        return np.where(self.is_stay | (self.rows.fate == Fate.monitored), self.rows.predicted, 0)

    @cached_property
    def is_whole(self) -> Mask:
        """Whether it has all that a weight needs, and all the episodes that opened with it have a row too."""
        is_known = (self.is_stay == follows_stays(self.monitor)) & ~np.isnan(self.rows.highest_risk)
        is_whole: Mask = is_known & (self.rows.opened >= self.kept.whole_from)
        return is_whole

    @cached_property
    def weighing(self) -> Weighing:
        """The correction for treatment."""
        rows = self.rows
        is_counted = self.is_in_cohort & self.is_whole & (rows.fate != Fate.early_outcome)
        # An episode that opened in a gap says nothing. One that ran into a gap was hidden from then on.
        uncovered = np.flatnonzero(rows.fate == Fate.uncovered)
        is_counted[uncovered] &= rows.exposure[uncovered].any(axis=1)
        if follows_stays(self.monitor):
            return weigh_stays(rows, is_counted & is_old_enough(self.kept), self.is_flagged, self._cells)
        # Clinicians may have acted on any alert within the treatment window.
        reaction = micros(self.monitor.treatment.window or timedelta(0)) / SECOND
        is_alerted = self.is_flagged & ((rows.first_risk >= self.threshold) | (rows.to_alert <= reaction))
        is_counted &= rows.fate != Fate.open
        return weigh_windows(
            rows, self.monitor, is_counted, is_alerted, self.first, lambda: self._cells(is_alerted)
        )

    def _weighed_apart(self) -> Places:
        """Number the versions, each of which counts as another after a restart that redefined the monitor."""
        redefinitions = self.kept.changes_since()
        if not redefinitions.any():
            return self.versions.places
        return crossed([self.versions.places, redefinitions])[0]

    def _cells(self, is_alerted: Mask | None = None) -> LikeEpisodes:
        """Sort the episodes by what decides treatment. One that `is_alerted` goes with the high scores."""
        usual = band_edges(np.nan)[FIRST_FLAGGED_BAND - 1]
        # Seldom has the threshold changed, and one logarithm then does for all.
        is_alike = (self.threshold == self.threshold[0]).all()
        edge = np.nan_to_num(self.threshold[:1] if is_alike else self.threshold, nan=usual)
        is_high = self.rows.first_risk >= edge
        above_threshold = self.first.log_odds - np.log(edge / (1 - edge))
        covariates = covariate_classes(self.rows, self.monitor, self.is_in_cohort)
        if is_alerted is not None and (rose := is_alerted & ~is_high).any():
            is_high |= rose
            above_threshold[rose] = 0
            covariates.append(rose.astype(np.intp))
        return LikeEpisodes.of(
            months=self.months,
            version=self._weighed_apart(),
            above_threshold=above_threshold,
            is_high=is_high,
            covariates=covariates,
            groups=[grouping.places for grouping in self.groupings],
        )
