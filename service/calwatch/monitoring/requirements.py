"""What a chart needs of an episode that the join has let through. One that falls short is `incomplete`."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.config import MonitorConfig
from calwatch.events.inputs import match_key
from calwatch.monitoring.observations import Observations, covariate_keys


@dataclass(frozen=True)
class Requirements:
    numeric: tuple[int, ...]
    """The columns of `Observations` that must hold a number."""
    labels: bool | None = None
    """Whether predictions must be labels or must be risks. None until a baseline has shown which."""

    @classmethod
    def of(cls, config: MonitorConfig) -> Self:
        """Those that the configuration alone sets. A baseline's `Encoding` may add to them."""
        keys, known = covariate_keys(config), config.chart.known
        weighted = {place for place, weight in enumerate(known.covariates if known else ()) if weight}
        return cls(
            tuple(
                keys.index(match_key(covariate.name))
                for place, covariate in enumerate(config.covariates)
                if covariate.type == "numeric" or (covariate.type == "auto" and place in weighted)
            )
        )

    def met_by(self, observations: Observations) -> NDArray[np.bool_]:
        met: NDArray[np.bool_] = ~(self._no_number(observations).any(axis=1) | self.other_kind(observations))
        return met

    def other_kind(self, observations: Observations) -> NDArray[np.bool_]:
        """Which are risks among labels, or labels among risks."""
        if self.labels is None:
            return np.zeros(len(observations), np.bool_)
        return (observations.risk % 1 != 0) if self.labels else observations.is_label

    def shortfall(self, episode: Observations, keys: list[str]) -> str | None:
        """Why one episode does not meet them, in words that repeat none of its values."""
        lacking = [
            keys[column]
            for column, lacks in zip(self.numeric, self._no_number(episode)[0], strict=True)
            if lacks
        ]
        if lacking:
            return f"the prediction has text where the monitor needs a number, in: {', '.join(lacking)}"
        if self.other_kind(episode)[0]:
            kinds = ("risk", "label") if self.labels else ("label", "risk")
            return "the prediction is a {}, and the monitor's baseline had {}s".format(*kinds)
        return None

    def _no_number(self, observations: Observations) -> NDArray[np.bool_]:
        return np.isnan(observations.numbers[:, self.numeric])
