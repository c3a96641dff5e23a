"""The covariates of a fact, as JSON text."""

import json
from collections.abc import Mapping, Set

import numpy as np
from numpy.typing import NDArray

from calwatch.events.covariates import Value, covariate_value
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
