"""Finds the first day on which a model's scores have moved, judged against the model's own history.

A **window** of 1, 2 or 7 days is compared with the same weekdays of the four weeks before it. A move must be
large enough to matter, and larger than chance. What chance can do is taken from how far such comparisons have
strayed in the past half year, so it allows for seasons, case mix and rescoring.

Throughout, `counts` has a histogram of scores for each day, and a day is the number of a row in it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import rel_entr, stdtrit

from calwatch.charts.sample import Floats
from calwatch.monitoring.scores.history import Counts
from calwatch.monitoring.scores.patients import DailyPatients
from calwatch.monitoring.scores.summaries import MARGINS, HistogramSummary, Sign, moving_sums

WEEK = 7
REFERENCE_DAYS = 28
"""A window is compared with so many days before it."""

FEWEST_SCORES: dict[Sign, int] = {"level": 5, "spread": 20}
"""A window's mean or spread is judged only if it has so many scores, and its reference twice as many."""

# A window shows each sign only if it has so many patients, and so have the four weeks before it.
_FEWEST_PATIENTS: dict[Sign, int] = {"level": 20, "spread": 20, "stuck": 10}
# Up to this many times the usual scores for each patient and day, all of a window's patients count in full.
_CROWDED = 1.5
# The windows' lengths in days. A short one sees a large move soon, and a long one sees a smaller move.
_WIDTHS = (1, 2, WEEK)
# How far comparisons usually stray is taken from so many days before a window.
_NOISE_DAYS = 182
# Nothing is judged until so many earlier days can show what is usual.
_FEWEST_PAST_DAYS = 7
# The chance that one comparison of scores that have not moved passes the test, in either direction.
_FALSE_ALARM_CHANCE = 2e-4
# A move of no more standard errors than this is not worth testing.
_LEAST_Z = 4
# A past comparison counts for at most so many times the median, so that an old shift hides no new one.
_OUTLIER_CAP = 5
# The log likelihood ratio above which scores are taken to be stuck.
_STUCK_EVIDENCE = 14.0
# Stuck scores are preferred to any other sign that shows up to so many days sooner.
_STUCK_DELAY = 2


class Onset(NamedTuple):
    """A window of days that shows a shift."""

    last_day: int
    sign: Sign
    width: int

    @property
    def first_day(self) -> int:
        return self.last_day - self.width + 1

    @property
    def days(self) -> slice:
        return slice(self.first_day, self.last_day + 1)


def first_onset(
    counts: Counts, patients: DailyPatients, start: int, *, only_stuck: bool = False
) -> Onset | None:
    """Find the first window that shows a shift, of those that begin on the day `start` or later.

    Of windows that end on the same day, the shortest is returned.
    """
    onsets = []
    for width in _WIDTHS:
        windows = _DayWindows(counts, patients, width, start)
        days: dict[Sign, int | None] = {"stuck": windows.first_stuck()}
        if not only_stuck:
            days["level"] = windows.first_moved("level")
            days["spread"] = windows.first_moved("spread")
        onsets += [Onset(day, sign, width) for sign, day in days.items() if day is not None]
    if not onsets:
        return None
    first = min(onsets, key=lambda onset: (onset.last_day, onset.width))
    # A score that sticks part way through a day first shows as some other change.
    deadline = first.last_day + _STUCK_DELAY
    stuck = [onset for onset in onsets if onset.sign == "stuck" and onset.last_day <= deadline]
    return min(stuck, key=lambda onset: onset.first_day, default=first)


