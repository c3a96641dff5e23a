"""Counts, for each day, the patients whose scores went from one version to another as a shadow's would.

A switch-over changes a patient's version too, but once, and for good. So a score is **doubled** only if its
version is not that of the patient's previous score, and either

- that version had scored the patient just before the other, and is back on a day on which both scored; or
- the previous score was the patient's first, as under a model that scores each patient once.

The second can also be a switch-over just after an admission, unless the two scores came within minutes. All
other doubled scores are **surely** so.
"""

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts
from calwatch.episodes.results.descriptions import NO_VERSION, version_numbers
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import Times, ends_a_run, starts_a_run
from calwatch.events.times import DAY, HOUR, LONG_AGO, SECOND
from calwatch.monitoring.scores.history import ScoreHistory

DOUBLED = "doubled"
"""The tally of the patients with a doubled score that day."""
SURELY_DOUBLED = "doubled-surely"
"""The tally of those of them with a score that was surely doubled."""
DOUBLED_UPWARD = "doubled-upward"
"""The tally of those of them whose first doubled score went to the version with the higher number."""
DOUBLED_MINUTES = "doubled-minutes"
"""The sum over those patients of the minute of the day midway between their first and last doubled scores."""

MINUTE = 60 * SECOND
# Scores further apart than this have nothing to do with each other. It takes in a nightly batch.
_NEAR = 30 * HOUR
_AT_ONCE = 5 * MINUTE
# So many versions may score a patient at one time.
_MOST_AT_ONCE = 4

LOOKBACK = DAY + 2 * _NEAR
"""What a score adds to the tallies depends on its patient's scores for so long before it."""


def count_doubled(
    history: ScoreHistory, facts: Facts, rules: Rules, since: int = LONG_AGO, sign: int = 1
) -> None:
    """Count the days from that of `since` on among some patients' facts in force, or take them back."""
    rows = np.flatnonzero(facts.code == rules.model)
    version = version_numbers(facts.description[rows])
    if not len(rows) or version.min() == version.max():
        return
    order = np.lexsort((version, facts.time[rows], facts.patient[rows]))
    patient = facts.patient[rows[order]]
    time = facts.time[rows[order]]
    is_doubled, is_sure = _doubled(patient, time, version[order])

    counted = np.flatnonzero(is_doubled & (time // DAY >= since // DAY))
    if not len(counted):
        return
    day, in_day = np.divmod(time[counted], DAY)
    begins = starts_a_run(patient[counted]) | starts_a_run(day)
    ends = ends_a_run(patient[counted]) | ends_a_run(day)
    days = day[begins]
    history.add_days(DOUBLED, days, sign)
    history.add_days(
        SURELY_DOUBLED, days[np.logical_or.reduceat(is_sure[counted], np.flatnonzero(begins))], sign
    )
    firsts = counted[begins]
    history.add_days(DOUBLED_UPWARD, days[version[order[firsts]] > version[order[firsts - 1]]], sign)
    history.add_days(DOUBLED_MINUTES, days, sign, (in_day[begins] + in_day[ends]) // (2 * MINUTE))


def _doubled(
    patient: NDArray[np.uint64], time: Times, version: NDArray[np.int16]
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Mark the scores that are doubled, and those that surely are. They are in order of patient and time."""
    gap = np.diff(time, prepend=time[0])
    follows = ~starts_a_run(patient) & (gap <= _NEAR)
    has_changed = follows & starts_a_run(version)
    is_second = has_changed & ~np.roll(follows, 1)
    is_at_once = gap <= _AT_ONCE

    by_version = np.argsort(version, kind="stable")
    is_same = ~(starts_a_run(version[by_version]) | starts_a_run(patient[by_version]))
    is_near = is_same & (np.diff(time[by_version], prepend=time[0]) <= _NEAR)
    changes = has_changed.cumsum()
    changes_away = np.zeros(len(time), np.intp)
    changes_away[by_version] = np.where(is_near, np.diff(changes[by_version], prepend=0), 0)
    # Versions are known by short hashes, so of a long run of them, such as ids, one would seem to recur.
    was_there = (changes_away == 2) | (is_at_once & (changes_away > 2) & (changes_away <= _MOST_AT_ONCE))
    was_there &= ~starts_a_run(time // DAY)
    # A column that is blank now and then is no second version.
    is_named = version != NO_VERSION
    has_come_back = has_changed & was_there & (is_at_once | (is_named & np.roll(is_named, 1)))
    return has_come_back | is_second, has_come_back | (is_second & is_at_once)
