"""Lists the shifts in a model's scores: when each began, what it looked like, and when it ended.

`onsets.py` finds where a shift begins. It ends when the scores come back, when they move again, or when they
have stayed long enough to be the new normal.

Throughout, `counts` has a histogram of scores for each day, and a day is the number of a row in it.
"""

from dataclasses import dataclass

import numpy as np

from calwatch.monitoring.scores.history import BINS, Counts, DailyScores
from calwatch.monitoring.scores.onsets import FEWEST_SCORES, REFERENCE_DAYS, WEEK, Onset, first_onset
from calwatch.monitoring.scores.patients import DailyPatients
from calwatch.monitoring.scores.summaries import MARGINS, HistogramSummary, Sign, moving_sums

# Scores that stay shifted for more days than this are taken as normal, unless they are stuck.
_DAYS_TO_NEW_NORMAL = 56
# The scores are back when less than this share of the shift is left.
_SHARE_LEFT_WHEN_BACK = 1 / 3
# Routine scores of 0 and 1 are put so many bins beyond the other scores.
_BINS_TO_EXTREMES = 2


@dataclass(frozen=True)
class ScoreShift:
    """One shift. Its days are rows of the `DailyScores` in which it was found."""

    sign: Sign
    start: int
    """The first day of the window that showed it."""
    noticed: int
    """The last day of that window."""
    end: int | None
    """The day on which the scores were back, moved again, or became normal. None while it stands."""
    before: Counts
    """The histogram of the scores in the four weeks before it."""
    after: Counts
    """The histogram of the scores in its first days."""


def find_shifts(days: DailyScores) -> list[ScoreShift]:
    """Find every shift in these days, oldest first. Only the last one can still stand."""
    counts = _with_extremes_drawn_in(days.histogram)
    shifts = []
    onset = first_onset(counts, days.patients, 0)
    while onset:
        start = onset.first_day
        month = slice(max(start - REFERENCE_DAYS, 0), start)
        before = HistogramSummary.pooled(counts[month])

        end, became_normal = _end_of_shift(counts, onset, before)
        next_onset = _further_onset(counts[:end], days.patients, onset, before)
        if next_onset:
            end = next_onset.first_day

        # People are told of the scores as they came, less the days that are blanked below.
        as_sent = days.histogram * counts.any(axis=1, keepdims=True)
        clearest = _clearest_days(counts[:end], onset, before)
        shifts.append(
            ScoreShift(
                sign=onset.sign,
                start=start,
                noticed=onset.last_day,
                end=end,
                before=as_sent[month].sum(axis=0),
                after=as_sent[clearest].sum(axis=0),
            )
        )

        if end is not None and not next_onset:
            if not became_normal:
                # Later days must not be compared with a shift that has passed.
                counts[start:end] = 0
            next_onset = first_onset(counts, days.patients, end)
        onset = next_onset
    return shifts


def _with_extremes_drawn_in(histograms: Counts) -> Counts:
    """Copy the days' histograms, and move routine scores of 0 or 1 next to the other scores.

    They are routine if the first week had some. So far out in log odds, a few more would look like a shift.
    """
    counts = histograms.copy()
    first_month = histograms[:REFERENCE_DAYS].sum(axis=0)
    inner_bins = 1 + np.flatnonzero(first_month[1:-1])
    if not len(inner_bins):
        return counts
    new_bins = {0: inner_bins[0] - _BINS_TO_EXTREMES, BINS - 1: inner_bins[-1] + _BINS_TO_EXTREMES}
    for outer_bin, new_bin in new_bins.items():
        if 0 < new_bin < BINS - 1 and histograms[:WEEK, outer_bin].any():
            counts[:, new_bin] += counts[:, outer_bin]
            counts[:, outer_bin] = 0
    return counts


def _end_of_shift(counts: Counts, onset: Onset, before: HistogramSummary) -> tuple[int | None, bool]:
    """Find the day on which a shift ends if no other follows, or None if it still stands.

    Also returns whether it ends by becoming the new normal. Otherwise the scores came back to `before`.
    """
    day_back = _day_back(counts, onset, before)
    lasted_until = len(counts) if day_back is None else day_back
    if onset.sign != "stuck" and lasted_until - onset.first_day > _DAYS_TO_NEW_NORMAL:
        return onset.first_day + _DAYS_TO_NEW_NORMAL, True
    return day_back, False


def _day_back(counts: Counts, onset: Onset, before: HistogramSummary) -> int | None:
    """Find the day after the first week whose scores are near those `before` the shift again, if any is."""
    shift = HistogramSummary.pooled(counts[onset.days]).moved_from(before, onset.sign)
    weeks = HistogramSummary(moving_sums(counts[onset.first_day :], WEEK))
    share_left = weeks.moved_from(before, onset.sign) / shift
    is_back = (share_left < _SHARE_LEFT_WHEN_BACK) & (weeks.count >= FEWEST_SCORES["level"])
    last_days: list[int] = (onset.first_day + np.flatnonzero(is_back)).tolist()
    return next((day + 1 for day in last_days if day > onset.last_day), None)


def _further_onset(
    counts: Counts, patients: DailyPatients, standing: Onset, before: HistogramSummary
) -> Onset | None:
    """Find a second shift that begins while one stands, so that the first does not hide it.

    It is judged against the scores since the first was noticed. It must also be far from the scores `before`
    the first, since a return to those is no new shift. Nothing is looked for while scores are stuck.
    """
    if standing.sign == "stuck":
        return None
    noticed = standing.last_day
    since_noticed = counts.copy()
    since_noticed[:noticed] = 0
    candidates = [
        first_onset(counts, patients, noticed + 1, only_stuck=True),
        first_onset(since_noticed, patients, noticed + 1),
    ]
    for onset in sorted(filter(None, candidates)):
        margin = MARGINS["stuck"] if onset.sign == "stuck" else 2 * MARGINS[onset.sign]
        if abs(HistogramSummary.pooled(counts[onset.days]).moved_from(before, onset.sign)) > margin:
            return onset
    return None


def _clearest_days(counts: Counts, onset: Onset, before: HistogramSummary) -> slice:
    """Choose the days that describe a shift: the window that showed it, or the week after its first day.

    The first day may be only partly shifted. So the week is chosen if it has moved further from `before`,
    and has at least half as many scores as the window.
    """
    week_days = slice(onset.first_day + 1, min(onset.first_day + 1 + WEEK, len(counts)))
    window = HistogramSummary.pooled(counts[onset.days])
    week = HistogramSummary.pooled(counts[week_days])
    if not window.count or 2 * week.count < window.count:
        return onset.days
    has_moved_further = week.moved_from(before, onset.sign) / window.moved_from(before, onset.sign) > 1
    return week_days if has_moved_further else onset.days
