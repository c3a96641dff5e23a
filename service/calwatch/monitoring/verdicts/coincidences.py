"""Finds what else moved around a change in calibration. It looks only at whole days before the alarm."""

from collections.abc import Iterator
from typing import Literal

from calwatch.events.inputs import FEEDS
from calwatch.feeds.stops.daily import producer_began_and_stopped
from calwatch.findings.coincidences import Coincidence, ProducerChanged, ShareMoved, VersionBegan
from calwatch.monitoring.biases.shares import has_moved
from calwatch.monitoring.memory.daily import DailyFates
from calwatch.monitoring.scores.history import DailyScores, ScoreHistory
from calwatch.monitoring.scores.intervals import version_changes
from calwatch.monitoring.scores.judging import HISTORY_DAYS, describe_shift
from calwatch.monitoring.scores.shifts import find_shifts

# The change's date is an estimate, and its cause may be this many days earlier.
_EARLIER_DAYS = 14
# A share is compared between so many days on each side of the change.
_COMPARED_DAYS = 56
# An alarm names at most so many versions, and as many producers.
_MOST_OF_A_KIND = 3


def coincidences(
    score_history: ScoreHistory, fates: DailyFates, change_day: int, alarm_day: int
) -> list[Coincidence]:
    """What moved in treatment, versions, scores, covariates and producers. Days are counted from 1970."""
    found: list[Coincidence] = []
    end_day = min(alarm_day, change_day + _COMPARED_DAYS)
    if alarm_day - change_day < HISTORY_DAYS:
        treated_before = fates.treated(change_day - _COMPARED_DAYS, change_day)
        found += _share_moved("treated", treated_before, fates.treated(change_day, end_day))

    days = score_history.days(change_day - HISTORY_DAYS, alarm_day)
    if days is None:
        return found
    # From here on, days are rows of `days`.
    change = change_day - days.first
    earliest = change - _EARLIER_DAYS

    versions = [
        VersionBegan(name, days.first + day) for day, name in version_changes(days) if day >= earliest
    ]
    found += versions[:_MOST_OF_A_KIND]
    shifts = [shift for shift in find_shifts(days) if shift.noticed >= earliest]
    if shifts:
        found.append(describe_shift(shifts[0], days))
    incomplete_before = _incomplete(days, change - _COMPARED_DAYS, change)
    found += _share_moved("incomplete", incomplete_before, _incomplete(days, change, end_day - days.first))
    found += list(_producers(days, earliest))[:_MOST_OF_A_KIND]
    return found


def _incomplete(days: DailyScores, start: int, end: int) -> tuple[int, int]:
    """How many scores lacked a covariate in these rows of `days`, and how many scores there were."""
    rows = slice(max(start, 0), max(end, 0))
    return int(days.tally("incomplete")[rows].sum()), int(days.scores[rows].sum())


def _share_moved(
    of: Literal["treated", "incomplete"], before: tuple[int, int], after: tuple[int, int]
) -> Iterator[ShareMoved]:
    """Yield the share if it has moved. `before` and `after` are each a count and the total it is among."""
    if has_moved(before, after):
        yield ShareMoved(of, before[0] / before[1], after[0] / after[1])


def _producers(days: DailyScores, earliest: int) -> Iterator[ProducerChanged]:
    """The producers that began or stopped in the row `earliest` of `days`, or later."""
    for feed in FEEDS:
        for name, was_heard in days.named(feed).items():
            began, stopped = producer_began_and_stopped(was_heard)
            if began is not None and began >= earliest:
                yield ProducerChanged(name, feed, "began", days.first + began)
            if stopped is not None and stopped >= earliest:
                yield ProducerChanged(name, feed, "stopped", days.first + stopped)
