"""A score in points, and the risk that each number of points stands for."""

import math
import re
from itertools import pairwise
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from calwatch.config.values import Section

_NUMBER = r"(-?\d+(?:\.\d+)?)"
_BAND = re.compile(rf"{_NUMBER}(?: ?- ?{_NUMBER}|(\+))?")


def _ends(band: str) -> tuple[float, float]:
    if not (match := _BAND.fullmatch(band.strip())) or float(match[2] or match[1]) < float(match[1]):
        raise ValueError("table: write points as 3, as 0-4, or as 10+")
    return float(match[1]), math.inf if match[3] else float(match[2] or match[1])


class Points(Section):
    """Either a table, or the intercept and slope of a logistic formula."""

    table: dict[Annotated[str, BeforeValidator(str)], Annotated[float, Field(ge=0, le=1)]] = {}
    """The probability for each number of points, range such as `0-4`, or open range such as `10+`."""
    intercept: float | None = None
    """The log odds at no points."""
    slope: float | None = None
    """What each point adds to the log odds."""

    def looked_up(self, points: float) -> float | None:
        bands = ((_ends(band), risk) for band, risk in self.table.items())
        return next((risk for (low, high), risk in bands if low <= points <= high), None)

    @model_validator(mode="after")
    def _is_one_or_the_other(self) -> Self:
        if (self.intercept is None, self.slope is None) != (bool(self.table),) * 2:
            raise ValueError("give either table, or intercept and slope")
        bands = sorted(map(_ends, self.table))
        if any(one[1] >= other[0] for one, other in pairwise(bands)):
            raise ValueError("table: two entries cover the same number of points")
        return self
