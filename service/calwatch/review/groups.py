"""The groups and the versions into which a review divides episodes, and what it calls them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats
from calwatch.config import MonitorConfig
from calwatch.config.subgroups import Condition, Range, Subgroup
from calwatch.episodes.covariates import meets
from calwatch.events.coded import Coded
from calwatch.events.covariates import Value, as_number, covariate_value
from calwatch.events.inputs import match_key
from calwatch.results import Results
from calwatch.results.masks import UNNAMED

SUBGROUP = "subgroup"
"""The `by` of a monitor's `subgroups`."""
MISSING = "(missing)"
"""The name of the episodes that have no value, or no version."""
OTHER = UNNAMED
"""The name of the episodes whose values are too rare to name, since they could be identifiers."""

# A column with more values than this, or whose values mostly have one patient each, may hold identifiers.
# Only values that this many patients have are then named, and only so many of those.
_FEW_VALUES = 30
_FEWEST_PATIENTS = 10
_MOST_NAMES = 60
_SURELY_NOT_ONE_PATIENT = 200
# A version that fewer patients have had may be an id that was sent in the wrong field.
_FEWEST_FOR_A_VERSION = 3
# With as few values as this, it says nothing that most have one patient.
_VERY_FEW_VALUES = 4
# A column with more numbers than this is cut into bands, of which there are at most about so many.
_MOST_NUMBERS = 20
_MOST_BANDS = 8


@dataclass(frozen=True)
class Grouping:
    """One way to divide the episodes."""

    by: str
    names: list[str]
    places: NDArray[np.intp]
    """Each episode's place in `names`. It is `len(names)` for one that is in none of the groups."""

    @property
    def has_names(self) -> bool:
        """Whether any episode has a value."""
        return any(name != MISSING for name in self.names)

    def labels(self) -> Coded:
        """Return the name of each episode's group, or None."""
        return Coded.listed([*self.names, None], self.places)


@dataclass(frozen=True)
class Categories:
    """The distinct values of a column, however each is spelled: numbers, then texts, then None."""

    values: list[Value | None]
    spellings: list[str]
    """For each value, the way in which it is most often written."""
    counts: NDArray[np.intp]
    column: Coded
    listed_places: NDArray[np.intp]
    """For each value that the column lists, its place in `values`."""

    @classmethod
    def of(cls, column: Coded, read: Callable[[Any], Value | None] = covariate_value) -> Self:
        """Find the categories. Two cells are of one category if `read` gives one value for both."""
        listed = column.values.tolist()
        listed_counts = np.bincount(column.places, None, len(listed))
        written = dict.fromkeys(listed, 0)
        for cell, count in zip(listed, listed_counts.tolist(), strict=True):
            written[cell] += count
        meant = {cell: read(cell) for cell, count in written.items() if count}
        spelled: dict[Value | None, Any] = {}
        for cell in sorted(meant, key=lambda cell: (-written[cell], str(cell))):
            spelled.setdefault(meant[cell], cell)
        values = sorted(spelled, key=lambda value: (value is None, isinstance(value, str), value or 0))
        numbers = {value: place for place, value in enumerate(values)}
        places = np.array([numbers.get(meant.get(cell), 0) for cell in listed], np.intp)
        spellings = [MISSING if value is None else _written(spelled[value]) for value in values]
        counts = np.bincount(places, listed_counts)[: len(values)].astype(np.intp)
        return cls(values, spellings, counts, column, places)

    @cached_property
    def places(self) -> NDArray[np.intp]:
        """Each row's place in `values`."""
        return self.column.spread(self.listed_places)

    def spread(self, by_value: NDArray[np.intp]) -> NDArray[np.intp]:
        """Turn a number for each of `values` into a number for each row."""
        return self.column.spread(by_value[self.listed_places]) if self.values else np.empty(0, np.intp)

    def patients(self, is_first: NDArray[np.bool_]) -> NDArray[np.intp]:
        """Count each value's episodes that are their patient's first."""
        repeats = self.listed_places[self.column.places[~is_first]]
        return self.counts - np.bincount(repeats, None, len(self.values))


