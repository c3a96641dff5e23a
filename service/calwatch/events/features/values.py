"""How a feature's value is read, whether it came in a file or on a topic."""

import re

from calwatch.events.covariates import Value, as_number, as_spelled, comma_in_doubt, covariate_value, tidied
from calwatch.events.inputs import MAX_TEXT

# A bound that is written with a decimal comma, such as "<0,5". With three digits it might mark thousands.
_COMMA_IN_A_BOUND = re.compile(r"^([<>≤≥]=? ?-?\d+),(\d{1,2}|\d{4,})$")


def feature_value(raw: object) -> Value | None:
    """Read a feature as a number, or as a category in its own spelling. Returns None if it is missing.

    It is read as a covariate is, except that a bound is a number, and a number whose comma is in doubt is
    missing. Nothing is ever refused.

    >>> [feature_value(raw) for raw in ("2,5", ">89", "Yes", " Male", "NA", "inf", "1,234", [1])]
    [2.5, 90.0, 1.0, 'Male', None, None, None, None]
    """
    if not isinstance(raw, str):
        return covariate_value(raw)
    text = _COMMA_IN_A_BOUND.sub(r"\1.\2", tidied(raw)[:MAX_TEXT].strip())
    value = covariate_value(text)
    if not isinstance(value, str):
        return value
    if (bound := as_number(value)) is not None:
        return bound
    return None if comma_in_doubt(text) else as_spelled(text)
