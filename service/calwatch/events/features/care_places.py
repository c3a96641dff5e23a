"""The features that say where a patient is cared for, and so divide the patients as a group does.

Only its name makes a feature one of them, so the order in which scores come cannot matter.
"""

import re
from collections.abc import Container, Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from calwatch.events.features.cells import Cells, are_categories, as_numbers

# Any other word may change the meaning, as in `lactate_unit`, so the whole name must be made of these.
_PLACE_OF_CARE = re.compile(
    r"(first|last|current|curr|admit|admitting|admission|patient|encounter|visit)?"
    r"(care|nursing|hospital|clinical|medical|inpatient|icu|study)?"
    r"(unit|ward|site|hospital|facility|campus|department|dept|clinic|location|service(line)?|speciali?ty"
    r"|center|centre|institution)"
    r"(name|id|code|type)?"
)
_SEPARATORS = re.compile(r"[\W_]+")
# A cell rounds larger numbers, and would give a place the number of another.
_LARGEST_NUMBER = 65_536


def places_of_care(keys: Iterable[str], groups: Container[str] = ()) -> list[str]:
    """Pick the places of care out of some features' keys, but for those that are `groups` already.

    >>> places_of_care(["first_careunit", "lactate_unit", "site", "unit"], groups={"site"})
    ['first_careunit', 'unit']
    """
    return [key for key in keys if _names_a_place(key) and key not in groups]


@lru_cache(4_096)
def _names_a_place(key: str) -> bool:
    return bool(_PLACE_OF_CARE.fullmatch(_SEPARATORS.sub("", key)))


def are_places(cells: Cells) -> NDArray[np.bool_]:
    """Mark the values of such a feature that can stand for a place: categories and small whole numbers."""
    numbers = as_numbers(cells)
    found: NDArray[np.bool_] = (numbers == np.rint(numbers)) & (np.abs(numbers) <= _LARGEST_NUMBER)
    return found | are_categories(cells)
