"""The columns that describe a moment of continuous follow-up.

Under continuous follow-up a patient is not one row but a stretch of time at risk, which a sample of its
moments stands for. The join, the monitor and the chart each have a table of such moments. All three take
these columns from here, beside their own for the score in force and its covariates.
"""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from calwatch.events.risks import HIGHEST_RISK


@dataclass(frozen=True)
class MomentColumns:
    """Where a moment falls in its episode, and how much time at risk it stands for.

    Durations are in outcome windows. They are held in single precision, as they are stored, so that a monitor
    gives the same numbers before and after it is saved.
    """

    exposure: NDArray[np.float32]
    """The time at risk that the moment stands for. Only a sampled moment stands for any."""
    since_opening: NDArray[np.float32]
    """The time since the episode opened."""
    since_score: NDArray[np.float32]
    """The age of the score in force."""
    recent: NDArray[np.float32]
    """The mean log odds of the episode's last few scores, less that of the score in force."""
    earlier: NDArray[np.float32]
    """The mean log odds of its scores over a longer stretch of time, less that of the score in force."""

    def moment_columns(self) -> dict[str, NDArray[np.float32]]:
        """Return these five columns by name, to be handed to another table."""
        return {column.name: getattr(self, column.name) for column in fields(MomentColumns)}

    def stands_for_no_time(self) -> NDArray[np.bool_]:
        """Say which moments were not sampled. On a chart, these are the last moments of episodes."""
        is_unsampled: NDArray[np.bool_] = self.exposure == 0
        return is_unsampled

    def windows_at_risk(self) -> NDArray[np.float64]:
        """Return `exposure` in double precision, in which it is safe to sum."""
        return self.exposure.astype(np.float64)

    def predicted_onsets(
        self, risk: NDArray[np.float64], is_label: NDArray[np.bool_] | bool
    ) -> NDArray[np.float64]:
        """Return the onsets that the model predicts in each moment's time at risk.

        A risk is read as a hazard that is even over one window. A label is taken as it is.
        """
        hazard = np.where(is_label, risk, -np.log1p(-risk.clip(max=HIGHEST_RISK)))
        return self.windows_at_risk() * hazard
