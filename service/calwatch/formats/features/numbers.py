"""Reads the plain numbers in a column of text with Arrow, so that Python sees only the other cells."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Mask = NDArray[np.bool_]

_WITH_A_POINT = r"^-?\d{1,30}(\.\d{1,30})?([eE][+-]?\d{1,2})?$"
# With one to three digits before it and three after it, a comma might mark thousands.
_WITH_A_COMMA = r"^-?(\d{1,30}(,(\d\d?|\d{4,30}))?|(0|\d{4,30}),\d{3})$"
_UNDER_A_DECIMAL_COMMA = r"^-?\d{1,30}(,\d{1,30})?$"
# Arrow goes on through the whole column after a failure, and slowly, so a few cells are tried first.
_FIRST_FEW = 64


def plain_numbers(column: pa.Array, mark: str | None) -> tuple[NDArray[np.float64], Mask]:
    """Read the cells that are plainly numbers. Returns NaN for the others, and marks the filled ones.

    `mark` is the decimal mark, if it is known to be the comma. Then a point may separate thousands.
    """
    offsets = np.frombuffer(column.buffers()[1], np.int64, len(column) + 1, column.offset * 8)
    is_filled = offsets[1:] > offsets[:-1]
    if offsets[0] == offsets[-1]:
        return np.full(len(column), np.nan), is_filled
    text = np.frombuffer(column.buffers()[2], np.uint8)
    own_text = text[offsets[0] : offsets[-1]]
    is_number = is_filled
    if own_text.max() > ord("9") or own_text.min() < ord(","):
        # This finds NA, <0.5 and most categories, far more quickly than a pattern would.
        first = text.take(offsets[:-1], mode="clip")
        last = text.take(offsets[1:] - 1, mode="clip")
        is_number = is_filled & _is_between(first, "-", "9") & _is_between(last, "0", "9")
    if not is_number.any():
        return np.full(len(column), np.nan), is_filled
    if mark != ",":
        with suppress(pa.ArrowInvalid):
            return _cast(column, is_number), is_filled & ~is_number
    pattern = _UNDER_A_DECIMAL_COMMA if mark == "," else f"{_WITH_A_POINT}|{_WITH_A_COMMA}"
    is_number = pc.match_substring_regex(column, pattern).to_numpy(zero_copy_only=False)
    with_points = np.where(text == ord(","), np.uint8(ord(".")), text)
    buffers = [None, column.buffers()[1], pa.py_buffer(with_points)]
    pointed = pa.Array.from_buffers(column.type, len(column), buffers, offset=column.offset)
    return _cast(pointed, is_number), is_filled & ~is_number


def _is_between(characters: NDArray[np.uint8], lowest: str, highest: str) -> Mask:
    return (characters >= ord(lowest)) & (characters <= ord(highest))


def _cast(column: pa.Array, is_number: Mask) -> NDArray[np.float64]:
    """Read the marked cells as numbers, and give NaN for the others. Raises `ArrowInvalid` if one is none."""
    if not is_number.all():
        # The other cells become null, with no copy of the text.
        validity = np.packbits(np.append(np.zeros(column.offset, bool), is_number), bitorder="little")
        buffers = [pa.py_buffer(validity), *column.buffers()[1:]]
        column = pa.Array.from_buffers(column.type, len(column), buffers, offset=column.offset)
    column[:_FIRST_FEW].cast(pa.float64())
    numbers: NDArray[np.float64] = column.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return numbers
