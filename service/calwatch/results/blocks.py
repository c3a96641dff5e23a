"""Results as bytes. This layout is part of the stored format: see `calwatch.storage.FORMAT`.

A block stands alone. It is a checksum, and then one deflate stream of a JSON header and the columns. The
header names each column and lists the values of each category, so a later release can add columns, and a
block that lacks one gives its default. Every column is turned into whole numbers, and stored a byte at a
time: all the lowest bytes, then all the next. The high bytes then compress to almost nothing.

If the rows have features, those follow as a second stream: see `feature_blocks.py`.
"""

import json
import math
import struct
import zlib
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calwatch.errors import InputError
from calwatch.events.coded import Coded, constant
from calwatch.events.times import SECOND
from calwatch.results.deferred import DeferredFeatures
from calwatch.results.feature_blocks import RAW_DEFLATE, PackedFeatures, deflated, pack_features
from calwatch.results.table import Results

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]

# These are kept to the second. Every other fraction is kept to nine decimals, so 0.7 comes back as 0.7.
_IN_SECONDS = ("to_alert", "to_treatment", "to_late_treatment", "to_onset", "to_end", "exposure")
_NINE_DECIMALS = 1e9
# These often repeat the first score, and then take no room.
_OFTEN_THE_FIRST_RISK = ("highest_risk", "predicted", "window_last_risk")
_STORED_APART = ("opened", "version", "covariates", "features", "challengers")
_NUMBERS = [field.name for field in fields(Results) if field.name not in _STORED_APART]
# Only a monitor with a hold-out fills these, and the blocks of any other do not name them.
_LEFT_OUT_IF_ZERO = ("arm", "switched_arm")

# What each row of a column of fractions holds. Only a row that is `_LISTED` has a number stored.
_UNKNOWN, _USUAL, _HIGHEST, _LISTED = range(4)
_CHECKSUM = struct.Struct("<I")


class DamagedBlockError(InputError):
    """Some stored results cannot be read. As with a damaged archive, a failed monitor shows the message."""


