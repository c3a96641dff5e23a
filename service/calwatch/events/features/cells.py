"""One value of a feature, held in 32 bits. This layout is part of the stored format.

A number is a float32 whose lowest byte is 0. That leaves it over four significant digits, and whole numbers
exact up to 65,536. A blank is NaN. A category is a NaN too, whose spare bits hold a hash of its text. So
cells can be read as numbers with no copy, and a column may mix the three kinds.
"""

import zlib

import numpy as np
from numpy.typing import ArrayLike, NDArray

from calwatch.events.inputs import match_key

Cells = NDArray[np.uint32]

BLANK = 0x7FC00000
"""The cell of a value that is missing."""

_HASHES = 2**22 - 1
_LOWEST_BYTE = 0xFF
# Rounding must not carry a number into the bits of infinity.
_LARGEST = 1e38
# A cell's number can always be told from its neighbours by so many digits.
_MOST_DIGITS = 6


def number_cells(numbers: ArrayLike) -> Cells:
    """Turn numbers into cells. NaN becomes a blank.

    >>> [f"{number:.4g}" for number in as_numbers(number_cells([7.35, 140, float("nan")]))]
    ['7.35', '140', 'nan']
    """
    with np.errstate(over="ignore"):
        floats = np.asarray(numbers, np.float64).astype(np.float32)
    is_blank = np.isnan(floats)
    floats.clip(-_LARGEST, _LARGEST, out=floats)
    floats += 0  # This turns -0.0 into 0.0.
    cells: Cells = floats.view(np.uint32)
    cells += np.uint32(_LOWEST_BYTE // 2 + 1)
    cells &= ~np.uint32(_LOWEST_BYTE)
    cells[is_blank] = BLANK
    return cells


def category_cell(text: str) -> int:
    """Return the cell of a category. It is the same whatever the case of the text."""
    return BLANK + 1 + zlib.crc32(match_key(text).encode(errors="replace")) % _HASHES


def as_numbers(cells: Cells) -> NDArray[np.float32]:
    """View cells as numbers, which are NaN for blanks and categories."""
    return cells.view(np.float32)


def shortest_numbers(cells: Cells) -> NDArray[np.float64]:
    """Return the number with the fewest digits that each cell stands for, or NaN if it is no number.

    >>> shortest_numbers(number_cells([7.35, 0, -65535, 0.001, np.nan])).tolist()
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


def are_categories(cells: Cells) -> NDArray[np.bool_]:
    """Mark the cells that hold a category."""
    found: NDArray[np.bool_] = (cells > BLANK) & (cells <= BLANK + _HASHES)
    return found
