"""Features as columns of a table for an analyst."""

from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from calwatch.config import MonitorConfig
from calwatch.events.features import FeatureTable
from calwatch.events.features.cells import BLANK, are_categories, shortest_numbers
from calwatch.events.features.table import UNSPELLED
from calwatch.events.inputs import match_key
from calwatch.events.times import micros
from calwatch.results import Results
from calwatch.results.patients import patients_at_least

MayBeNamed = Callable[[NDArray[np.intp]], NDArray[np.bool_]]
"""Is given the number of each row's set, and marks the sets that are large enough to have a name."""


def exported_features(rows: Results, monitor: MonitorConfig, min_cell: int) -> dict[str, pa.Array]:
    """Make the columns for an export. It names nothing that fewer than `min_cell` patients have."""
    window = micros(monitor.outcome.window)
    return feature_columns(
        rows.features, monitor, lambda places: patients_at_least(rows, places, window) >= min_cell
    )


def feature_columns(
    features: FeatureTable,
    monitor: MonitorConfig,
    may_be_named: MayBeNamed = lambda places: np.bincount(places) > 0,
) -> dict[str, pa.Array]:
    """Name and fill a column for each of a monitor's features. Its prefix keeps it from any other name.

    A column is text if it has any category, and else numbers.
    """
    names = monitor.listed_features
    if monitor.features == "all":
        # In JSON, a key that few patients have may itself be an id.
        is_filled = ((features.column(key) != BLANK).astype(np.intp) for key in features.keys)
        names = tuple(compress(features.keys, (may_be_named(places)[1:].any() for places in is_filled)))
    return {f"feature_{name}": _column(features, match_key(name), may_be_named) for name in names}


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


def _column(features: FeatureTable, key: str, may_be_named: MayBeNamed) -> pa.Array:
    cells, places = np.unique(features.column(key), return_inverse=True)
    numbers = shortest_numbers(cells)
    values = pa.array(numbers, mask=np.isnan(numbers))
    categories = np.flatnonzero(are_categories(cells)).tolist()
    if categories:
        texts = values.cast(pa.string()).to_pylist()
        is_named = may_be_named(places)
        for place in categories:
            text = features.spellings.get(int(cells[place]), UNSPELLED) if is_named[place] else UNSPELLED
            # A text can hold half of a character, which no file can.
            texts[place] = text.encode(errors="replace")
        values = pa.array(texts, pa.string())
    return values.take(places)
