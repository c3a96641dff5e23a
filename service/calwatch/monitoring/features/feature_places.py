"""The places of care among a day's features, as a block stores them and as they are read again.

A number is stored as a group's is. A category is stored as its cell, since the service's facts hold no text,
and is spelled when it is read.
"""

from collections.abc import Mapping

import numpy as np

from calwatch.events.coded import Coded
from calwatch.events.features.care_places import are_places
from calwatch.events.features.cells import Cells, are_categories, as_numbers
from calwatch.events.features.table import UNSPELLED
from calwatch.events.inputs import match_key
from calwatch.monitoring.features.blocks import Place

# No `match_key` has capitals, so no group's value is taken for a cell.
_CELL = "CELL "


def stored_names(cells: Cells) -> Coded:
    """Give the key and the label under which each patient's place is stored, or None if they are in none."""
    distinct, rows = np.unique(cells, return_inverse=True)
    names: list[tuple[str, str] | None] = [None] * len(distinct)
    is_category = are_categories(distinct)
    for row in np.flatnonzero(are_places(distinct)).tolist():
        number = f"{as_numbers(distinct)[row]:.0f}"
        names[row] = (f"{_CELL}{distinct[row]}", "") if is_category[row] else (number, number)
    return Coded.listed(names, rows)


def spelled_place(place: Place, label: str, spellings: Mapping[int, str]) -> tuple[Place, str]:
    """Give a stored place, and its label, as those of a group. So it keeps its past if it is made one."""
    by, value = place
    if not value.startswith(_CELL):
        return place, label
    text = spellings.get(int(value.removeprefix(_CELL)))
    return (place, UNSPELLED) if text is None else ((by, match_key(text)), text)
