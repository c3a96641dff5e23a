"""Tables that are too large for memory, sorted into buckets in a temporary file."""

import tempfile
import threading
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.timeline import starts_a_run
from calwatch.errors import CalwatchError
from calwatch.events.coded import Coded, constant, is_constant, taken
from calwatch.events.columns import Columns
from calwatch.events.features import FeatureTable

Table = TypeVar("Table", bound=Columns)
Buckets = NDArray[np.integer[Any]]

ROWS_AT_ONCE = 400_000
"""About how many rows are read back into memory together, or fewer if they have features."""
# So many features take as much memory as the rest of a row.
_FEATURES_OF_A_ROW = 25

# Up to this size the temporary file stays in memory.
_BYTES_IN_MEMORY = 8_000_000


@dataclass(frozen=True)
class _Stored:
    """Where one column of a part is kept."""

    offset: int = 0
    """Where its bytes begin in the file."""
    value: object = None
    """The value of every row, if they are all alike. Then nothing is written."""
    cuts: NDArray[np.int64] | None = None
    """For text, where each bucket's lines begin, counted from `offset`."""
    runs: "_Runs | None" = None
    """For a `Coded` column, which is text. It has a line for each run of equal rows, and not for each row."""
    features: FeatureTable | None = None
    """For a table of features, one with no rows that has its keys and its spellings."""


class _Runs(NamedTuple):
    """Where the lengths of a column's runs are kept. No run goes beyond its bucket."""

    offset: int
    starts: NDArray[np.int32]
    """The first run of each bucket, and then the number of runs."""


@dataclass(frozen=True)
class _Part:
    """One table that was added, with its rows sorted by bucket."""

    buckets: Buckets
    """The buckets in which it has rows, in order."""
    starts: NDArray[np.int32]
    """The first row of each bucket, and then the number of rows."""
    columns: list[_Stored]


class _Slice(NamedTuple):
    """The buckets of a part from the place `first` to before the place `beyond`."""

    part: _Part
    first: int
    beyond: int

    @property
    def rows(self) -> range:
        return range(self.part.starts[self.first], self.part.starts[self.beyond])


def _is_one_value(column: NDArray[Any]) -> bool:
    if column.ndim != 1:
        return False
    # Comparing the two ends first spares most columns a pass.
    return is_constant(column) or bool(column[-1] == column[0] and (column == column[0]).all())


def _bytes_of(column: NDArray[Any]) -> memoryview:
    return column.reshape(-1).view(np.uint8).data


