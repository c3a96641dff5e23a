"""Closed episodes: what the join hands to a monitor."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from calwatch.events.columns import Columns


class Fate(IntEnum):
    """What became of an episode: the first of these that applies."""

    open = 0
    training = 1
    early_outcome = 2
    treated = 3
    no_outcome = 4
    incomplete = 5
    monitored = 6


@dataclass(frozen=True)
class Episodes(Columns):
    """Closed episodes in the order in which they are charted. They say nothing of who the patient was."""

    time: NDArray[np.int64]
    """When the prediction was made (t0)."""
    fate: NDArray[np.uint8]
    risk: NDArray[np.float64]
    """The risk, or a classifier's label."""
    is_label: NDArray[np.bool_]
    outcome: NDArray[np.bool_]
    covariates: NDArray[np.object_]
    """A JSON object as text, or "" for none. See `calwatch.episodes.covariates`."""
