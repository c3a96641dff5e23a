"""The warning that a model's features give by themselves: `features_shifted`."""

from typing import NamedTuple

import numpy as np

from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY, LONG_AGO
from calwatch.findings.feature_warnings import FeaturesShifted
from calwatch.monitoring.features.blocks import EVERYONE, Place
from calwatch.monitoring.features.history import FeatureHistory
from calwatch.monitoring.features.shifts.courses import DAYS_TO_NEW_NORMAL, FeatureShift, find_shifts
from calwatch.monitoring.features.shifts.describing import describe
from calwatch.monitoring.features.shifts.locating import Cluster, Tallies, clusters_of, located
from calwatch.monitoring.features.shifts.onsets import LEAST_EVIDENCE, LONGEST_WINDOW, EvidenceNeeded
from calwatch.monitoring.features.shifts.series import (
    FEWEST_REFERENCE_DAYS,
    REFERENCE_DAYS,
    DailyFeatures,
    DailyTally,
    PlaceDays,
)

HISTORY_DAYS = max(DAYS_TO_NEW_NORMAL.values()) + LONGEST_WINDOW + REFERENCE_DAYS
"""A judgement reads so many days, which hold the oldest shift that can stand and all that showed it."""

# A shift's evidence must pass this, plus the log of the number of features times that of places.
_EVIDENCE = 4.5


class PastShift(NamedTuple):
    """A warning that stood, or still does. Days are counted from 1 January 1970, in UTC."""

    warning: FeaturesShifted
    noticed_day: int
    """The day whose scores showed it. The warning stood from the end of that day."""
    end_day: int | None
    """The day at whose end it went, or None if it stands."""


def judge_features(
    history: FeatureHistory, rules: Rules, now: int, min_cell: int, restarted_at: int = LONG_AGO
) -> list[FeaturesShifted]:
    """Give the warnings that stand when the predictions feed's clock is at `now`, the oldest first.

    Only whole days are judged. A restart accepts the shifts that began before `restarted_at` as meant.
    """
    shifts = past_shifts(history, rules, now // DAY, now, min_cell, restarted_at)
    # A restart today has ended no shift yet, since today is not judged.
    return [shift.warning for shift in shifts if shift.warning.since_day * DAY > restarted_at]


def past_shifts(
    history: FeatureHistory,
    rules: Rules,
    first_day: int,
    now: int,
    min_cell: int,
    restarted_at: int = LONG_AGO,
) -> list[PastShift]:
    """List the warnings that stood at any time from the start of `first_day` until `now`, oldest first."""
    if not rules.monitor.features or now == LONG_AGO:
        return []
    days = range(min(first_day, now // DAY) - HISTORY_DAYS, now // DAY)
    daily = DailyFeatures(history.blocks(days), rules.monitor, history.spellings)
    past = []
    places: dict[Place, PlaceDays] = {}
    for cluster in _clusters(daily, min_cell, restarted_at // DAY - days.start):
        end_day = None if cluster.end is None else days.start + cluster.end
        noticed_day = days.start + cluster.noticed
        if end_day is None or end_day >= max(first_day, noticed_day + 1):
            name = cluster.shifts[0].place
            places[name] = places.get(name) or daily.of_place(name)
            warning = describe(cluster, daily, places[name], days.start, history.spellings, min_cell)
            past.append(PastShift(warning, noticed_day, end_day))
    return past


def _clusters(daily: DailyFeatures, min_cell: int, restart: int) -> list[Cluster]:
    """Find the shifts of every place, and put together those that make one warning."""
    names = daily.places(FEWEST_REFERENCE_DAYS + 1)
    if not names or not daily.keys:
        return []
    everyone = daily.of_place(EVERYONE)
    features = (np.maximum.accumulate(everyone.filled) > 0).sum(axis=1)
    series = features * [len(block.labels) for block in daily.blocks]
    limits = EvidenceNeeded(np.maximum(_EVIDENCE + np.log(series.clip(1)), LEAST_EVIDENCE), min_cell)
    shifts = find_shifts(EVERYONE, everyone, limits, restart)
    groups = []
    # One place is in memory at a time, since there may be a hundred.
    for name in names[1:]:
        place = daily.of_place(name)
        if not np.array_equal(place.patients, everyone.patients):
            groups.append(name)
            shifts += find_shifts(name, place, limits, restart)
    return clusters_of(located(shifts, _tallies(daily, [EVERYONE, *groups], shifts))) if shifts else []


def _tallies(
    daily: DailyFeatures, names: list[Place], shifts: list[FeatureShift]
) -> dict[tuple[int, int], Tallies]:
    """Gather, in every place, the daily tally of each feature and measure that has shifted in any."""
    tallies: dict[tuple[int, int], Tallies] = {(shift.feature, shift.measure): {} for shift in shifts}
    for name in names:
        place = daily.of_place(name)
        for (feature, measure), by_place in tallies.items():
            by_place[name] = DailyTally(*(column.copy() for column in place.tally(feature, measure)))
    return tallies
