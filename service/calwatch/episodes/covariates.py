"""The covariates of a fact, which are kept as JSON text, and the conditions that a monitor puts on them."""

import json
from collections.abc import Mapping, Set

import numpy as np
from numpy.typing import NDArray

from calwatch.config.subgroups import Condition, Range
from calwatch.events.covariates import Value, as_number, covariate_value
from calwatch.events.inputs import match_key

# Equal covariates must give equal text, since facts are compared by it.
_encode = json.JSONEncoder(sort_keys=True, separators=(",", ":")).encode


def pack_covariates(covariates: Mapping[str, object] | None, wanted: Set[str]) -> str:
    """Write the wanted covariates that have a value as JSON text, under the `match_key`s of their names."""
    if not covariates:
        return ""
    kept = {}
    for name, raw in covariates.items():
        key = match_key(name)
        if key in wanted and (value := covariate_value(raw)) is not None:
            kept[key] = value
    return _encode(kept) if kept else ""


def unpack_covariates(text: str) -> dict[str, Value]:
    """Read what `pack_covariates` wrote."""
    values: dict[str, Value] = json.loads(text) if text else {}
    return values


def lacking(texts: NDArray[np.object_], needed: Set[str]) -> NDArray[np.bool_]:
    """Mark the packed covariates that have no value for one of the needed names."""
    if not needed:
        return np.zeros(len(texts), bool)
    lacks = {text: not needed <= unpack_covariates(text).keys() for text in set(texts)}
    return np.fromiter(map(lacks.__getitem__, texts), bool, len(texts))


def meets(value: Value | None, condition: Condition) -> bool:
    """Whether a value lies in a range, or is one of a list. A missing value meets no condition."""
    if isinstance(condition, Range):
        number = as_number(value)
        return number is not None and condition.holds(number)
    return value is not None and value in map(covariate_value, condition)


def failing(texts: NDArray[np.object_], where: Mapping[str, Condition]) -> NDArray[np.bool_]:
    """Mark the packed covariates in which a value breaks its condition. A missing value breaks none."""
    if not where:
        return np.zeros(len(texts), bool)
    conditions = [(match_key(name), condition) for name, condition in where.items()]
    fails = {}
    for text in set(texts):
        values = unpack_covariates(text)
        fails[text] = any(
            key in values and not meets(values[key], condition) for key, condition in conditions
        )
    return np.fromiter(map(fails.__getitem__, texts), bool, len(texts))


def undecided(texts: NDArray[np.object_], where: Mapping[str, Condition]) -> NDArray[np.bool_]:
    """Mark the packed covariates that have no value for one of the conditions.

    Unless another value breaks its condition, nobody can say whether such a patient is in the cohort.
    """
    return lacking(texts, {match_key(name) for name in where})


def meeting(texts: NDArray[np.object_], where: Mapping[str, Condition]) -> NDArray[np.bool_]:
    """Mark the packed covariates that are known to meet every condition."""
    if not where:
        return np.ones(len(texts), bool)
    conditions = [(match_key(name), condition) for name, condition in where.items()]
    meets_all = {}
    for text in set(texts):
        values = unpack_covariates(text)
        meets_all[text] = all(meets(values.get(key), condition) for key, condition in conditions)
    return np.fromiter(map(meets_all.__getitem__, texts), bool, len(texts))
