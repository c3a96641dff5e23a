"""What an episode's scores and times come to in its result, under either kind of follow-up."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.timeline import Indices, Times, starts_a_run
from calwatch.events.times import NEVER, SECOND
from calwatch.results.table import Seconds


class Alerts(NamedTuple):
    """What the scores of each episode came to while it was at risk."""

    highest: NDArray[np.float64]
    number: Indices
    """How often the score rose to the threshold."""
    first: Times
    """When it first did, or `NEVER`."""


def count_alerts(
    risk: NDArray[np.float64], time: Times, is_flagged: NDArray[np.bool_], starts: Indices
) -> Alerts:
    """Sum up scores that are in order of episode and time. `starts` has the first row of each episode."""
    rises = is_flagged.copy()
    rises[1:] &= ~is_flagged[:-1]
    rises[starts] = is_flagged[starts]
    rows = np.flatnonzero(rises)
    episode = starts.searchsorted(rows, "right") - 1
    is_first = starts_a_run(episode)
    first = np.full(len(starts), NEVER)
    first[episode[is_first]] = time[rows[is_first]]
    return Alerts(np.maximum.reduceat(risk, starts), np.bincount(episode, minlength=len(starts)), first)


def flagged(
    risk: NDArray[np.float64], is_label: NDArray[np.bool_], threshold: float | NDArray[np.float64]
) -> NDArray[np.bool_]:
    """Mark the risks that reach the threshold, which may be NaN, and the labels of 1."""
    is_flagged: NDArray[np.bool_] = (risk >= threshold) | (is_label & (risk == 1))
    return is_flagged


def seconds_since(opened: Times, time: Times) -> Seconds:
    """Return the whole seconds from each opening to a time, or NaN for `NEVER`."""
    happened = time != NEVER
    elapsed = (np.where(happened, time, opened) - opened) // SECOND
    return np.where(happened, elapsed, np.nan)
