"""The covariates of a fact, as JSON text."""

import json
from collections.abc import Mapping, Set

import numpy as np
from numpy.typing import NDArray

from calwatch.config.subgroups import Condition, Range
from calwatch.events.covariates import Value, as_number, covariate_value
from calwatch.events.inputs import match_key

_encode = json.JSONEncoder(sort_keys=True, separators=(",", ":")).encode


def pack_covariates(covariates: Mapping[str, object] | None, wanted: Set[str]) -> str:
    """The wanted covariates that have a value, as JSON text. Names are match keys."""
    if not covariates:
        return ""
    kept = {
        key: value
        for name, raw in covariates.items()
        if (key := match_key(name)) in wanted and (value := covariate_value(raw)) is not None
    }
    return _encode(kept) if kept else ""


def unpack_covariates(text: str) -> dict[str, Value]:
    values: dict[str, Value] = json.loads(text) if text else {}
    return values


def lacking(texts: NDArray[np.object_], needed: Set[str]) -> NDArray[np.bool_]:
    """Which have no value for one of the needed covariates."""
    if not needed:
        return np.zeros(len(texts), bool)
    lacks = {text: not needed <= unpack_covariates(text).keys() for text in set(texts)}
    return np.fromiter(map(lacks.__getitem__, texts), bool, len(texts))


def meets(value: Value | None, condition: Condition) -> bool:
    if isinstance(condition, Range):
        return (number := as_number(value)) is not None and condition.holds(number)
    return value is not None and value in map(covariate_value, condition)


def failing(texts: NDArray[np.object_], where: Mapping[str, Condition]) -> NDArray[np.bool_]:
    """Which have a value that does not meet its condition. One that is missing shows nothing either way."""
    if not where:
        return np.zeros(len(texts), bool)
    conditions = [(match_key(name), condition) for name, condition in where.items()]
    fails = {
        text: any(key in values and not meets(values[key], condition) for key, condition in conditions)
        for text in set(texts)
        for values in [unpack_covariates(text)]
    }
    return np.fromiter(map(fails.__getitem__, texts), bool, len(texts))
