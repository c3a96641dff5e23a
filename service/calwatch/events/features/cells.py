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


def number_cells(numbers: ArrayLike) -> Cells:
    """Turn numbers into cells. NaN becomes a blank.

    >>> [f"{number:.4g}" for number in as_numbers(number_cells([7.35, 140, float("nan")]))]
    ['7.35', '140', 'nan']
    """
    # The addition turns -0.0 into 0.0.
    floats = np.clip(numbers, -_LARGEST, _LARGEST).astype(np.float32) + np.float32(0)
    cells: Cells = (floats.view(np.uint32) + np.uint32(_LOWEST_BYTE // 2 + 1)) & ~np.uint32(_LOWEST_BYTE)
    cells[np.isnan(floats)] = BLANK
    return cells


def category_cell(text: str) -> int:
    """Return the cell of a category. It is the same whatever the case of the text."""
    return BLANK + 1 + zlib.crc32(match_key(text).encode(errors="replace")) % _HASHES


def as_numbers(cells: Cells) -> NDArray[np.float32]:
    """View cells as numbers, which are NaN for blanks and categories."""
    return cells.view(np.float32)


def shortest_numbers(cells: Cells) -> NDArray[np.float64]:
    """Return the numbers of few digits that give these cells, such as 7.35, with NaN for other cells."""
    numbers = np.full(len(cells), np.nan)
    left = np.flatnonzero(~np.isnan(as_numbers(cells)))
    for digits in range(4, 10):
        numbers[left] = [float(f"{number:.{digits}g}") for number in as_numbers(cells)[left].tolist()]
        left = left[number_cells(numbers[left]) != cells[left]]
        if not len(left):
            break
    return numbers


def are_categories(cells: Cells) -> NDArray[np.bool_]:
    """Mark the cells that hold a category."""
    found: NDArray[np.bool_] = (cells > BLANK) & (cells <= BLANK + _HASHES)
    return found
