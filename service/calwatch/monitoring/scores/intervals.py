"""The scores over time, for people to look at."""

from itertools import pairwise

import numpy as np

from calwatch.config import MonitorConfig
from calwatch.events.assessment import ScoreInterval, VersionChange
from calwatch.events.inputs import match_key
from calwatch.events.times import DAY, LONG_AGO, from_micros
from calwatch.monitoring.scores.history import DailyScores, ScoreHistory, quantiles

_SHOWN, _SHOWN_SILENCE, _BY_DAY = 730, 180, 120
_WEEK, _MONDAY = 7, 4
_MOST_VERSIONS = 20


def scores_over_time(
    score_history: ScoreHistory, monitor: MonitorConfig, now: int, min_cell: int
) -> tuple[list[ScoreInterval], list[VersionChange]]:
    """Up to the last whole day."""
    if now == LONG_AGO or (last := score_history.last_scored(now // DAY)) is None:
        return [], []
    end = min(now // DAY, last + _SHOWN_SILENCE)
    days = score_history.days(end - _SHOWN, end)
    assert days is not None
    count = end - days.first
    starts = range(count) if count <= _BY_DAY else range((_MONDAY - days.first) % _WEEK, count, _WEEK)
    intervals = [
        _interval(days, slice(*pair), monitor, min_cell) for pair in pairwise(sorted({0, *starts, count}))
    ]
    changes = [
        VersionChange(day=from_micros((days.first + day) * DAY), version=name)
        for day, name in version_changes(days)[-_MOST_VERSIONS:]
    ]
    return intervals, changes


def version_changes(days: DailyScores) -> list[tuple[int, str]]:
    """Each day on which a version was seen that the last week of scores had not had."""
    scored, changes = np.flatnonzero(days.scores), []
    for name, seen in sorted(days.versions.items()):
        places = np.flatnonzero(seen[scored])
        is_new = (np.diff(places, prepend=-_WEEK - 1) > _WEEK) & (places > 0)
        changes += [(day, name) for day in scored[places[is_new]].tolist()]
    return sorted(changes)


def _interval(days: DailyScores, rows: slice, monitor: MonitorConfig, min_cell: int) -> ScoreInterval:
    histogram = days.histogram[rows].sum(axis=0)
    start, end = (from_micros((days.first + day) * DAY) for day in (rows.start, rows.stop))
    if (count := int(histogram.sum())) < min_cell:
        return ScoreInterval(start=start, end=end, scores=None if count else 0)

    def share(name: str, among: int) -> float:
        return round(min(int(days.tally(name)[rows].sum()) / among, 1), 3)

    low, median, high = (round(risk, 6) for risk in quantiles(histogram, (0.1, 0.5, 0.9)))
    thresholded = int(days.tally("thresholded")[rows].sum())
    return ScoreInterval(
        start=start,
        end=end,
        scores=count,
        quantiles=(low, median, high),
        flag_rate=share("flagged", thresholded) if thresholded >= min_cell else None,
        missing={
            name: share(f"missing:{match_key(name)}", count) for name in sorted(monitor.covariate_names)
        },
        versions=[name for name, seen in sorted(days.versions.items()) if seen[rows].any()],
    )
