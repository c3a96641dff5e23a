"""Who belongs to which subgroup."""

import numpy as np
from numpy.typing import NDArray

from calwatch.config import MonitorConfig
from calwatch.config.subgroups import Level, Range
from calwatch.episodes.covariates import meets
from calwatch.events.inputs import match_key
from calwatch.monitoring.observations import Observations, covariate_keys


def members(config: MonitorConfig, observations: Observations) -> NDArray[np.bool_]:
    """Say who belongs to each of a monitor's subgroups: a row for each observation, a column for each group.

    A missing covariate meets no condition.
    """
    table = np.ones((len(observations), len(config.subgroups)), np.bool_)
    keys = covariate_keys(config) if config.subgroups else []
    for column, subgroup in enumerate(config.subgroups):
        for name, condition in subgroup.where.items():
            table[:, column] &= _meets(observations, keys.index(match_key(name)), condition)
    return table


def _meets(observations: Observations, index: int, condition: Range | tuple[Level, ...]) -> NDArray[np.bool_]:
    """Say whose covariate, the one in the column `index`, lies in a range or is one of some values."""
    if isinstance(condition, Range):
        numbers = observations.numbers[:, index]
        texts = observations.texts[:, index]
        lowest = -np.inf if condition.min is None else condition.min
        highest = np.inf if condition.max is None else condition.max
        # A bound such as ">89" is text, and is compared by its number.
        texts_inside = [text for text in set(texts) if meets(text, condition)]
        return ((numbers >= lowest) & (numbers < highest)) | np.isin(texts, texts_inside)
    met: NDArray[np.bool_] = np.any([observations.has(index, level) for level in condition], axis=0)
    return met
