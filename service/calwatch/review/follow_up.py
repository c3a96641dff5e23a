"""The one place in `review` that asks which kind of follow-up a monitor has."""

import numpy as np
from numpy.typing import NDArray

from calwatch.config import MonitorConfig
from calwatch.events.times import LONG_AGO, NEVER, micros
from calwatch.results import KeptResults


def follows_stays(monitor: MonitorConfig) -> bool:
    """Say whether an episode lasts as long as its patient is scored, and a treatment can cut it short."""
    return monitor.follow_up == "continuous"


def are_stays(kept: KeptResults, monitor: MonitorConfig) -> NDArray[np.bool_]:
    """Mark the rows that were made under continuous follow-up. A restart may have changed the kind."""
    is_of_the_other_kind: NDArray[np.bool_] = kept.changes_since("follow_up") & 1 == 1
    return ~is_of_the_other_kind if follows_stays(monitor) else is_of_the_other_kind


def last_whole_window(kept: KeptResults, monitor: MonitorConfig) -> int:
    """Return the latest opening whose first window has surely passed.

    Fixed follow-up makes a row only once that is so.
    """
    if follows_stays(monitor) and kept.through != LONG_AGO:
        return kept.through - micros(monitor.outcome.window)
    return NEVER
