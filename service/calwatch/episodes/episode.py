"""Episodes: what the join makes, and hands to a monitor."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calwatch.events.columns import Columns


@dataclass(frozen=True)
class Episodes(Columns):
    """Episodes in the order in which they are charted. These columns are all that a monitor reads or logs."""

    time: NDArray[np.int64]
    """When the prediction was made (t0)."""
    fate: NDArray[np.uint8]
    risk: NDArray[np.float64]
    """The risk, or a classifier's label."""
    is_label: NDArray[np.bool_]
    outcome: NDArray[np.bool_]
    covariates: NDArray[np.object_]
    """A JSON object as text, or "" for none. See `calwatch.episodes.covariates`."""


@dataclass(frozen=True)
class Joined(Episodes):
    """The same, with whose they are and the evidence for their fates."""

    patient: NDArray[np.uint64]
    encounter: NDArray[np.uint64]
    closed: NDArray[np.bool_]
    for_training: NDArray[np.bool_]
    onset: NDArray[np.int64]
    """`NEVER` if there is none."""
    treatments: NDArray[np.intp]
    """How many count."""
    unreported: NDArray[np.bool_]
    """The monitor needs the outcome reported one way or the other, and it was not."""