def groupings_of(rows: Results, monitor: MonitorConfig) -> list[Grouping]:
    """Divide the episodes by each of `groups` and `subgroup_by`, and then by each of `subgroups`."""
    by_column = [grouping_by(rows, name, monitor) for name in monitor.group_names]
    return [*by_column, *subgroupings_of(rows, monitor)]


def subgroupings_of(rows: Results, monitor: MonitorConfig) -> list[Grouping]:
    """Make a grouping of each of the monitor's `subgroups`, since those may overlap."""
    return [
        Grouping(SUBGROUP, [subgroup.name], (~members_of(rows, subgroup)).astype(np.intp))
        for subgroup in monitor.subgroups
    ]


def grouping_by(rows: Results, name: str, monitor: MonitorConfig) -> Grouping:
    """Divide the episodes by one covariate: into bands if it has many numbers, or else by its values."""
    key = match_key(name)
    column = rows.covariate(key)
    is_categorical = any(
        match_key(covariate.name) == key and covariate.type == "categorical"
        for covariate in monitor.covariates
    )
    numbers = numbers_of(column.values)
    if is_categorical or np.isnan(numbers).all():
        return grouping_by_value(name, Categories.of(column), rows.is_first)
    counts = np.bincount(column.places, None, len(numbers))
    is_number = ~np.isnan(numbers) & (counts > 0)
    is_missing = np.equal(column.values, np.array(None))
    is_mostly_numbers = 2 * counts[is_number].sum() > counts[~is_missing].sum()
    if not is_mostly_numbers or len(np.unique(numbers[is_number])) <= _MOST_NUMBERS:
        return grouping_by_value(name, Categories.of(column), rows.is_first)

    edges = _round_edges(numbers[is_number], counts[is_number])
    names = [*_band_names(edges), OTHER, MISSING]
    places = np.where(is_number, edges.searchsorted(numbers, "right"), len(edges) + 1 + is_missing)
    names, places[counts > 0] = _without_empty(names, places[counts > 0])
    return Grouping(name, names, column.spread(places))


def versions_of(rows: Results) -> Grouping:
    """Divide the episodes by `model_version`, whose case matters."""
    versions = Categories.of(rows.version, lambda version: version or None)
    patients = versions.patients(rows.is_first)
    return _naming("version", versions, _largest(versions.counts * (patients >= _FEWEST_FOR_A_VERSION)))


def members_of(rows: Results, subgroup: Subgroup) -> NDArray[np.bool_]:
    """Say which episodes belong to a subgroup. A missing covariate meets no condition."""
    return meeting(rows, subgroup.where)


def meeting(rows: Results, where: Mapping[str, Condition]) -> NDArray[np.bool_]:
    """Say which episodes are known to meet every condition."""
    is_member = np.ones(len(rows), np.bool_)
    for name, condition in where.items():
        column = rows.covariate(match_key(name))
        is_member &= column.spread(_cells_meeting(column.values, condition))
    return is_member


def numbers_of(cells: NDArray[np.object_]) -> Floats:
    """Return the number that each cell stands for, or NaN. A bound such as >89 counts as a number."""
    # Each stored block lists its own values, so the same few come many times over.
    read = cache(lambda cell: as_number(covariate_value(cell)))
    return np.array([cell if type(cell) is float else read(cell) for cell in cells.tolist()], np.float64)


def _cells_meeting(cells: NDArray[np.object_], condition: Condition) -> NDArray[np.bool_]:
    """Say which cells meet a condition. A range is tested on all at once, since each row may have its own."""
    if not isinstance(condition, Range):
        is_met = cache(lambda cell: meets(covariate_value(cell), condition))
        return np.fromiter(map(is_met, cells), np.bool_, len(cells))
    numbers = numbers_of(cells)
    lowest = -np.inf if condition.min is None else condition.min
    highest = np.inf if condition.max is None else condition.max
    return (numbers >= lowest) & (numbers < highest)