class _DayWindows:
    """All windows of one width, each known by its last day. Those that begin before `start` show nothing."""

    def __init__(self, counts: Counts, patients: DailyPatients, width: int, start: int) -> None:
        self._counts = counts
        self._width = width
        is_after_start = np.arange(len(counts)) >= start + width - 1
        self._windows = HistogramSummary(moving_sums(counts, width))
        self._months = HistogramSummary(moving_sums(counts, REFERENCE_DAYS, lag=width))
        fewer = self._patients_behind(patients)
        self._is_due = {sign: is_after_start & (fewer >= fewest) for sign, fewest in _FEWEST_PATIENTS.items()}
        same_weekdays = np.zeros_like(counts)
        for lag in range(WEEK, REFERENCE_DAYS + 1, WEEK):
            same_weekdays[lag:] += self._windows.histograms[:-lag]
        self._same_weekdays = HistogramSummary(same_weekdays)

    def _patients_behind(self, patients: DailyPatients) -> Floats:
        """Count the patients behind each window's scores, or those of the four weeks before it if fewer.

        Where a window has far more scores for each patient than usual, a few of its patients may have most
        of them, so its patients count for that much less.
        """
        days = len(self._counts)
        scored = patients.scored[:days, None]
        in_window = self._windows.count / moving_sums(scored, self._width)[:, 0].clip(1)
        scores_before = moving_sums(self._counts.sum(axis=1, keepdims=True), _NOISE_DAYS, lag=self._width)
        usual = (scores_before / moving_sums(scored, _NOISE_DAYS, lag=self._width).clip(1))[:, 0]
        share = np.where(in_window > _CROWDED * usual, usual / in_window.clip(1), 1)
        in_month_before = np.pad(patients.in_windows(REFERENCE_DAYS), (self._width, 0))[:days]
        fewer: Floats = np.minimum(patients.in_windows(self._width)[:days] * share, in_month_before)
        return fewer

    def first_stuck(self) -> int | None:
        """Find the first window in which one bin has far more of the scores than in the four weeks before."""
        is_piled_up = self._is_due["stuck"] & (
            self._windows.moved_from(self._months, "stuck") >= MARGINS["stuck"]
        )
        candidates: list[int] = np.flatnonzero(is_piled_up).tolist()
        if not candidates:
            return None
        daily = HistogramSummary(self._counts)
        return next((day for day in candidates if self._is_stuck(day, daily)), None)

    def first_moved(self, sign: Sign) -> int | None:
        """Find the first window whose mean (`level`) or `spread` differs from that of the same weekdays."""
        windows = self._windows
        reference = self._same_weekdays
        moved = windows.moved_from(reference, sign)
        has_enough = (windows.count >= FEWEST_SCORES[sign]) & (reference.count >= 2 * FEWEST_SCORES[sign])
        # For independent normal scores, this is one over the standard error of `moved`. The log of a standard
        # deviation has half the variance of a standardised mean.
        precision = 2 if sign == "spread" else 1
        weight = np.sqrt(precision / (1 / windows.count.clip(1) + 1 / reference.count.clip(1)))
        z = np.abs(moved) * weight

        is_candidate = self._is_due[sign] & has_enough & (np.abs(moved) >= MARGINS[sign]) & (z > _LEAST_Z)
        candidates: list[int] = np.flatnonzero(is_candidate).tolist()
        for day in candidates:
            past = self._days_before(day, since=day - _NOISE_DAYS)
            past_z = z[past][has_enough[past]]
            if len(past_z) < _FEWEST_PAST_DAYS:
                continue
            noise = _noise(past_z)
            # Windows of several days overlap, so they are worth fewer degrees of freedom than their number.
            degrees_of_freedom = len(past_z) / self._width**0.5
            if z[day] <= noise * -stdtrit(degrees_of_freedom, _FALSE_ALARM_CHANCE / 2):
                continue
            if self._width == WEEK:
                return day
            # A holiday is like another day of the week, so a short window must differ from all of them.
            least_distance = max(MARGINS[sign] / 2, noise / weight[day])
            if self._distance_to_nearest_weekday(day, sign, np.sign(moved[day])) > least_distance:
                return day
        return None

    def _is_stuck(self, day: int, daily: HistogramSummary) -> bool:
        """Test the bin whose share has risen most in a window, by a binomial likelihood ratio.

        Scores of one patient or one day are alike, so they are worth fewer independent ones. Their number
        is divided by the **design effect**: how much more the days' means have varied than they would if
        the scores were independent.
        """
        month = self._month_before(day)
        daily_counts = daily.count[month]
        scored_days = np.count_nonzero(daily_counts)
        if scored_days < _FEWEST_PAST_DAYS:
            return False
        sum_of_squares = daily_counts @ (daily.mean[month] - self._months.mean[day]) ** 2
        design_effect = max(1.0, float(sum_of_squares / self._months.deviation[day] ** 2 / (scored_days - 1)))

        window_count = self._windows.count[day]
        month_count = self._months.count[day]
        window_shares = self._windows.histograms[day] / window_count
        month_shares = self._months.histograms[day] / month_count
        fullest = (window_shares - month_shares).argmax()
        share = window_shares[fullest]
        # One independent score is added inside the bin and one outside, so that neither share is ever 0.
        usual = (month_shares[fullest] * month_count + design_effect) / (month_count + 2 * design_effect)
        evidence_per_score = rel_entr(share, usual) + rel_entr(1 - share, 1 - usual)
        return bool(window_count / design_effect * evidence_per_score > _STUCK_EVIDENCE)

    def _distance_to_nearest_weekday(self, day: int, sign: Sign, direction: float) -> float:
        """Measure a window against each day of the week in the four weeks before, and return the least move.

        A move counts as positive if it goes in `direction`, which is 1 or -1.
        """
        month = self._counts[self._month_before(day)]
        weekdays = HistogramSummary(np.array([month[weekday::WEEK].sum(axis=0) for weekday in range(WEEK)]))
        distances = HistogramSummary(self._windows.histograms[day]).moved_from(weekdays, sign) * direction
        return float(distances[weekdays.count >= FEWEST_SCORES[sign]].min(initial=np.inf))

    def _month_before(self, day: int) -> slice:
        """The four weeks before the window that ends on `day`."""
        return self._days_before(day, since=day - self._width + 1 - REFERENCE_DAYS)

    def _days_before(self, day: int, since: int) -> slice:
        """The days from `since` until the window that ends on `day` begins."""
        return slice(max(since, 0), max(day - self._width + 1, 0))


def _noise(past_z: Floats) -> float:
    """The root mean square of earlier comparisons, or the 1 of independent scores if that is more."""
    capped = past_z.clip(max=_OUTLIER_CAP * np.median(past_z))
    return max(1.0, float(np.sqrt(np.mean(capped**2))))
