"""What some episodes' results say of a monitor's challengers and of its hold-out."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.scoring.matching import Matched
from calwatch.events.coded import constant
from calwatch.results.arms import Arm


@dataclass(frozen=True)
class Trials:
    """Each array has an entry for each episode, and means what the column of `Results` does."""

    matched: dict[int, Matched]
    """By the code of each challenger's scores, the one that goes with the episode."""
    arm: NDArray[np.uint8]
    switched_arm: NDArray[np.bool_]

    @classmethod
    def without_hold_out(cls, matched: dict[int, Matched], count: int) -> Self:
        """Make them for `count` episodes whose arms are unknown."""
        return cls(matched, constant(Arm.unknown, count, np.uint8), constant(False, count, bool))

    @property
    def challengers(self) -> dict[int, NDArray[np.float64]]:
        """The risks alone."""
        return {code: scores.risk for code, scores in self.matched.items()}
