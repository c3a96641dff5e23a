"""Whether something that a model used to do has stopped, judged against its own habit."""

import math

import numpy as np

from calwatch.monitoring.scores.history import Counts

_FEWEST_MISSED, _SETTLED_DAYS, _FIRST_WAIT = 15, 14, 45
_FEWEST_EXPECTED, _FEWEST_DAYS, _LEFT = 30, 3, 0.2


def longest_excusable_silence(scores: Counts) -> int:
    """In days, for a model with these daily counts up to its last score.

    >>> [longest_excusable_silence(np.tile(week, 9)) for week in ([40] * 7, [0, 0, 9, 9, 9, 9, 9])]
    [2, 8]
    """
    silences = np.sort(np.diff(np.flatnonzero(scores)) - 1)
    if not len(silences):
        return _FIRST_WAIT
    # The longest may have been an outage itself.
    habit = int(silences[-2:][0])
    days = max(2 + 3 * habit, math.ceil(_FEWEST_MISSED / scores.mean()) - 1)
    return days if len(scores) >= _SETTLED_DAYS else max(days, _SETTLED_DAYS)


def start_of_lapse(good: Counts, total: Counts, fewest: int) -> int | None:
    """The day since which the share that is good has been under a fifth of what it was, if it still is.

    With no habit to go by, it takes `fewest` in all and not one good.

    >>> start_of_lapse(np.array([20, 20, 1, 0, 1]), np.full(5, 25), 100)
    2
    """
    if not good.any():
        return 0 if total.sum() >= fewest else None
    observed, count = good[::-1].cumsum()[::-1], total[::-1].cumsum()[::-1]
    earlier = observed[0] - observed
    habit = earlier / (count[0] - count).clip(1)
    expected, days = habit * count, (total > 0)[::-1].cumsum()[::-1]
    is_lapse = (np.minimum(earlier, expected) >= _FEWEST_EXPECTED) & (observed <= _LEFT * expected)
    if not (is_lapse := is_lapse & (days >= _FEWEST_DAYS)).any():
        return None
    start = int(np.where(is_lapse, 2 * _LEFT * expected - observed, -np.inf).argmax())
    latest = np.flatnonzero(habit[start] * count >= _FEWEST_EXPECTED / 2)[-1]
    return start if observed[latest] <= 2 * _LEFT * habit[start] * count[latest] else None
