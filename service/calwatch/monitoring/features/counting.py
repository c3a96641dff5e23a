"""Sums the patients of one day into a block."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit

from calwatch.events.coded import Coded
from calwatch.events.covariates import Value
from calwatch.events.features.care_places import places_of_care
from calwatch.events.features.cells import BLANK, as_numbers
from calwatch.events.inputs import match_key
from calwatch.monitoring.features.blocks import (
    EVERYONE,
    LEVELS,
    MOST_KEYS,
    NUMBERS,
    SIZES,
    SQUARED_LEVELS,
    FeatureBlock,
    Place,
    kept_places,
)
from calwatch.monitoring.features.feature_places import stored_names
from calwatch.monitoring.features.patient_days import PatientDays
from calwatch.monitoring.features.scales import BUCKETS, buckets_of, sizes_of

MOST_ROWS = 4096
"""Up to so many patients, every sum is exact as a float."""

# A score's log odds are summed in so many parts of 1, and are taken to be no further from 0 than 10.
_PARTS_OF_LOG_ODDS = 256
_FURTHEST_LOG_ODDS = 10


def count_day(patients: PatientDays) -> FeatureBlock:
    """Sum at most `MOST_ROWS` patients, for everyone and for each of their groups and places of care."""
    labels, divisions = _places_of(_named_divisions(patients))
    keys = patients.features.keys[:MOST_KEYS]
    cells = patients.features.cells[:, :MOST_KEYS]
    # The last row takes the patients who are in no group of a division, and is dropped.
    members = np.zeros((len(labels) + 1, len(patients)))
    members[0] = 1
    for places in divisions:
        members[places, np.arange(len(patients))] = 1
    members = members[:-1]

    log_odds = logit(patients.risk).clip(-_FURTHEST_LOG_ODDS, _FURTHEST_LOG_ODDS)
    scores = np.rint(log_odds * _PARTS_OF_LOG_ODDS)
    totals = members @ np.column_stack([np.ones(len(scores)), patients.is_new, scores, scores**2])
    moments = _sum_moments(cells, members)
    counts, cell_sums = _sum_buckets(cells, divisions, members)
    return FeatureBlock(labels, keys, totals.astype(np.int64), moments, counts, lambda: cell_sums)


def _sum_moments(cells: NDArray[np.uint32], members: NDArray[np.float64]) -> NDArray[np.int64]:
    """Make a block's `moments`. `members` has a row for each place, with a 1 for each of its patients."""
    is_number = ~np.isnan(as_numbers(cells))
    numbers = as_numbers(cells * is_number)
    moments = np.empty((len(members), cells.shape[1], 4), np.int64)
    moments[..., NUMBERS] = members.astype(np.float32) @ is_number.astype(np.float32)
    sizes = sizes_of(numbers).astype(np.float64)
    moments[..., SIZES] = moments[..., LEVELS] = members @ sizes
    signed = np.flatnonzero(numbers.min(axis=0) < 0)
    moments[:, signed, LEVELS] = members @ np.copysign(sizes[:, signed], numbers[:, signed])
    moments[..., SQUARED_LEVELS] = members @ np.square(sizes, out=sizes)
    return moments


def _sum_buckets(
    cells: NDArray[np.uint32], divisions: list[NDArray[np.intp]], members: NDArray[np.float64]
) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
    """Count and sum the cells that are not blank, by place, feature and bucket."""
    shape = (len(members) + 1, cells.shape[1] + 1, BUCKETS)
    # One addition does both: a cell is in the low bits of its term, and a count of 1 above them.
    terms = cells.ravel().astype(np.int64)
    terms += 1 << 48
    slots = buckets_of(cells)
    slots += np.arange(0, cells.shape[1] * BUCKETS, BUCKETS, dtype=np.uint32)
    # Blanks go to a spare column, which is dropped.
    np.maximum(slots, (cells == BLANK) * np.uint32((shape[1] - 1) * BUCKETS), out=slots)
    sums = np.zeros(shape, np.int64)
    is_whole = members.min(axis=1) > 0
    divided = [places for places in divisions if not (places[0] < len(members) and is_whole[places[0]])]
    for number, places in enumerate(divided or [np.zeros(len(cells), np.intp)]):
        np.add.at(sums.ravel(), (slots + (places[:, None] * sums[0].size).astype(np.uint32)).ravel(), terms)
        if number == 0:
            sums[:-1][is_whole] = sums.sum(axis=0)
    kept = sums[:-1, :-1]
    return (kept >> 48).astype(np.int32), kept & ((1 << 48) - 1)


def _named_divisions(patients: PatientDays) -> dict[str, Coded]:
    """Give the key and the label of each patient's value of each thing that divides the patients."""
    columns = {}
    for by, column in patients.groups.items():
        used = column.used()
        columns[by] = Coded.listed(list(map(_key_and_label, used.values)), used.places)
    for by in places_of_care(patients.features.keys, patients.groups):
        columns[by] = stored_names(patients.features.column(by))
    return columns


def _places_of(columns: dict[str, Coded]) -> tuple[dict[Place, str], list[NDArray[np.intp]]]:
    """List the kept places, with their spellings. Also gives each patient's place in each division."""
    spellings = {EVERYONE: ""}
    for by, column in columns.items():
        for key, label in filter(None, column.values):
            spellings[by, key] = min(label, spellings.get((by, key), label))
    labels = {place: spellings[place] for place in kept_places(spellings)}
    row_of = {place: row for row, place in enumerate(labels)}
    divisions = []
    for by, column in columns.items():
        rows = [row_of.get((by, name[0]), len(labels)) if name else len(labels) for name in column.values]
        if min(rows) < len(labels):
            divisions.append(column.spread(np.array(rows)))
    return labels, divisions


@lru_cache(4096)
def _key_and_label(value: Value | None) -> tuple[str, str] | None:
    if value is None:
        return None
    label = value if isinstance(value, str) else f"{value:.15g}"
    return match_key(label), label
