"""CSV, TSV and their kin, as people and databases save them."""

import csv
import io
import re
from codecs import BOM_UTF8
from collections.abc import Iterator
from itertools import islice

import pyarrow as pa
import pyarrow.csv

from calwatch.errors import InputError
from calwatch.formats.refusals import BadRow, FileError
from calwatch.formats.tables.header import SEARCH_ROWS, Wanted
from calwatch.formats.tables.table import Table, text_column

_DELIMITERS = ",;\t|"
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n|$)")
# What sqlcmd and psql print around the rows: a rule under the header, and a count at the end.
_DECORATION = re.compile(r"[-+\s]*--[-+\s]*|\(\d+ rows?(\(s\))?( affected)?\)|Completion time: .*")


def read_delimited(data: bytes, wanted: Wanted) -> Table:
    # Fixed-width exports pad with NUL, and files that were joined end to end keep their byte-order marks.
    data = data.replace(b"\0", b"").replace(BOM_UTF8, b"").rstrip(b"\x1a\r\n")
    if not data.strip():
        raise InputError("the file is empty: it has not even a header")
    lines = list(islice(_LINE.finditer(data), SEARCH_ROWS))
    trials = [(line, delimiter) for line in range(len(lines)) for delimiter in _DELIMITERS]
    rows = [_cells(lines[line][0].decode(), delimiter) for line, delimiter in trials]
    best = wanted.header_among(rows)
    (index, delimiter), header = trials[best], rows[best]
    positions = wanted.positions(header, index + 1)
    body = data[lines[index].end() :]
    table = _read_regular(body, delimiter, len(header), positions, index + 2)
    return table or _read_irregular(body, delimiter, len(header), positions, index + 2)


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _read_regular(
    body: bytes, delimiter: str, width: int, positions: dict[str, int], first: int
) -> Table | None:
    """The fast way, for a body whose every line is one row of the header's width."""
    if body.startswith(b"--") or (b'"' in body and delimiter.encode() + b' "' in body):
        return None
    names = {name: str(position) for name, position in positions.items()}
    try:
        read = pyarrow.csv.read_csv(
            pa.py_buffer(body),
            pyarrow.csv.ReadOptions(column_names=list(map(str, range(width))), use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=b'"' in body
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(names.values(), pa.large_string()),
                include_columns=sorted(set(names.values())),
            ),
        )
    except pa.ArrowInvalid:
        return None
    if read.num_rows != body.count(b"\n") + 1:
        return None
    columns = {name: read[position].combine_chunks() for name, position in names.items()}
    return Table(columns, range(first, first + read.num_rows))


def _read_irregular(body: bytes, delimiter: str, width: int, positions: dict[str, int], first: int) -> Table:
    needed = max(positions.values()) + 1
    columns: dict[str, list[str]] = {name: [] for name in positions}
    lines, bad_rows = [], []
    for line, cells in _rows(body.decode(), delimiter, first):
        if not (text := "".join(cells).strip()) or _DECORATION.fullmatch(text[:200]):
            continue
        if len(cells) < needed or "".join(cells[width:]).strip():
            bad_rows.append(BadRow(line, f"the header has {width} cells, but this row has {len(cells)}"))
            continue
        lines.append(line)
        for name, position in positions.items():
            columns[name].append(cells[position])
    return Table({name: text_column(cells) for name, cells in columns.items()}, lines, bad_rows)


def _rows(text: str, delimiter: str, first: int) -> Iterator[tuple[int, list[str]]]:
    lines = io.StringIO(text, newline="").readlines()
    reader, start = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            if reader.line_num > start + 1:
                # A stray quotation mark would swallow the rows after it, and only strict reading notices.
                whole = [line.rstrip() + "\n" for line in lines[start : reader.line_num]]
                next(csv.reader(whole, delimiter=delimiter, skipinitialspace=True, strict=True))
            yield first + start, cells
            start = reader.line_num
    except csv.Error:
        raise FileError(
            first + start, "a quotation mark is never closed, or a cell is far too long"
        ) from None
