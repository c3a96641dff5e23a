"""Reads the plain numbers in a column of text with Arrow, so that Python sees only the other cells."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from calwatch.events.covariates import MISSING

Mask = NDArray[np.bool_]

_WITH_A_POINT = r"^-?\d{1,30}(\.\d{1,30})?([eE][+-]?\d{1,2})?$"
# With one to three digits before it and three after it, a comma might mark thousands.
_WITH_A_COMMA = r"^-?(\d{1,30}(,(\d\d?|\d{4,30}))?|(0|\d{4,30}),\d{3})$"
_UNDER_A_DECIMAL_COMMA = r"^-?\d{1,30}(,\d{1,30})?$"
# Arrow goes on through the whole column after a failure, and slowly, so a few cells are tried first.
_FIRST_FEW = 64


def are_filled(column: pa.Array) -> Mask:
    """Mark the cells of a feature's column that are not empty, and are no word for a missing value."""
    if pa.types.is_floating(column.type):
        is_missing = column.is_null(nan_is_null=True)
    else:
        is_missing = pc.is_in(pc.ascii_lower(column), pa.array(MISSING, column.type))
    filled: Mask = ~is_missing.to_numpy(zero_copy_only=False)
    return filled


def plain_numbers(column: pa.Array, *, points_may_separate: bool) -> tuple[NDArray[np.float64], Mask]:
    """Read the cells that are plainly numbers. Returns NaN for the others, and marks the filled ones.

    With `points_may_separate`, the decimal mark is the comma, and 1.234 is left for the caller to read.
    """
    if pa.types.is_floating(column.type):
        return column.to_numpy(zero_copy_only=False), np.zeros(len(column), bool)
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
    if not points_may_separate:
        with suppress(pa.ArrowInvalid):
            return _cast(column, is_number), is_filled & ~is_number
    pattern = _UNDER_A_DECIMAL_COMMA if points_may_separate else f"{_WITH_A_POINT}|{_WITH_A_COMMA}"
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