def grouping_by_value(by: str, categories: Categories, is_first: NDArray[np.bool_]) -> Grouping:
    """Make a group of each value, but for those that could be identifiers."""
    patients = categories.patients(is_first)
    count = len(patients)
    is_named = np.ones(count, np.bool_)
    if count > _FEW_VALUES or (count > _VERY_FEW_VALUES and np.median(patients) <= 1):
        is_named = _largest(categories.counts * (patients >= _FEWEST_PATIENTS))
        # A patient who comes back after a while counts as new. So where most episodes have a rare value, the
        # commoner values may be such patients.
        is_known = np.array([value is not None for value in categories.values])
        if 2 * categories.counts[is_named & is_known].sum() < categories.counts[is_known].sum():
            is_named &= patients >= _SURELY_NOT_ONE_PATIENT
    return _naming(by, categories, is_named)


def _largest(counts: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Mark the largest counts, as many as may be named."""
    is_large = np.zeros(len(counts), np.bool_)
    is_large[np.argsort(-counts, kind="stable")[:_MOST_NAMES]] = True
    return is_large & (counts > 0)


def _naming(by: str, categories: Categories, is_named: NDArray[np.bool_]) -> Grouping:
    """Make a group of each category that `is_named`, one of the others, and one of the missing."""
    is_missing = np.array([value is None for value in categories.values], np.bool_)
    is_named = is_named & ~is_missing
    names = [categories.spellings[place] for place in np.flatnonzero(is_named)]
    places = np.where(is_named, is_named.cumsum() - 1, len(names) + is_missing)
    names, places = _without_empty([*names, OTHER, MISSING], places)
    return Grouping(by, names, categories.spread(places))


def _without_empty(names: list[str], places: NDArray[np.intp]) -> tuple[list[str], NDArray[np.intp]]:
    """Keep the names that have a place, and renumber the places. Names that read the same become one."""
    is_used = np.bincount(places, None, len(names)) > 0
    used = list(dict.fromkeys(name for name, has_rows in zip(names, is_used, strict=True) if has_rows))
    new_places = np.array([used.index(name) if name in used else 0 for name in names], np.intp)
    return used, new_places[places]


def _round_edges(numbers: Floats, counts: NDArray[np.intp]) -> Floats:
    """Cut the middle nine tenths of some numbers at round ones. The first and last bands take the rest."""
    low, high = np.quantile(numbers, [0.05, 0.95], weights=counts, method="inverted_cdf")
    if low == high:
        low = numbers.min()
        high = numbers.max()
    step = round_step((high - low) / (_MOST_BANDS - 1))
    multiples = np.arange(math.floor(low / step) + 1, math.floor(high / step) + 1)
    # Going through text makes 3 x 0.1 the same number as 0.3.
    return np.array([float(_written(multiple * step)) for multiple in multiples])


def round_step(least: float) -> float:
    """Return the smallest of 1, 2 or 5 times a power of ten that is at least this large.

    >>> round_step(0.03), round_step(7), round_step(20)
    (0.05, 10.0, 20.0)
    """
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * multiple for multiple in (1, 2, 5, 10) if power * multiple >= least)


def _band_names(edges: Sequence[float] | Floats) -> list[str]:
    """Name the bands between some edges.

    >>> _band_names([40, 60])
    ['under 40', '40 to under 60', '60 and over']
    """
    texts = [_written(edge) for edge in edges]
    inner = [f"{lower} to under {upper}" for lower, upper in pairwise(texts)]
    return [f"under {texts[0]}", *inner, f"{texts[-1]} and over"]


def _written(cell: Value) -> str:
    """Write a value. Half of a surrogate pair, which JSON can bring in, could not be printed."""
    return cell.strip().encode(errors="replace").decode() if isinstance(cell, str) else format(cell, ".15g")
