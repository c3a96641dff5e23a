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

_COUNT = struct.Struct("<I")
_POINT = struct.Struct("<qqddI")


class Layout(Generic[Table]):
    """A packed table is a row count, the rows at a fixed width, and then their covariates as text."""

    def __init__(self, table: type[Table], columns: dict[str, str]) -> None:
        self._table: type[Table] = table
        self._names = list(columns)
        self.row = np.dtype([*columns.items(), ("text_length", "<u4")])

    def pack(self, table: Table) -> bytes:
        return self.pack_parts(table, np.array([0, len(table)]))[0]

    def pack_parts(self, table: Table, bounds: NDArray[np.intp]) -> list[bytes]:
        """Pack the rows between each two bounds on their own."""
        rows, text = self.rows(table)
        fixed, width, count = rows.tobytes(), self.row.itemsize, _COUNT.pack
        ranges = pairwise(bounds.tolist())
        parts = [count(end - start) + fixed[start * width : end * width] for start, end in ranges]
        return list(map(bytes.__add__, parts, cut_text(rows, text, bounds))) if text else parts

    def rows(self, table: Table) -> tuple[NDArray[np.void], bytes]:
        """The rows at their fixed width, and all their covariates."""
        rows, own = np.zeros(len(table), self.row), np.flatnonzero(table.covariates)
        for name in self._names:
            rows[name] = self._stored(table, name)
        texts = table.covariates[own].tolist()
        rows["text_length"][own] = list(map(len, texts))
        return rows, "".join(texts).encode("ascii")

    def _stored(self, table: Table, name: str) -> NDArray[Any]:
        column: NDArray[Any] = getattr(table, name)
        return column

    def unpack(self, *parts: bytes) -> Table:
        """One table from any number of packed ones."""
        return self._table(**self.columns(*parts))

    def columns(self, *parts: bytes) -> dict[str, Any]:
        start = _COUNT.size
        counts = np.frombuffer(b"".join([part[:start] for part in parts]), "<u4").astype(np.int64)
        ends = (start + counts * self.row.itemsize).tolist()
        fixed = b"".join([part[start:end] for part, end in zip(parts, ends, strict=True)])
        rows, text = np.frombuffer(fixed, self.row), b""
        if rows["text_length"].any():
            text = b"".join([part[end:] for part, end in zip(parts, ends, strict=True)])
        return self.of_rows(rows, text)

    def of_rows(self, rows: NDArray[np.void], text: bytes) -> dict[str, Any]:
        """The reverse of `rows`, as the table's columns."""
        covariates = np.array([""], object).repeat(len(rows))
        if text:
            own = np.flatnonzero(rows["text_length"])
            whole, cuts = text.decode("ascii"), np.append(0, rows["text_length"][own].cumsum(dtype=np.int64))
            covariates[own] = [whole[start:end] for start, end in pairwise(cuts.tolist())]
        return {name: rows[name].copy() for name in self._names} | {"covariates": covariates}


def cut_text(rows: NDArray[np.void], text: bytes, bounds: NDArray[np.intp]) -> list[bytes]:
    """The covariates of the rows between each two bounds."""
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
    """A third of the size of JSON. Points are the one thing whose number grows with a monitor's age."""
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
    """Each row of 64-bit columns as the bytes of a Redis field or member."""
    rows = np.column_stack([column.astype("<u8") for column in columns])
    fields: list[bytes] = rows.view(f"V{8 * len(columns)}").ravel().tolist()
    return fields


def from_fields(fields: Sequence[bytes], columns: int = 1) -> NDArray[np.uint64]:
    """The reverse of `as_fields`, with a row of the result for each column."""
    return np.frombuffer(b"".join(fields), "<u8").reshape(-1, columns).T


def pack_frames(*frames: bytes) -> bytes:
    return b"".join(_COUNT.pack(len(frame)) + frame for frame in frames)


def unpack_frames(data: bytes) -> list[bytes]:
    frames, at = [], 0
    while at < len(data):
        start = at + _COUNT.size
        at = start + _COUNT.unpack_from(data, at)[0]
        frames.append(data[start:at])
    return frames
