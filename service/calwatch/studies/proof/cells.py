"""Studies in which each run tries one cell of the table, and the cells take turns."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from calwatch.simulation.estimates import Estimate, share
from calwatch.studies.figures import ALPHA_LINE, plot_bars
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Cell = TypeVar("Cell")
Found = TypeVar("Found")

FOLLOW_UPS = ("fixed", "continuous")
ALL = "all of those"

Tried = tuple[str, str, Found]
"""The name of a cell, the kind of follow-up, and what one run found there."""


def in_turn(
    cells: Mapping[str, Cell], run: Callable[[Cell, str, np.random.Generator], Found]
) -> list[Callable[[np.random.Generator], Tried[Found]]]:
    """Make a run for each cell under each kind of follow-up."""

    def tried(name: str, follow_up: str, rng: np.random.Generator) -> Tried[Found]:
        return name, follow_up, run(cells[name], follow_up, rng)

    return [partial(tried, name, follow_up) for name in cells for follow_up in FOLLOW_UPS]


def rows_of(
    results: Sequence[Tried[Found]], names: Iterable[str], columns: Callable[[list[Found]], Row]
) -> list[Row]:
    """Give a row for each of some cells under each kind of follow-up, if it was run."""
    return [
        row
        for name in names
        for follow_up in FOLLOW_UPS
        for row in _row(name, follow_up, _found(results, [name], [follow_up]), columns)
    ]


def pooled_rows(
    results: Sequence[Tried[Found]],
    names: Iterable[str],
    columns: Callable[[list[Found]], Row],
    title: str = ALL,
) -> list[Row]:
    """Give rows for some cells together: under each kind of follow-up, and under both."""
    names = list(names)
    kinds = {**{follow_up: (follow_up,) for follow_up in FOLLOW_UPS}, "both": FOLLOW_UPS}
    return [
        row
        for label, follow_ups in kinds.items()
        for row in _row(title, label, _found(results, names, follow_ups), columns)
    ]


def ever(weeks: Iterable[float]) -> Estimate:
    """Return the share of runs in which something came, given when it did or else infinity."""
    return share([math.isfinite(week) for week in weeks])


def first_week(is_so: Iterable[bool]) -> float:
    """Return the first week, counting from 1, in which something was so, or infinity.

    >>> first_week([False, True, True]), first_week([False])
    (2, inf)
    """
    return next((week for week, holds in enumerate(is_so, 1) if holds), math.inf)


def draw_columns(
    figure: "Figure", rows: Sequence[Row], columns: Sequence[str], label: str, target: float | None = None
) -> None:
    """Draw some columns of a table as bars, with a dotted line at any target."""
    figure.set_size_inches(9, 1.5 + 0.11 * len(rows) * (len(columns) + 1))
    axes = figure.add_subplot(xlabel=label)
    lengths = {column: [_length(row.get(column)) for row in rows] for column in columns}
    plot_bars(axes, [f"{row['case']}, {row['follow-up']}" for row in rows], lengths, 0.8 / len(columns))
    if target is not None:
        axes.axvline(target, **ALPHA_LINE)


def _length(cell: object) -> float:
    return cell.value if isinstance(cell, Estimate) and math.isfinite(cell.value) else 0


def _found(results: Sequence[Tried[Found]], names: Sequence[str], follow_ups: Sequence[str]) -> list[Found]:
    return [found for name, follow_up, found in results if name in names and follow_up in follow_ups]


def _row(name: str, follow_up: str, found: list[Found], columns: Callable[[list[Found]], Row]) -> list[Row]:
    return [{"case": name, "follow-up": follow_up, "runs": len(found), **columns(found)}] if found else []