class Spill(Generic[Table]):
    """Takes tables whose rows each have a bucket's number, and gives back the rows of some buckets at a time.

    Rows come back table by table, in the order of adding, and by bucket within each table. The file has no
    name, so it goes with the process however that ends. Give it pseudonyms, never ids.
    """

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY, buffering=0)  # noqa: SIM115
        self.close = weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._parts: list[_Part] = []
        self._empty: Table
        self._feature_keys: set[str] = set()

    def add(self, table: Table, buckets: Buckets) -> None:
        """Store a table, given each row's bucket. Text must be ASCII with no line feed, as packed covariates
        are.
        """
        self._empty = table[np.zeros(0, np.intp)]
        if not len(table):
            return
        order = None
        if (buckets[1:] < buckets[:-1]).any():
            # NumPy sorts 16-bit numbers in one pass.
            narrow = (buckets - buckets.min()).astype(np.uint16) if np.ptp(buckets) < 2**16 else buckets
            order = np.argsort(narrow, kind="stable")
            buckets = buckets[order]
        starts = np.append(np.flatnonzero(starts_a_run(buckets)), len(table))
        columns = [self._store(column, order, starts) for column in vars(table).values()]
        self._parts.append(_Part(buckets[starts[:-1]], starts.astype(np.int32), columns))

    def _store(
        self,
        column: NDArray[Any] | Coded | FeatureTable,
        order: NDArray[np.intp] | None,
        starts: NDArray[np.intp],
    ) -> _Stored:
        """Write one column, in this order if there is one. `starts` has the first row of each bucket."""
        if isinstance(column, Coded):
            return self._store_runs(column.merged(), order, starts)
        if isinstance(column, FeatureTable):
            self._feature_keys.update(column.keys)
            cells = np.ascontiguousarray((column if order is None else column[order]).cells)
            return _Stored(self._write(_bytes_of(cells)), features=column[np.zeros(0, np.intp)])
        if _is_one_value(column):
            return _Stored(value=column[0])
        column = np.ascontiguousarray(column if order is None else taken(column, order))
        if column.dtype != object:
            return _Stored(self._write(_bytes_of(column)))
        return self._store_lines(column.tolist(), starts)

    def _store_runs(self, column: Coded, order: NDArray[np.intp] | None, starts: NDArray[np.intp]) -> _Stored:
        """Write a coded column of text as the length and the text of each run."""
        if len(column.values) == 1:
            return _Stored(value=column.values[0])
        places = column.places if order is None else column.places[order]
        begins_a_run = starts_a_run(places)
        begins_a_run[starts[:-1]] = True
        firsts = np.flatnonzero(begins_a_run)
        lengths = np.diff(firsts, append=len(places)).astype(np.int32)
        run_starts = firsts.searchsorted(starts)
        lines = self._store_lines(column.values[places[firsts]].tolist(), run_starts)
        return replace(lines, runs=_Runs(self._write(_bytes_of(lengths)), run_starts.astype(np.int32)))

    def _store_lines(self, texts: list[str], starts: NDArray[np.intp]) -> _Stored:
        """Write a line for each text. `starts` has the first line of each bucket."""
        line_lengths = np.fromiter(map(len, texts), np.int64, len(texts)) + 1
        cuts = np.append(0, line_lengths.cumsum())[starts]
        lines = "\n".join([*texts, ""]).encode("ascii")
        return _Stored(self._write(memoryview(lines)), cuts=cuts)

    def _write(self, data: memoryview) -> int:
        """Append to the file, and return the offset at which the data begin."""
        with self._lock:
            try:
                offset = self._file.seek(0, 2)
                while data:
                    data = data[self._file.write(data) :]
            except OSError as error:
                raise CalwatchError(
                    f"cannot write a temporary file in {tempfile.gettempdir()}: {error.strerror}; "
                    "set TMPDIR to a folder with more room"
                ) from None
        return offset

    @property
    def _rows_at_once(self) -> int:
        """How many rows are read together. Each is given a cell for every feature that any of them has."""
        return ROWS_AT_ONCE * _FEATURES_OF_A_ROW // (_FEATURES_OF_A_ROW + len(self._feature_keys))

    def groups(self) -> list[range]:
        """Divide the buckets into runs that are small enough to read. There is at least one run.

        They are in order, and each has at most `ROWS_AT_ONCE` rows, unless it is a single bucket.
        """
        used = {bucket for part in self._parts for bucket in part.buckets.tolist()}
        buckets = np.array(sorted(used), np.int64)
        sizes = np.zeros(len(buckets) + 1, np.int64)
        for part in self._parts:
            sizes[buckets.searchsorted(part.buckets) + 1] += np.diff(part.starts)
        rows_before = sizes.cumsum()
        groups = []
        first = 0
        while first < len(buckets):
            fitting = int(rows_before.searchsorted(rows_before[first] + self._rows_at_once, "right")) - 1
            beyond = max(first + 1, fitting)
            groups.append(range(int(buckets[first]), int(buckets[beyond - 1]) + 1))
            first = beyond
        return groups or [range(0)]

    def read(self, group: range) -> Table:
        """Return the rows of a run of buckets. A column that has only one value cannot be written to."""
        return self._gather(self._slices(group))

    def read_in_pieces(self, group: range) -> Iterator[Table]:
        """Yield the rows of a run of buckets, in several tables if they are too many for one."""
        pending: list[_Slice] = []
        rows = 0
        for piece in self._slices(group):
            if rows > self._rows_at_once:
                yield self._gather(pending)
                pending = []
                rows = 0
            pending.append(piece)
            rows += len(piece.rows)
        yield self._gather(pending)

    def _slices(self, group: range) -> list[_Slice]:
        """Find the group's buckets in each part that has any of them."""
        bounds = np.array([group.start, group.stop])
        pieces = (_Slice(part, *part.buckets.searchsorted(bounds).tolist()) for part in self._parts)
        return [piece for piece in pieces if piece.first < piece.beyond]

    def _gather(self, slices: list[_Slice]) -> Table:
        """Read the rows of these slices into one table."""
        rows = [piece.rows for piece in slices]
        empty_columns = vars(self._empty).values()
        columns: list[Any] = []
        for number, empty in enumerate(empty_columns):
            if isinstance(empty, Coded):
                columns.append(self._coded(number, slices))
            elif isinstance(empty, FeatureTable):
                columns.append(self._features(number, empty, slices))
            else:
                columns.append(self._column(number, empty, slices, rows))
        return type(self._empty)(*columns)

    def _features(self, number: int, empty: FeatureTable, slices: list[_Slice]) -> FeatureTable:
        """Read the features of the slices, each straight into its place if it has every key."""
        stored = [piece.part.columns[number] for piece in slices]
        kinds = [column.features for column in stored if column.features is not None]
        whole = FeatureTable.concat([empty, *kinds])
        cells = np.empty((sum(len(piece.rows) for piece in slices), len(whole.keys)), np.uint32)
        filled = 0
        for piece, column, kind in zip(slices, stored, kinds, strict=True) if cells.size else ():
            target = cells[filled : filled + len(piece.rows)]
            filled += len(target)
            has_every_key = kind.keys == whole.keys
            own = target if has_every_key else np.empty((len(target), len(kind.keys)), np.uint32)
            self._fill(_bytes_of(own), column.offset + piece.rows.start * own[0].nbytes)
            if not has_every_key:
                target[:] = FeatureTable(kind.keys, own).with_keys(whole.keys).cells
        return FeatureTable(whole.keys, cells, whole.spellings)

    def _coded(self, number: int, slices: list[_Slice]) -> Coded:
        """Read one coded column of the slices."""
        texts: list[Any] = []
        lengths = [np.zeros(0, np.int32)]
        for piece in slices:
            stored = piece.part.columns[number]
            if stored.runs is None:
                texts.append(stored.value)
                lengths.append(np.array([len(piece.rows)], np.int32))
                continue
            first, beyond = stored.runs.starts[[piece.first, piece.beyond]].tolist()
            piece_lengths = np.empty(beyond - first, np.int32)
            self._fill(_bytes_of(piece_lengths), stored.runs.offset + first * piece_lengths.itemsize)
            texts += self._lines(stored, piece)
            lengths.append(piece_lengths)
        runs = Coded.of(texts)
        run_lengths = np.concatenate(lengths)
        if len(runs.values) == 1:
            return Coded.repeated(texts[0], int(run_lengths.sum()))
        return Coded(runs.values, runs.places.repeat(run_lengths))

    def _column(
        self, number: int, empty: NDArray[Any], slices: list[_Slice], rows: list[range]
    ) -> NDArray[Any]:
        """Read one column of the slices, whose rows in their parts are `rows`. `empty` shows its type."""
        size = sum(map(len, rows))
        values = {piece.part.columns[number].value for piece in slices}
        if len(values) == 1 and None not in values:
            return constant(values.pop(), size, empty.dtype)
        column = np.empty((size, *empty.shape[1:]), empty.dtype)
        row_bytes = column[:1].nbytes
        filled = 0
        for piece, part_rows in zip(slices, rows, strict=True):
            stored = piece.part.columns[number]
            target = column[filled : filled + len(part_rows)]
            filled += len(part_rows)
            if stored.value is not None:
                target[:] = stored.value
            elif stored.cuts is None:
                self._fill(_bytes_of(target), stored.offset + part_rows.start * row_bytes)
            else:
                target[:] = self._lines(stored, piece)
        return column

    def _lines(self, stored: _Stored, piece: _Slice) -> list[str]:
        """Read the lines that a column of text has in a slice."""
        assert stored.cuts is not None
        text = bytearray(stored.cuts[piece.beyond] - stored.cuts[piece.first])
        self._fill(memoryview(text), stored.offset + int(stored.cuts[piece.first]))
        return text.decode().split("\n")[:-1]

    def _fill(self, room: memoryview, offset: int) -> None:
        """Fill `room` with the file's bytes from `offset` on."""
        with self._lock:
            self._file.seek(offset)
            while room:
                room = room[self._file.readinto(room) :]
