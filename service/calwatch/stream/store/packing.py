"""Tables and points as bytes. These layouts are part of the stored format: see `calwatch.storage.FORMAT`."""

import math
import struct
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.episode import Episodes
from calwatch.episodes.facts import Facts
from calwatch.episodes.timeline import starts_a_run
from calwatch.events.coded import Coded
from calwatch.events.features import FeatureTable
from calwatch.events.status import ChartPoint
from calwatch.events.times import from_micros, to_micros
from calwatch.stream.store.features.packing import pack_features, split_section, unpack_features

Table = TypeVar("Table", Facts, Episodes)

# The number of rows in a table, or of bytes in a frame.
_COUNT = struct.Struct("<I")
# A point's n, time, statistic, limit and period. The name of its chart follows them.
_POINT = struct.Struct("<qqddI")
# The bit, in a fact's `late` byte, that says that it has a description.
_IS_DESCRIBED = 128
# The bit, in a fact's `is_label` byte, that holds `by_stay`.
_BY_STAY = 2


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
        return self._parts(*self.rows(table, bounds), bounds)

    def _parts(self, rows: NDArray[np.void], texts: list[bytes], bounds: NDArray[np.intp]) -> list[bytes]:
        """Put the rows between each two bounds after their count, and before their text."""
        fixed = rows.tobytes()
        width = self.row.itemsize
        count = _COUNT.pack
        ranges = pairwise(bounds.tolist())
        parts = [count(end - start) + fixed[start * width : end * width] for start, end in ranges]
        return list(map(bytes.__add__, parts, texts)) if any(texts) else parts

    def rows(self, table: Table, bounds: NDArray[np.intp]) -> tuple[NDArray[np.void], list[bytes]]:
        """Return the rows at their fixed width, and the text of the rows between each two bounds."""
        rows = np.zeros(len(table), self.row)
        for name in self._names:
            rows[name] = self._stored(table, name)
        with_text = np.flatnonzero(table.covariates)
        texts = table.covariates[with_text].tolist()
        rows["text_length"][with_text] = list(map(len, texts))
        return rows, _cut("".join(texts), rows["text_length"], bounds)

    def _stored(self, table: Table, name: str) -> NDArray[Any]:
        """Return one column as it is stored."""
        column: NDArray[Any] = getattr(table, name)
        return column

    def unpack(self, *parts: bytes) -> Table:
        """Read any number of packed tables into one."""
        return self._table(**self.columns(*parts))

    def columns(self, *parts: bytes) -> dict[str, Any]:
        """Read any number of packed tables into columns, by name."""
        rows, _, texts = self._split(parts)
        return self.of_rows(rows, b"".join(texts))

    def _split(self, parts: Sequence[bytes]) -> tuple[NDArray[np.void], NDArray[np.int64], list[bytes]]:
        """Return the rows of some packed tables, how many each has, and each one's text if any has one."""
        start = _COUNT.size
        counts = np.frombuffer(b"".join([part[:start] for part in parts]), "<u4").astype(np.int64)
        ends = (start + counts * self.row.itemsize).tolist()
        fixed = b"".join([part[start:end] for part, end in zip(parts, ends, strict=True)])
        rows = np.frombuffer(fixed, self.row)
        if sum(map(len, parts)) == sum(ends):
            return rows, counts, []
        return rows, counts, [part[end:] for part, end in zip(parts, ends, strict=True)]

    def of_rows(self, rows: NDArray[np.void], text: bytes) -> dict[str, Any]:
        """Turn what `rows` returned back into the table's columns, by name."""
        covariates = np.array([""], object).repeat(len(rows))
        if text:
            with_text = np.flatnonzero(rows["text_length"])
            whole = text.decode("ascii")
            cuts = np.append(0, rows["text_length"][with_text].cumsum(dtype=np.int64))
            covariates[with_text] = [whole[start:end] for start, end in pairwise(cuts.tolist())]
        return {name: rows[name].copy() for name in self._names} | {"covariates": covariates}


