"""The two ways in which values are summed, with no knowledge of what is usual for their feature.

A value's **bucket** is a hash of it, so a value that many patients share makes one bucket full. A number's
**level** is about its signed logarithm, so a change of unit moves every level by the same amount. Both are
whole numbers, whose sums are exact in any order. They are part of the stored format.
"""

import numpy as np
from numpy.typing import NDArray

from calwatch.events.features.cells import Cells

BUCKETS = 32
DOUBLING = 2**15
"""A level is so much higher for a number that is twice as large."""

# It gives the whole numbers from -1 to 15 a bucket each, and likewise the usual codes for sex.
_MULTIPLIER = np.uint32(0x33A58D41)
# This is added to a number's size before the logarithm, so that 0 has a level, and it is 0.
_OFFSET = np.float32(0.125)
_OFFSET_BITS = _OFFSET.view(np.int32)
# Numbers beyond about 500 million have this level, which keeps the sums of squares exact.
_HIGHEST_LEVEL = np.int32(32 * DOUBLING)


def buckets_of(cells: Cells) -> Cells:
    """Give each cell's bucket."""
    buckets = cells * _MULTIPLIER
    buckets >>= np.uint32(27)
    return buckets


def sizes_of(numbers: NDArray[np.float32]) -> NDArray[np.int32]:
    """Give each number's level without its sign. A float's bits rise with its logarithm, and so serve as one.

    >>> (sizes_of(np.array([0, 100, -200], np.float32)) / DOUBLING).round(1).tolist()
    [0.0, 9.6, 10.6]
    """
    sizes: NDArray[np.int32] = (np.abs(numbers) + _OFFSET).view(np.int32)
    sizes -= _OFFSET_BITS
    sizes >>= 8
    sizes.clip(0, _HIGHEST_LEVEL, out=sizes)
    return sizes


def number_at(level: float) -> float:
    """Give the number that has a level, to three digits. At a mean level that is about a geometric mean.

    >>> number_at(float(sizes_of(np.array([7.35], np.float32))[0]))
    7.35
    """
    size = np.int32(round(abs(level) * 256) + int(_OFFSET_BITS)).view(np.float32) - _OFFSET
    return float(f"{np.copysign(size, level):.3g}") + 0.0