def rounded(rows: Results) -> Results:
    """Return the rows as `unpack(pack(rows))` would, in the same order, at a fraction of the cost.

    >>> rounded(Results.of([0, 0], 0, [0.7, 1 / 3])).first_risk.tolist()
    [0.7, 0.333333333]
    """
    columns: dict[str, Any] = {"opened": rows.opened // SECOND * SECOND}
    for name in _NUMBERS:
        column = getattr(rows, name)
        if column.dtype.kind != "f":
            continue
        if column.size and not any(column.strides):
            # A column that repeats one value takes no memory, and is to stay so.
            columns[name] = np.broadcast_to(_in_units(column.flat[0], name) / _scale(name), column.shape)
        else:
            columns[name] = _in_units(column, name) / _scale(name)
    challengers = {
        code: _in_units(column, "challenger") / _NINE_DECIMALS for code, column in rows.challengers.items()
    }
    return replace(rows, challengers=challengers, **columns)


def pack(rows: Results) -> bytes:
    """Pack some rows into one block. It is smallest if they are in the order in which they opened."""
    writer = _BlockWriter()
    seconds = rows.opened // SECOND
    start = int(seconds[0]) if len(rows) else 0
    first_risk = _in_units(rows.first_risk, "first_risk")
    names = [name for name in _NUMBERS if name not in _LEFT_OUT_IF_ZERO or getattr(rows, name).any()]
    header = {
        "rows": len(rows),
        "start": start,
        "opened": writer.integers(np.diff(seconds, prepend=start)),
        "columns": {name: writer.column(name, getattr(rows, name), first_risk) for name in names},
        "version": writer.categories(rows.version),
        "covariates": {key: writer.categories(column) for key, column in rows.covariates.items()},
    }
    challengers = {}
    for code, column in sorted(rows.challengers.items()):
        if not np.isnan(column).all():
            challengers[code] = writer.column("challenger", column, first_risk)
    if challengers:
        header["challengers"] = challengers
    text = json.dumps(header, separators=(",", ":")).encode() + b"\n"
    body = deflated([text, *writer.planes]) + pack_features(rows.features)
    return _CHECKSUM.pack(zlib.crc32(body)) + body


def unpack(block: bytes) -> Results:
    """Read a block's rows. Raises `DamagedBlockError` if it is not as `pack` wrote it."""
    body = block[_CHECKSUM.size :]
    if not body or block[: _CHECKSUM.size] != _CHECKSUM.pack(zlib.crc32(body)):
        raise DamagedBlockError("a block of stored results is damaged: its checksum is wrong")
    stream = zlib.decompressobj(RAW_DEFLATE)
    text, _, planes = stream.decompress(body).partition(b"\n")
    header = json.loads(text)
    reader = _BlockReader(planes, header["rows"])

    # The planes are read in the order in which they were written.
    seconds = header["start"] + reader.integers(header["opened"]).cumsum()
    columns: dict[str, Any] = {}
    for name, entry in header["columns"].items():
        columns[name] = reader.column(name, entry, columns.get("first_risk"))
    version = reader.categories(header["version"])
    covariates = {key: reader.categories(entry) for key, entry in header["covariates"].items()}
    columns["challengers"] = {
        int(code): np.broadcast_to(reader.column("challenger", entry, None), header["rows"])
        for code, entry in header.get("challengers", {}).items()
    }
    if stream.unused_data:
        columns["features"] = DeferredFeatures.drawn_from(
            [PackedFeatures(stream.unused_data, header["rows"])]
        )
    return Results.of(seconds * SECOND, version=version, covariates=covariates, **columns)


def _scale(name: str) -> float:
    """Return how many stored units make 1 in a column of fractions."""
    return 1.0 if name in _IN_SECONDS else _NINE_DECIMALS


def _in_units(column: Floats, name: str) -> Floats:
    """Round a column of fractions to whole stored units. NaN stays as it is."""
    return np.rint(column * _scale(name))


def _only_kind(column: Floats, name: str) -> int | None:
    """Return the kind of every row if all are NaN or all are 0, as in most columns of a small block."""
    data = column.tobytes()
    if not data or data != data[: column.itemsize] * len(column):
        return None
    if math.isnan(column[0]):
        return _UNKNOWN
    return _USUAL if column[0] == 0 and name not in _OFTEN_THE_FIRST_RISK else None


class _BlockWriter:
    """Collects a block's planes of bytes. Each method returns what the header must say to read them back."""

    def __init__(self) -> None:
        self.planes: list[bytes] = []

    def integers(self, column: NDArray[Any]) -> list[int]:
        """Store how far each number is above the lowest. The entry is the lowest, and the bytes to a row."""
        if not len(column):
            return [0, 0]
        # These have a smaller set-up cost than `min` and `max`, and a live step packs only a few rows.
        lowest = int(column[column.argmin()])
        width = ((int(column[column.argmax()]) - lowest).bit_length() + 7) // 8
        if width:
            by_row = (column.astype("<i8") - lowest).view(np.uint8).reshape(-1, 8)
            self.planes += [by_row[:, place].tobytes() for place in range(width)]
        return [lowest, width]

    def column(self, name: str, column: NDArray[Any], first_risk: Floats) -> object:
        """Store a column of any type, or a table of columns of fractions."""
        if column.ndim == 2:
            return {"each": [self.column(name, band, first_risk) for band in column.T]}
        if column.dtype.kind != "f":
            return self.integers(column)
        if (kind := _only_kind(column, name)) is not None:
            return {"n": [0, [kind, 0], [0, 0]]}
        units = _in_units(column, name)
        is_known = ~np.isnan(units)
        highest = int(units.max(initial=0, where=is_known))
        kinds = np.full(len(units), _LISTED, np.uint8)
        kinds[units == highest] = _HIGHEST
        kinds[units == (first_risk if name in _OFTEN_THE_FIRST_RISK else 0)] = _USUAL
        kinds[~is_known] = _UNKNOWN
        return {"n": [highest, self.integers(kinds), self.integers(units[kinds == _LISTED])]}

    def categories(self, column: Coded) -> list[Any]:
        """Store each row as a small number. The entry lists each value that is used, once."""
        used = column.used()
        merged = Coded.of(used.values.tolist())
        return [merged.values.tolist(), self.integers(merged.places[used.places])]


class _BlockReader:
    """Undoes `_BlockWriter`. Each method is given the header's entry, and moves on through the planes."""

    def __init__(self, planes: bytes, rows: int) -> None:
        self._planes = np.frombuffer(planes, np.uint8)
        self._rows = rows

    def integers(self, entry: list[int], count: int | None = None) -> Integers:
        """Read `count` numbers, or one for each row."""
        lowest, width = entry
        count = self._rows if count is None else count
        if not width:
            return constant(lowest, count, np.int64)
        numbers: Integers = self._unsigned(width, count).astype(np.int64)
        if lowest:
            numbers += lowest
        return numbers

    def _unsigned(self, width: int, count: int) -> NDArray[Any]:
        """Read `count` numbers of `width` bytes into the narrowest type that holds them."""
        planes = self._planes[: width * count].reshape(width, count)
        self._planes = self._planes[width * count :]
        if width == 1:
            return planes.ravel()
        size = 1 << (width - 1).bit_length()
        by_row = np.zeros((count, size), np.uint8)
        for place in range(width):
            by_row[:, place] = planes[place]
        return by_row.view(f"<u{size}").ravel()

    def column(self, name: str, entry: Any, first_risk: Floats | None) -> Any:
        """Read a column. One whose rows are all alike may come back as that one value."""
        if isinstance(entry, list):
            return self.integers(entry) if entry[1] else entry[0]
        if "each" in entry:
            bands = np.broadcast_arrays(*(self.column(name, band, first_risk) for band in entry["each"]))
            # Each band stays in one piece, since that is how the review reads them.
            return np.array(bands).T

        highest, kinds_entry, listed_entry = entry["n"]
        repeats_first_risk = name in _OFTEN_THE_FIRST_RISK
        by_kind = np.array([np.nan, 0, highest / _scale(name), 0])
        only_kind, kinds_differ = kinds_entry
        if not kinds_differ and only_kind != _LISTED:
            return first_risk if repeats_first_risk and only_kind == _USUAL else by_kind[only_kind]
        if not kinds_differ:
            return self.integers(listed_entry) / _scale(name)
        kinds = self._unsigned(kinds_differ, self._rows) + only_kind
        values = by_kind.take(kinds)
        if repeats_first_risk and first_risk is not None:
            usual = (kinds == _USUAL).nonzero()[0]
            values[usual] = first_risk[usual] if np.ndim(first_risk) else first_risk
        listed = (kinds == _LISTED).nonzero()[0]
        values[listed] = self.integers(listed_entry, len(listed)) / _scale(name)
        return values

    def categories(self, entry: list[Any]) -> Coded:
        """Read a column of categories."""
        values, places_entry = entry
        if len(values) == 1:
            return Coded.repeated(values[0], self._rows)
        return Coded.listed(values, self.integers(places_entry).astype(np.int32))