def _cut(text: str, lengths: NDArray[np.integer[Any]], bounds: NDArray[np.intp]) -> list[bytes]:
    """Cut a text, which is made of pieces of these lengths, into the pieces between each two bounds."""
    if not text:
        return [b""] * (len(bounds) - 1)
    data = text.encode("ascii")
    cuts = np.append(0, lengths.cumsum(dtype=np.int64))[bounds].tolist()
    return [data[start:end] for start, end in pairwise(cuts)]


class _FactsLayout(Layout[Facts]):
    """`hours` and `_IS_DESCRIBED` share a byte with `late`, whose other bits earlier formats left at 0.
    In the same way `by_stay` shares one with `is_label`.

    Descriptions follow the covariates. A patient's scores mostly share theirs, so one is written for each
    run of rows: a line feed, the number of rows, a line feed, the description, and a line feed.

    If any row has features, their section (`features/packing.py`) comes before the covariates. It does not
    name them, so whoever packs it must keep the list of their keys.
    """

    def pack_parts(
        self, table: Facts, bounds: NDArray[np.intp], feature_keys: Sequence[str] | None = None
    ) -> list[bytes]:
        """Pack the rows between each two bounds on their own. The features' keys default to the table's."""
        rows, texts = self.rows(table, bounds)
        if table.features.keys:
            keys = table.features.keys if feature_keys is None else feature_keys
            texts = list(map(bytes.__add__, pack_features(table.features, bounds, keys), texts))
        return self._parts(rows, texts, bounds)

    def unpack(self, *parts: bytes, feature_keys: Sequence[str] = ()) -> Facts:
        """Read any number of packed tables into one. Without the features' keys, it has no features."""
        rows, counts, texts = self._split(parts)
        text = b"".join(texts)
        if text.isascii():
            return Facts(**self.of_rows(rows, text))
        sections, rests = zip(*map(split_section, texts), strict=True)
        features = unpack_features(sections, counts, feature_keys)
        return replace(Facts(**self.of_rows(rows, b"".join(rests))), features=features)

    def rows(self, table: Facts, bounds: NDArray[np.intp]) -> tuple[NDArray[np.void], list[bytes]]:
        rows, texts = super().rows(table, bounds)
        if not any(table.description.values):
            return rows, texts
        descriptions = table.description.merged()
        described = np.flatnonzero(descriptions.present)
        rows["late"][described] |= _IS_DESCRIBED

        places = descriptions.places[described]
        part = bounds.searchsorted(described, "right")
        starts = np.flatnonzero(starts_a_run(places, part))
        counts = np.diff(starts, append=len(described)).tolist()
        runs = list(map("\n{}\n{}\n".format, counts, descriptions.values[places[starts]]))
        lengths = np.fromiter(map(len, runs), np.int64, len(runs))
        runs_by_part = _cut("".join(runs), lengths, described[starts].searchsorted(bounds))
        return rows, list(map(bytes.__add__, texts, runs_by_part))

    def _stored(self, table: Facts, name: str) -> NDArray[Any]:
        if name == "is_label":
            return table.is_label + _BY_STAY * table.by_stay
        return table.late + 2 * table.hours if name == "late" else super()._stored(table, name)

    def of_rows(self, rows: NDArray[np.void], text: bytes) -> dict[str, Any]:
        lines = text.split(b"\n")
        columns = super().of_rows(rows, b"".join(lines[::3]))
        bits = columns["late"]
        description = Coded.repeated("", len(rows))
        if len(lines) > 1:
            runs = Coded.of(lines[2::3])
            places = np.zeros(len(rows), np.int32)
            places[bits >= _IS_DESCRIBED] = (runs.places + 1).repeat(list(map(int, lines[1::3])))
            description = Coded.listed(["", *map(bytes.decode, runs.values)], places)
        return columns | {
            "is_label": columns["is_label"] & 1 > 0,
            "by_stay": columns["is_label"] >= _BY_STAY,
            "late": bits & 1 > 0,
            "hours": bits % _IS_DESCRIBED >> 1,
            "description": description,
            "features": FeatureTable.none(len(rows)),
        }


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
        "is_label": "u1",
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
