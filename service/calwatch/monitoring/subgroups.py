"""Who belongs to which subgroup."""

import numpy as np
from numpy.typing import NDArray

from calwatch.config import MonitorConfig
from calwatch.config.subgroups import Level, Range
from calwatch.episodes.covariates import meets
from calwatch.events.inputs import match_key
from calwatch.monitoring.observations import Observations, covariate_keys


def members(config: MonitorConfig, observations: Observations) -> NDArray[np.bool_]:
    """A column for each subgroup. A missing covariate meets no condition."""
    keys = covariate_keys(config)
    table = np.ones((len(observations), len(config.subgroups)), np.bool_)
    for column, subgroup in enumerate(config.subgroups):
        for name, condition in subgroup.where.items():
            table[:, column] &= _meets(observations, keys.index(match_key(name)), condition)
    return table


def _meets(observations: Observations, index: int, condition: Range | tuple[Level, ...]) -> NDArray[np.bool_]:
    if isinstance(condition, Range):
        numbers, texts = observations.numbers[:, index], observations.texts[:, index]
        bounds = [text for text in set(texts) if meets(text, condition)]
        lowest = -np.inf if condition.min is None else condition.min
        inside = (numbers >= lowest) & (numbers < (np.inf if condition.max is None else condition.max))
        return inside | np.isin(texts, bounds)
    met: NDArray[np.bool_] = np.any([observations.has(index, level) for level in condition], axis=0)
    return met
