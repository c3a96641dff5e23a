"""How one feature is cut into cells: its blanks, its tails, its categories and a value that it sticks at."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calwatch.events.features.cells import BLANK, Cells, are_categories, as_numbers, number_cells
from calwatch.monitoring.diagnosis.casebook import Casebook
from calwatch.monitoring.diagnosis.cells import PatientCell
from calwatch.review.groups import round_step
from calwatch.review.tallies import Mask

# A range is what lies beyond one of these shares of the earlier values, at either end.
_TAILS = np.array([0.02, 0.1, 0.3])
# A feature with no more numbers than this has a cell for each, and no ranges.
_FEW_NUMBERS = 3
_MOST_CATEGORIES = 24
_MOST_STUCK = 2
# A number may be stuck if it has this share of the later values, and this many times its earlier share.
_STUCK_SHARE = 0.01
_STUCK_RISE = 2
_FEWEST_STUCK = 8
_SAMPLE = 3000

UNLOGGED = 0
"""The code of the episodes from before the feature was logged."""
BLANK_CODE = 1


class Cut(NamedTuple):
    """A feature's cells. They overlap, so each episode has a code, and each cell is a set of codes."""

    cells: list[PatientCell]
    codes: NDArray[np.uint8]
    takes_in: Mask
    """Whether a cell takes in a code: `takes_in[cell, code]`."""


def cut_feature(book: Casebook, key: str, values: Cells, logged_from: int, since_day: int) -> Cut:
    """Cut a feature. No outcome is read, so the choice of cells cannot flatter a test of them."""
    # The change may have begun well before `since_day`, so only the first half of that time sets the ranges.
    first_after = book.first_row(since_day)
    last_before = first_after if first_after > logged_from else len(book)
    halfway = book.first_row(int(book.day[(logged_from + last_before) // 2]) + 1)
    earlier = _sample(book, values, logged_from, halfway)
    later = _sample(book, values, max(first_after, logged_from), len(book))
    both = np.concatenate([earlier, later])

    distinct, counts = np.unique(both, return_counts=True)
    is_category = are_categories(distinct)
    has_ranges = np.count_nonzero(~is_category) > _FEW_NUMBERS
    is_listed = is_category if has_ranges else np.ones(len(distinct), np.bool_)
    listed = distinct[is_listed][np.argsort(-counts[is_listed], kind="stable")[:_MOST_CATEGORIES]]
    singles = [PatientCell("value", key, value) for value in listed.tolist()]
    ranges = []
    if has_ranges:
        ranges = _ranges(key, earlier if len(earlier) else later)
        singles += [PatientCell("stuck", key, value) for value in _stuck_values(earlier, later)]

    # The codes are: unlogged, blank, in no range, each range but for those beyond it, and each single value.
    codes = (values != BLANK).astype(np.uint8) + np.uint8(BLANK_CODE)
    codes[:logged_from] = UNLOGGED
    lows = sum(cell.what == "low" for cell in ranges)
    takes_in = np.zeros((1 + len(ranges) + len(singles), 3 + len(ranges) + len(singles)), np.bool_)
    takes_in[0, BLANK_CODE] = True
    for place, cell in enumerate(ranges):
        # Each range lies within the one before it, but for the first high one.
        codes += cell.holds_for(values).view(np.uint8) * np.uint8(lows + 1 if place == lows else 1)
        takes_in[1 + place, 3 + place : 3 + (lows if place < lows else len(ranges))] = True
    for place, cell in enumerate(singles, len(ranges)):
        np.putmask(codes, cell.holds_for(values), 3 + place)
        value = np.array([cell.value], np.uint32)
        takes_in[1 : 1 + len(ranges), 3 + place] = [wider.holds_for(value)[0] for wider in ranges]
        takes_in[1 + place, 3 + place] = True
    return Cut([PatientCell("blank", key), *ranges, *singles], codes, takes_in)


def _sample(book: Casebook, values: Cells, start: int, stop: int) -> Cells:
    """Return some of the values in a run of rows, without blanks.

    It takes whole days, since the order within one may be arbitrary, and takes every weekday alike.
    """
    taken = values[start:stop]
    if len(taken) > 2 * _SAMPLE:
        every = len(taken) // _SAMPLE
        days = np.arange(book.day[stop - 1], book.day[start] - 1, -(every + (every % 7 == 0)))
        bounds = zip(book.day.searchsorted(days), book.day.searchsorted(days + 1), strict=True)
        taken = np.concatenate([values[max(first, start) : last] for first, last in bounds])
    return np.compress(taken != BLANK, taken)


def _ranges(key: str, usual: Cells) -> list[PatientCell]:
    """Make the low ranges and then the high ones, each from the widest to the narrowest, at round edges."""
    numbers = np.sort(as_numbers(usual[~are_categories(usual)])).astype(np.float64)
    if not len(numbers):
        return []
    places = (_TAILS * len(numbers)).astype(np.intp)
    edges = np.array([numbers[places], numbers[-1 - places]])
    if spread := edges[1, -1] - edges[0, -1]:
        step = round_step(spread / 20)
        edges = np.rint(edges / step) * step
    elif spread := edges[1, 0] - edges[0, 0]:
        # Most have one value, which stays exact. An edge beyond it would be a single patient's value.
        commonest = edges[0, -1]
        step = round_step(spread / 20)
        rounded = np.where(edges == commonest, commonest, np.rint(edges / step) * step)
        edges = np.array([rounded[0].clip(max=commonest), rounded[1].clip(min=commonest)])
    lows, highs = (dict.fromkeys(number_cells(side[::-1]).tolist()) for side in edges)
    return [
        *(PatientCell("low", key, edge) for edge in lows),
        *(PatientCell("high", key, edge) for edge in highs),
    ]


def _stuck_values(earlier: Cells, later: Cells) -> list[int]:
    """Find the numbers that have become much commoner than they were."""
    distinct, counts = np.unique(later[~are_categories(later)], return_counts=True)
    is_common = counts >= max(_FEWEST_STUCK, _STUCK_SHARE * len(later))
    distinct = distinct[is_common]
    counts = counts[is_common]
    in_order = np.sort(earlier)
    counts_before = in_order.searchsorted(distinct, "right") - in_order.searchsorted(distinct)
    surplus = counts - _STUCK_RISE * (counts_before + 1) * len(later) / (len(earlier) + 1)
    largest = np.argsort(-surplus, kind="stable")[:_MOST_STUCK]
    stuck: list[int] = distinct[largest[surplus[largest] > 0]].tolist()
    return stuck
