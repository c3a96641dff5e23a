"""Summarises a model's scores by day or by week, for the status and the page's small charts."""

from itertools import pairwise

import numpy as np

from calwatch.config import MonitorConfig
from calwatch.events.assessment import ScoreInterval, VersionChange
from calwatch.events.inputs import match_key
from calwatch.events.times import DAY, LONG_AGO, from_micros
from calwatch.monitoring.scores.history import DailyScores, ScoreHistory, quantiles
from calwatch.monitoring.scores.onsets import WEEK

# At most so many days are shown.
_DAYS_SHOWN = 730
# The days shown end at most so long after the last score, so that a silence cannot push out all the scores.
_SILENT_DAYS_SHOWN = 180
# Up to so many days are shown one by one, and more than that by week.
_MOST_SINGLE_DAYS = 120
# Only so many of the latest changes of version are listed.
_MOST_VERSIONS = 20
# Days are numbered from 1 January 1970, which was a Thursday.
_FIRST_MONDAY = 4


def scores_over_time(
    score_history: ScoreHistory, monitor: MonitorConfig, now: int, min_cell: int
) -> tuple[list[ScoreInterval], list[VersionChange]]:
    """Summarise the scores up to the last whole day before `now`.

    Returns the days or weeks, and the changes of the model's version in them, both oldest first.
    """
    if now == LONG_AGO:
        return [], []
    today = now // DAY
    last_scored = score_history.last_scored(today)
    if last_scored is None:
        return [], []
    end = min(today, last_scored + _SILENT_DAYS_SHOWN)
    days = score_history.days(end - _DAYS_SHOWN, end)
    assert days is not None
    intervals = [_interval(days, rows, monitor, min_cell) for rows in _days_or_weeks(days.first, end)]
    changes = [
        VersionChange(day=from_micros((days.first + row) * DAY), version=name)
        for row, name in version_changes(days)[-_MOST_VERSIONS:]
    ]
    return intervals, changes


def version_changes(days: DailyScores) -> list[tuple[int, str]]:
    """Find where a version came into use. Returns a row of `days` and the version for each, oldest first.

    A version is new if none of the 7 previous days with scores had it. Those of the first day are not new.
    """
    scored_rows = np.flatnonzero(days.scores)
    changes = []
    for name, is_seen in sorted(days.versions.items()):
        # These count only the days that have scores, so that a silence makes no version new.
        places = np.flatnonzero(is_seen[scored_rows])
        since_last_seen = np.diff(places, prepend=-WEEK - 1)
        is_new = (since_last_seen > WEEK) & (places > 0)
        changes += [(row, name) for row in scored_rows[places[is_new]].tolist()]
    return sorted(changes)


def _days_or_weeks(first_day: int, end_day: int) -> list[slice]:
    """Cut the days from `first_day` until `end_day` into intervals, as rows that count from `first_day`.

    Weeks begin on Mondays, so the first and the last may be short.
    """
    count = end_day - first_day
    if count <= _MOST_SINGLE_DAYS:
        return [slice(row, row + 1) for row in range(count)]
    mondays = range((_FIRST_MONDAY - first_day) % WEEK, count, WEEK)
    return [slice(start, end) for start, end in pairwise(sorted({0, *mondays, count}))]


def _interval(days: DailyScores, rows: slice, monitor: MonitorConfig, min_cell: int) -> ScoreInterval:
    """Summarise some rows of `days`. Nothing is given that rests on fewer than `min_cell` scores."""
    start = from_micros((days.first + rows.start) * DAY)
    end = from_micros((days.first + rows.stop) * DAY)
    histogram = days.histogram[rows].sum(axis=0)
    count = int(histogram.sum())
    if count < min_cell:
        return ScoreInterval(start=start, end=end, scores=None if count else 0)

    def share(tally: str, among: int) -> float:
        return round(min(max(int(days.tally(tally)[rows].sum()) / among, 0), 1), 3)

    low, median, high = (round(risk, 6) for risk in quantiles(histogram, (0.1, 0.5, 0.9)))
    thresholded = int(days.tally("thresholded")[rows].sum())
    missing = {name: share(f"missing:{match_key(name)}", count) for name in sorted(monitor.kept_names)}
    return ScoreInterval(
        start=start,
        end=end,
        scores=count,
        quantiles=(low, median, high),
        flag_rate=share("flagged", thresholded) if thresholded >= min_cell else None,
        missing=missing,
        versions=[name for name, is_seen in sorted(days.versions.items()) if is_seen[rows].any()],
    )
