"""What a chart needs of an episode that the join has let through. One that falls short is `incomplete`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.config import MonitorConfig
from calwatch.events.covariates import covariate_value
from calwatch.events.inputs import match_key
from calwatch.monitoring.observations import Observations, covariate_keys
from calwatch.results import Results


@dataclass(frozen=True)
class Requirements:
    """Which covariates must be numbers, and whether predictions must be risks or labels."""

    numeric: tuple[int, ...]
    """The columns of `Observations` that must hold a number."""
    labels: bool | None = None
    """Whether predictions must be labels or must be risks. None until a baseline has shown which."""

    @classmethod
    def of(cls, config: MonitorConfig) -> Self:
        """Return the requirements that the configuration alone sets. A baseline's `Encoding` may add more.

        A covariate must be a number if it is declared one, or if a known calibration gives it a coefficient.
        """
        keys = covariate_keys(config)
        coefficients = config.chart.known.covariates if config.chart.known else ()
        weighted = {place for place, coefficient in enumerate(coefficients) if coefficient}
        numeric = [
            covariate.name
            for place, covariate in enumerate(config.covariates)
            if covariate.type == "numeric" or (covariate.type == "auto" and place in weighted)
        ]
        return cls(tuple(keys.index(match_key(name)) for name in numeric))

    def met_by(self, observations: Observations) -> NDArray[np.bool_]:
        """Say which observations meet all the requirements."""
        met: NDArray[np.bool_] = ~(self._no_number(observations).any(axis=1) | self.other_kind(observations))
        return met

    def refuses(self, rows: Results, keys: Sequence[str]) -> NDArray[np.bool_]:
        """Mark the results whose first score has text for a number, or is of the other kind.

        `keys` names the covariates, in the order of their columns.
        """
        is_refused = self._other_kind(rows.first_risk, rows.is_label)
        for column in self.numeric:
            cells = rows.covariate(keys[column])
            is_refused = is_refused | cells.map(lambda cell: isinstance(covariate_value(cell), str), bool)
        return is_refused

    def other_kind(self, observations: Observations) -> NDArray[np.bool_]:
        """Say which predictions are risks where labels are needed, or labels where risks are."""
        return self._other_kind(observations.risk, observations.is_label)

    def shortfall(self, episode: Observations, keys: list[str]) -> str | None:
        """Say why one episode falls short, in words that repeat none of its values, or None if it does not.

        `keys` names the covariates, in the order of their columns.
        """
        lacking = [
            keys[column]
            for column, lacks in zip(self.numeric, self._no_number(episode)[0], strict=True)
            if lacks
        ]
        if lacking:
            return f"the prediction has text where the monitor needs a number, in: {', '.join(lacking)}"
        if self.other_kind(episode)[0]:
            if self.labels:
                return "the prediction is a risk, and the monitor's baseline had labels"
            return "the prediction is a label, and the monitor's baseline had risks"
        return None

    def _other_kind(self, risk: NDArray[np.float64], is_label: NDArray[np.bool_]) -> NDArray[np.bool_]:
        if self.labels is None:
            return np.zeros(len(risk), np.bool_)
        return (risk % 1 != 0) if self.labels else is_label

    def _no_number(self, observations: Observations) -> NDArray[np.bool_]:
        return np.isnan(observations.numbers[:, self.numeric])
