"""Covariates in one spelling, whichever format they came in."""

import json
import math
from collections.abc import Mapping, Set

from calwatch.events.inputs import MAX_TEXT, match_key

Value = float | str

_MISSING = frozenset({"", "na", "n/a", "nan", "null"})
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_encode = json.JSONEncoder(sort_keys=True, separators=(",", ":")).encode


def covariate_value(raw: object) -> Value | None:
    """A number, a category in lower case, or None for missing.

    A file's "70" and a message's 70 are one value, and so are Yes, TRUE and true.

    >>> [covariate_value(raw) for raw in ("70", 70, " Male", "Yes", "NA", [1])]
    [70.0, 70.0, 'male', 1.0, None, None]
    """
    if isinstance(raw, str):
        text = match_key(raw)[:MAX_TEXT]
        if text in _MISSING or text in _TRUTH:
            return _TRUTH.get(text)
        try:
            raw = float(text)
        except ValueError:
            return text
    if isinstance(raw, int | float) and abs(raw) < 1e100 and math.isfinite(raw):
        return float(raw) + 0.0
    return None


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
