"""Tells, from the days on which it was seen, whether a model, a code or a producer has stopped.

A model and a code are judged by one rule, `shortest_stop`. Their silence is counted in the days on which
their feed had other events, so that a feed which is late stops neither. A **wait** runs from one day on which
something was seen to the next, so it is 1 for something that is seen every day.
"""

import numpy as np
from numpy.typing import NDArray

from calwatch.feeds.stops.usual import shortest_stop, usual_silence

_FEWEST_MISSED = 15
"""Something that comes steadily misses this many scores or days by chance three times in ten million."""

_NEW_MODEL_DAYS = 14
"""A model with a shorter past has not shown two weekends, so it may be silent for this long."""
_DAYS_AFTER_FIRST_SCORES = 45
"""A model that has scored on one day alone may run once a month, so it may be silent for this long."""

_FEWEST_DAYS_OF_CODE = 20
"""A code that has come on fewer days than this has no usual wait, and is never said to have stopped."""
_SHORTEST_STOP_OF_CODE = 14
"""In days."""

_FEWEST_MISSED_BY_PRODUCER = 8
"""In days. It is low because such a producer is only mentioned as a possible cause of an alarm."""


def model_has_stopped(daily_scores: NDArray[np.int64], silent_days: int) -> bool:
    """Tell whether a model has stopped, given how many scores it sent on each day up to its last.

    A model that scores every day has stopped after three days, and one that rests at weekends after nine:

    >>> every_day, weekdays = np.full(63, 40), np.tile([0, 0, 9, 9, 9, 9, 9], 9)
    >>> model_has_stopped(every_day, 2), model_has_stopped(every_day, 3)
    (False, True)
    >>> model_has_stopped(weekdays, 8), model_has_stopped(weekdays, 9)
    (False, True)
    """
    waits = np.diff(np.flatnonzero(daily_scores))
    if not len(waits):
        return silent_days > _DAYS_AFTER_FIRST_SCORES
    is_new = len(daily_scores) < _NEW_MODEL_DAYS
    return silent_days >= shortest_stop(
        usual_silence(waits),
        at_least=_NEW_MODEL_DAYS + 1 if is_new else 0,
        time_to_miss_enough=_FEWEST_MISSED / daily_scores.mean(),
    )


def code_has_stopped(code_days: NDArray[np.int64], feed_days: NDArray[np.int64]) -> bool:
    """Tell whether a code has stopped, given the days on which it came and those on which any code did.

    Both are in order, and may be in any one unit.

    >>> code_has_stopped(np.arange(30), np.arange(44)), code_has_stopped(np.arange(30), np.arange(45))
    (False, True)
    """
    if len(code_days) < _FEWEST_DAYS_OF_CODE:
        return False
    among_feed_days = feed_days.searchsorted(code_days)
    waits = np.diff(among_feed_days)
    silent_days = len(feed_days) - 1 - int(among_feed_days[-1])
    return silent_days >= shortest_stop(
        usual_silence(waits),
        at_least=_SHORTEST_STOP_OF_CODE,
        time_to_miss_enough=_FEWEST_MISSED * waits.mean(),
    )


def producer_began_and_stopped(was_heard: NDArray[np.bool_]) -> tuple[int | None, int | None]:
    """Find where a producer began and stopped, within a run of days on at least one of which it was heard.

    Returns the index of its first day and of its last. Either is None if the silence beyond it is short
    enough, at the producer's own rate, to be chance.

    >>> producer_began_and_stopped(np.repeat([False, True, False], [20, 30, 5]))
    (20, None)
    """
    heard_days = np.flatnonzero(was_heard)
    first = int(heard_days[0])
    last = int(heard_days[-1])
    rate = (len(heard_days) - 1) / (last - first + 1)
    missed_before = rate * first
    missed_after = rate * (len(was_heard) - 1 - last)
    began = first if missed_before >= _FEWEST_MISSED_BY_PRODUCER else None
    stopped = last if missed_after >= _FEWEST_MISSED_BY_PRODUCER else None
    return began, stopped
