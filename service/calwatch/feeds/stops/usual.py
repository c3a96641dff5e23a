"""The measures by which a silence is judged: the usual silence, and the events missed at the usual rate.

The usual rate is enough for events that come steadily. The usual silence allows for those that come in
clusters, or on weekdays alone. Lengths may be in any unit, as long as one call keeps to one.
"""

import math

import numpy as np
from numpy.typing import NDArray

from calwatch.events.times import DAY

LEARNING_SPAN = 180 * DAY
"""How far back the usual silence of a producer, a partition or a file is learnt."""

TIMES_THE_USUAL_SILENCE = 3
"""How many times longer than the usual silence a stop is.

After n independent exponential waits, the next is over three times the second longest with a chance of
about 24 / n³.
"""


def usual_silence(silences: NDArray[np.integer], outages: int = 1) -> int:
    """Return the longest of some past silences, apart from the very longest, which may have been `outages`.

    If there are no more silences than that, it returns the shortest. There must be at least one.

    >>> usual_silence(np.array([1, 30, 2, 3])), usual_silence(np.array([1, 30, 2, 3]), outages=2)
    (3, 2)
    """
    rank = min(outages + 1, len(silences))
    return int(np.partition(silences, -rank)[-rank])


def shortest_stop(usual: int, *, at_least: int, time_to_miss_enough: float = 0) -> int:
    """Return the length from which a silence is a stop, for something whose usual silence is `usual`.

    `time_to_miss_enough` is the time in which, at the usual rate, too many events would have come for chance
    to explain their absence.

    >>> shortest_stop(2, at_least=4), shortest_stop(2, at_least=4, time_to_miss_enough=7.5)
    (6, 8)
    """
    return max(at_least, math.ceil(time_to_miss_enough), TIMES_THE_USUAL_SILENCE * usual)
