"""Tables and points as bytes. These layouts are part of the stored format: see `calwatch.storage.FORMAT`."""

import math
import struct
from collections.abc import Sequence
from datetime import UTC
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.episode import Episodes
from calwatch.episodes.facts import Facts
from calwatch.events.status import ChartPoint
from calwatch.events.times import from_micros, to_micros

Table = TypeVar("Table", Facts, Episodes)

# The number of rows in a table, or of bytes in a frame.
_COUNT = struct.Struct("<I")
# A point's n, time, statistic, limit and period. The name of its chart follows them.
_POINT = struct.Struct("<qqddI")


class Layout(Generic[Table]):
    """How one kind of table is packed: a row count, the rows at a fixed width, and then their covariates.

    `columns` gives the NumPy type of each column but the covariates, which are ASCII text. A row ends with
    the length of its own.
    """

    def __init__(self, table: type[Table], columns: dict[str, str]) -> None:
        self._table: type[Table] = table
        self._names = list(columns)
        self.row = np.dtype([*columns.items(), ("text_length", "<u4")])

    def pack(self, table: Table) -> bytes:
        return self.pack_parts(table, np.array([0, len(table)]))[0]

    def pack_parts(self, table: Table, bounds: NDArray[np.intp]) -> list[bytes]:
        """Pack the rows between each two bounds on their own."""
        rows, text = self.rows(table)
        fixed = rows.tobytes()
        width = self.row.itemsize
        count = _COUNT.pack
        ranges = pairwise(bounds.tolist())
        parts = [count(end - start) + fixed[start * width : end * width] for start, end in ranges]
        if not text:
            return parts
        return list(map(bytes.__add__, parts, cut_text(rows, text, bounds)))

    def rows(self, table: Table) -> tuple[NDArray[np.void], bytes]:
        """Return the rows at their fixed width, and all their covariates end to end."""
        rows = np.zeros(len(table), self.row)
        for name in self._names:
            rows[name] = self._stored(table, name)
        with_text = np.flatnonzero(table.covariates)
        texts = table.covariates[with_text].tolist()
        rows["text_length"][with_text] = list(map(len, texts))
        return rows, "".join(texts).encode("ascii")

    def _stored(self, table: Table, name: str) -> NDArray[Any]:
        """Return one column as it is stored."""
        column: NDArray[Any] = getattr(table, name)
        return column

    def unpack(self, *parts: bytes) -> Table:
        """Read any number of packed tables into one."""
        return self._table(**self.columns(*parts))

    def columns(self, *parts: bytes) -> dict[str, Any]:
        """Read any number of packed tables into columns, by name."""
        start = _COUNT.size
        counts = np.frombuffer(b"".join([part[:start] for part in parts]), "<u4").astype(np.int64)
        ends = (start + counts * self.row.itemsize).tolist()
        fixed = b"".join([part[start:end] for part, end in zip(parts, ends, strict=True)])
        rows = np.frombuffer(fixed, self.row)
        text = b""
        if rows["text_length"].any():
            text = b"".join([part[end:] for part, end in zip(parts, ends, strict=True)])
        return self.of_rows(rows, text)

    def of_rows(self, rows: NDArray[np.void], text: bytes) -> dict[str, Any]:
        """Turn what `rows` returned back into the table's columns, by name."""
        covariates = np.array([""], object).repeat(len(rows))
        if text:
            with_text = np.flatnonzero(rows["text_length"])
            whole = text.decode("ascii")
            cuts = np.append(0, rows["text_length"][with_text].cumsum(dtype=np.int64))
            covariates[with_text] = [whole[start:end] for start, end in pairwise(cuts.tolist())]
        return {name: rows[name].copy() for name in self._names} | {"covariates": covariates}


def cut_text(rows: NDArray[np.void], text: bytes, bounds: NDArray[np.intp]) -> list[bytes]:
    """Cut the covariates of some rows into those of the rows between each two bounds."""
    cuts = np.append(0, rows["text_length"].cumsum(dtype=np.int64))[bounds].tolist()
    return [text[start:end] for start, end in pairwise(cuts)]


class _FactsLayout(Layout[Facts]):
    """`hours` shares a byte with `late`, whose other bits earlier formats left at 0."""

    def _stored(self, table: Facts, name: str) -> NDArray[Any]:
        return table.late + 2 * table.hours if name == "late" else super()._stored(table, name)

    def of_rows(self, rows: NDArray[np.void], text: bytes) -> dict[str, Any]:
        columns = super().of_rows(rows, text)
        return columns | {"late": columns["late"] & 1 > 0, "hours": columns["late"] >> 1}


FACTS = _FactsLayout(
    Facts,
    {
        "patient": "<u8",
        "time": "<i8",
        "code": "<u8",
        "value": "<f8",
        "encounter": "<u8",
        "event_id": "<u8",
        "recorded_at": "<i8",
        "is_label": "?",
        "used_for_training": "?",
        "retracted": "?",
        "late": "u1",
    },
)


def pack_point(point: ChartPoint) -> bytes:
    """Pack a chart point in a third of the size of JSON. Only points grow in number with a monitor's age."""
    limit = math.nan if point.limit is None else point.limit
    numbers = _POINT.pack(point.n, to_micros(point.time, UTC), point.statistic, limit, point.period)
    return numbers + point.chart.encode()


def unpack_point(data: bytes) -> ChartPoint:
    n, time, statistic, limit, period = _POINT.unpack_from(data)
    return ChartPoint(
        n=n,
        time=from_micros(time),
        chart=data[_POINT.size :].decode(),
        statistic=statistic,
        limit=None if math.isnan(limit) else limit,
        period=period,
    )


def as_fields(*columns: NDArray[Any]) -> list[bytes]:
    """Turn each row of some 64-bit columns into the bytes of a Redis field or member."""
    rows = np.column_stack([column.astype("<u8") for column in columns])
    fields: list[bytes] = rows.view(f"V{8 * len(columns)}").ravel().tolist()
    return fields


def from_fields(fields: Sequence[bytes], columns: int = 1) -> NDArray[np.uint64]:
    """Read what `as_fields` made of this many columns. The result has a row for each column."""
    return np.frombuffer(b"".join(fields), "<u8").reshape(-1, columns).T


def pack_frames(*frames: bytes) -> bytes:
    """Join byte strings, each after its length, so that `unpack_frames` can part them again."""
    return b"".join(_COUNT.pack(len(frame)) + frame for frame in frames)


def unpack_frames(data: bytes) -> list[bytes]:
    frames = []
    at = 0
    while at < len(data):
        start = at + _COUNT.size
        at = start + _COUNT.unpack_from(data, at)[0]
        frames.append(data[start:at])
    return frames
