"""Features as columns of a table for an analyst."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from calwatch.config import MonitorConfig
from calwatch.events.features import FeatureTable
from calwatch.events.features.cells import BLANK, Cells, are_categories, as_numbers, number_cells
from calwatch.events.features.table import UNSPELLED
from calwatch.events.inputs import match_key

# A cell's number can always be told from its neighbours by so many digits.
_MOST_DIGITS = 6


def feature_columns(features: FeatureTable, monitor: MonitorConfig, fewest: int = 1) -> dict[str, pa.Array]:
    """Name and fill a column for each of a monitor's features. Its prefix keeps it from any other name.

    A column is text if it has any category, and else numbers. A category that fewer than `fewest` rows have
    is not named.
    """
    names = monitor.listed_features
    if monitor.features == "all":
        names = tuple(key for key in features.keys if (features.column(key) != BLANK).any())
    return {f"feature_{name}": _column(features, match_key(name), fewest) for name in names}


def stacked(tables: Sequence[pa.Table]) -> pa.Table:
    """Join several monitors' tables. The rows of each are empty in the columns that it lacks.

    A feature that is text for one monitor becomes text for all.
    """
    texts = {field.name for table in tables for field in table.schema if field.type == pa.string()}
    alike = []
    for table in tables:
        fields = [field.with_type(pa.string()) if field.name in texts else field for field in table.schema]
        alike.append(table.cast(pa.schema(fields)))
    return pa.concat_tables(alike, promote_options="default")


def _column(features: FeatureTable, key: str, fewest: int) -> pa.Array:
    cells, places, counts = np.unique(features.column(key), return_inverse=True, return_counts=True)
    numbers = _shortest_numbers(cells)
    values = pa.array(numbers, mask=np.isnan(numbers))
    categories = np.flatnonzero(are_categories(cells)).tolist()
    if categories:
        texts = values.cast(pa.string()).to_pylist()
        for place in categories:
            text = str(features.value_of(int(cells[place]))) if counts[place] >= fewest else UNSPELLED
            # JSON can hold half of a character, which no file can.
            texts[place] = text.encode(errors="replace")
        values = pa.array(texts, pa.string())
    return values.take(places)


def _shortest_numbers(cells: Cells) -> NDArray[np.float64]:
    """Return the number with the fewest digits that each cell stands for, or NaN if it is no number.

    >>> _shortest_numbers(number_cells([7.35, 0, -65535, 0.001, np.nan])).tolist()
    [7.35, 0.0, -65535.0, 0.001, nan]
    """
    exact = as_numbers(cells).astype(np.float64)
    magnitude = np.floor(np.log10(np.abs(exact), out=np.zeros(len(exact)), where=np.abs(exact) > 0))
    shortest = exact
    for digits in range(_MOST_DIGITS, 0, -1):
        decimals = digits - 1 - magnitude
        # Powers of ten are exact only above 1, so one of these two is always 1.
        finer = 10 ** decimals.clip(min=0)
        coarser = 10 ** (-decimals).clip(min=0)
        rounded = np.rint(exact * finer / coarser) * coarser / finer
        shortest = np.where(number_cells(rounded) == cells, rounded, shortest)
    return shortest
