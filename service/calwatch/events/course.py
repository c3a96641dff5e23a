"""What continuous follow-up knows of a moment at risk, besides the score and covariates in force."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray


class Course(IntEnum):
    """The columns of a `course` table, which are stored. Times are in outcome windows."""

    exposure = 0
    """The time at risk that the moment stands for. It is 0 for an episode's last moment."""
    since_opening = 1
    since_score = 2
    """The age of the score in force."""
    recent = 3
    """The mean log odds of the last few scores, less that of the score in force."""
    earlier = 4
    """The same over a longer stretch of time."""


def no_course(rows: int) -> NDArray[np.float32]:
    """The table under fixed follow-up, which has no columns."""
    return np.empty((rows, 0), np.float32)


def exposure_of(course: NDArray[np.float32]) -> NDArray[np.float64]:
    """0 for each row that is an episode, under either kind of follow-up."""
    return course[:, Course.exposure].astype(np.float64) if course.shape[1] else np.zeros(len(course))


def count_episodes(course: NDArray[np.float32]) -> int:
    """The rows that are episodes, and not time at risk."""
    return int(np.count_nonzero(course[:, Course.exposure] == 0)) if course.shape[1] else len(course)


def predicted_outcomes(
    risk: NDArray[np.float64], course: NDArray[np.float32], is_label: NDArray[np.bool_] | bool
) -> NDArray[np.float64]:
    """What the model predicts of each row. For time at risk, as if the hazard were even over a window."""
    if not course.shape[1]:
        return risk
    return exposure_of(course) * np.where(is_label, risk, -np.log1p(-risk.clip(max=0.9999)))
