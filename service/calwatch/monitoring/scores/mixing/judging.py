"""Finds the stretches of days on which two versions scored the same patients. A day is a row of the days."""

from dataclasses import dataclass

import numpy as np

from calwatch.events.times import DAY, HOUR
from calwatch.findings.warnings import VersionsMixed
from calwatch.monitoring.scores.history import DailyScores, ScoreHistory
from calwatch.monitoring.scores.mixing.counting import (
    DOUBLED,
    DOUBLED_MINUTES,
    DOUBLED_UPWARD,
    MINUTE,
    SURELY_DOUBLED,
)
from calwatch.results.masks import version_hash

# Mixing begins with days on which these shares of the patients were surely doubled, or doubled at all. It
# lasts with this part of either share.
_SURE_SHARE = 0.1
_SHARE = 0.2
_PART_TO_LAST = 0.25
# It takes so many patients to show that it has begun, or that it has ended.
_FEWEST_PATIENTS = 10
# The middles of its first and last days' doubled scores must be so far apart. Those of an overlap across one
# midnight are half its length apart, and those of two nightly batches a whole day.
_SHORTEST = 16 * HOUR
# It has ended after so many days with scores and without it. A batch may skip a weekend, or come a day late.
_DAYS_TO_END = 3
# More versions than this in one day are more likely ids than versions, and are never named.
_MOST_VERSIONS = 4
# Mixing that is looked for before a time may have begun so many days earlier.
_DAYS_SEARCHED = 760


@dataclass
class Mixing:
    """One stretch. Its days count from 1 January 1970."""

    first_day: int
    last_day: int
    has_ended: bool = False


def mixed_versions(days: DailyScores) -> VersionsMixed | None:
    """Return the warning if versions are mixed at the end of these days."""
    found = find_mixing(days)
    if not found or found[-1].has_ended:
        return None
    first = found[-1].first_day - days.first
    last = found[-1].last_day - days.first
    hashes = _sighted(days, last) & _sighted(days, _doubled_day_before(days, last))
    names = [name for name in days.versions if version_hash(name) in hashes]
    # A patient who stays counts on each day, so the tally gives only a share of the patients.
    share = days.tally(DOUBLED)[first:].sum() / days.patients.scored[first:].sum()
    return VersionsMixed(
        since_day=found[-1].first_day,
        versions=sorted(names) if len(names) == len(hashes) <= _MOST_VERSIONS else [],
        patients=int(share * days.patients.since(first)),
    )


def end_of_mixing(history: ScoreHistory, before: int) -> int | None:
    """Return the end of the last day of mixing, of the days that were over by the time `before`."""
    days = history.days(before // DAY - _DAYS_SEARCHED, before // DAY)
    found = find_mixing(days) if days else []
    return (found[-1].last_day + 1) * DAY if found else None


def find_mixing(days: DailyScores) -> list[Mixing]:
    """Find every stretch of mixing, oldest first."""
    doubled = days.tally(DOUBLED)
    if not doubled.any():
        return []
    scored = days.patients.scored
    sure_share = days.tally(SURELY_DOUBLED) / scored.clip(1)
    share = doubled / scored.clip(1)
    found: list[Mixing] = []
    suspects: list[int] = []
    clear_days: list[int] = []
    for day in np.flatnonzero(scored).tolist():
        stands = bool(found) and not found[-1].has_ended
        part = _PART_TO_LAST if stands else 1
        is_sure = sure_share[day] >= part * _SURE_SHARE
        is_suspect = is_sure or share[day] >= part * _SHARE
        if stands and not is_sure:
            # Two days of a model that is retrained daily have only one version in common.
            in_common = _sighted(days, day) & _sighted(days, found[-1].last_day - days.first)
            is_suspect = is_suspect and len(in_common) >= 2
        if not is_suspect:
            clear_days.append(day)
            if scored[clear_days].sum() >= _FEWEST_PATIENTS:
                suspects = []
                if stands and len(clear_days) >= _DAYS_TO_END:
                    found[-1].has_ended = True
            continue
        clear_days = []
        if stands:
            found[-1].last_day = days.first + day
            continue
        suspects.append(day)
        first = _first_day(days, suspects, is_sure_on=(sure_share >= _SURE_SHARE).tolist())
        if first is not None:
            found.append(Mixing(days.first + first, days.first + day))
            suspects = []
    return found


def _first_day(days: DailyScores, suspects: list[int], is_sure_on: list[bool]) -> int | None:
    """Go back through some suspect days until they show mixing. Returns the day reached, or None if none do.

    Where the patients were not surely doubled, the same versions must have been in use throughout, and
    have come in the same order. A switch-over retires one, retraining brings another, and a rollback turns
    their order round.
    """
    doubled = days.tally(DOUBLED)
    minutes = days.tally(DOUBLED_MINUTES)

    def middle(day: int) -> float:
        return float(day * DAY + minutes[day] * MINUTE / max(doubled[day], 1))

    last = suspects[-1]
    in_use = _sighted(days, last)
    is_sure = True
    is_steady = 2 <= len(in_use) <= _MOST_VERSIONS
    goes_up = 2 * days.tally(DOUBLED_UPWARD) > doubled
    patients = 0
    for day in reversed(suspects):
        is_sure = is_sure and is_sure_on[day]
        is_steady = is_steady and _sighted(days, day) == in_use and goes_up[day] == goes_up[last]
        if not (is_sure or is_steady):
            return None
        patients += int(doubled[day])
        if patients >= _FEWEST_PATIENTS and middle(last) - middle(day) >= _SHORTEST:
            return day
    return None


def _sighted(days: DailyScores, day: int) -> set[str]:
    """Return the hashes of the versions that scored on a day."""
    return {short_hash for short_hash, is_seen in days.version_hashes.items() if is_seen[day]}


def _doubled_day_before(days: DailyScores, day: int) -> int:
    return int(np.flatnonzero(days.tally(DOUBLED)[:day])[-1])
