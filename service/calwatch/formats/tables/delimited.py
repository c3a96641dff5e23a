"""CSV, TSV and their kin, as people and databases save them."""

import csv
import io
import re
from codecs import BOM_UTF8
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from calwatch.errors import InputError
from calwatch.formats.blocks import count_byte, count_lines, marking_last
from calwatch.formats.refusals import BadRow, FileError
from calwatch.formats.tables.header import SEARCH_ROWS, Wanted
from calwatch.formats.tables.table import Table, text_column

_DELIMITERS = ",;\t|"
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n|$)")
# What sqlcmd and psql print around the rows: a rule under the header, and a count at the end.
_DECORATION = re.compile(r"[-+\s]*--[-+\s]*|\(\d+ rows?(\(s\))?( affected)?\)|Completion time: .*")


def read_delimited(parts: Iterator[bytes], wanted: Wanted) -> Iterator[Table]:
    """Yield the wanted columns of each part of a file. The parts must be whole lines of UTF-8."""
    layout = None
    first_line = 1
    unfinished_row = b""
    for part, is_last in marking_last(map(_cleaned, parts)):
        # \x1a is the end-of-file mark of DOS.
        data = unfinished_row + (part.rstrip(b"\x1a\r\n") if is_last else part)
        if layout is None:
            layout, first_line, data = _header(data, wanted)
        if table := _read_regular(data, layout, first_line) or _read_unquoted(data, layout, first_line):
            first_line += len(table.lines)
            unfinished_row = b""
        else:
            table, unfinished_row = _read_irregular(data, layout, first_line, is_last=is_last)
            first_line += count_lines(data) - count_lines(unfinished_row)
        yield table


@dataclass(frozen=True)
class _Shape:
    """What the header shows: the delimiter, the number of cells in a row, and where each wanted column is."""

    delimiter: str
    width: int
    positions: dict[str, int]
    needed: int
    """The fewest cells that a row may have. Features beyond its end are blank."""


def _cleaned(data: bytes) -> bytes:
    """Drop the NULs that pad fixed-width exports, and the byte-order marks of files joined end to end."""
    for stray in (b"\0", BOM_UTF8):
        if stray[:1] in data:  # A search for one byte is far quicker than `replace`.
            data = data.replace(stray, b"")
    return data


def _header(data: bytes, wanted: Wanted) -> tuple[_Shape, int, bytes]:
    """Find the header, by trying each delimiter on each of the first lines.

    Returns its layout, the number of the line after it, and the data from that line on.
    """
    if not data or data.isspace():
        raise InputError("the file is empty: it has not even a header")
    lines = list(islice(_LINE.finditer(data), SEARCH_ROWS))
    trials = [(line, delimiter) for line in range(len(lines)) for delimiter in _DELIMITERS]
    rows = [_cells(lines[line][0].decode(), delimiter) for line, delimiter in trials]
    best = wanted.header_among(rows)
    index, delimiter = trials[best]
    header = rows[best]
    positions = wanted.positions(header, index + 1)
    needed = 1 + max((at for name, at in positions.items() if not wanted.is_feature(name)), default=0)
    layout = _Shape(delimiter, len(header), positions, needed)
    return layout, index + 2, data[lines[index].end() :]


def _cells(line: str, delimiter: str) -> list[str]:
    """Split one line into cells, or return none if it cannot be split."""
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _read_regular(body: bytes, layout: _Shape, first_line: int) -> Table | None:
    """Read a part with Arrow, which is the fast way. `first_line` is the number of its first line.

    Returns None unless every line is one row of the header's width.
    """
    delimiter = layout.delimiter
    if body.startswith(b"--"):  # A rule under the header would pass for a row.
        return None
    has_quotes = b'"' in body
    # Arrow takes a quotation mark after a space for text, and knows nothing of the next part.
    if has_quotes and (f'{delimiter} "'.encode() in body or _ends_in_a_cell(body, delimiter)):
        return None
    return _read_lines(body, layout, first_line, is_quoted=has_quotes)


def _read_unquoted(body: bytes, layout: _Shape, first_line: int) -> Table | None:
    """Read a part in which a quotation mark is only text, as in OMOP's vocabularies.

    Returns None unless tabs or pipes separate the cells, and every line has as many as the header.
    """
    if layout.delimiter not in "\t|" or body.startswith(b"--") or _ends_in_a_cell(body, layout.delimiter):
        return None
    table = _read_lines(body, layout, first_line, is_quoted=False) if b'"' in body else None
    if table is None:
        return None
    # A cell that is rightly quoted must mean what it does in the file's other parts.
    for name, column in table.columns.items():
        is_quoted = pc.match_substring_regex(column, r'^ *"([^"]|"")*"$')
        inside = pc.replace_substring(pc.utf8_slice_codeunits(pc.utf8_ltrim(column, " "), 1, -1), '""', '"')
        table.columns[name] = pc.if_else(is_quoted, inside, column)
    return table


def _read_lines(body: bytes, layout: _Shape, first_line: int, *, is_quoted: bool) -> Table | None:
    """Read each line as one row with Arrow, or return None if one is not a row of the header's width."""
    # Small blocks stay in the processor's cache, but a quoted note may be longer than one.
    block = 2**20 if is_quoted else 2**18
    names = {name: str(position) for name, position in layout.positions.items()}
    try:
        read = pyarrow.csv.read_csv(
            pa.py_buffer(body),
            pyarrow.csv.ReadOptions(
                column_names=list(map(str, range(layout.width))), use_threads=False, block_size=block
            ),
            pyarrow.csv.ParseOptions(
                delimiter=layout.delimiter,
                quote_char='"' if is_quoted else False,
                ignore_empty_lines=False,
                newlines_in_values=is_quoted,
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(names.values(), pa.large_string()),
                include_columns=sorted(set(names.values())),
            ),
        )
    except pa.ArrowInvalid:
        return None
    if read.num_rows != count_byte(body, b"\n") + (not body.endswith(b"\n")):
        return None
    columns = {name: read[position].combine_chunks() for name, position in names.items()}
    return Table(columns, range(first_line, first_line + read.num_rows))


def _ends_in_a_cell(body: bytes, delimiter: str) -> bool:
    """Tell whether the last line of a part leaves a quoted cell open."""
    line = body[body.rfind(b"\n", 0, -1) + 1 :].decode()
    return line.endswith("\n") and "\n" in "".join(_cells(line, delimiter)[-1:])


def _read_irregular(body: bytes, layout: _Shape, first_line: int, *, is_last: bool) -> tuple[Table, bytes]:
    """Read a part row by row, passing over blank lines and noting rows of the wrong width.

    Also returns the text of a last row that goes on in the next part, which is empty if there is none.
    """
    width = layout.width
    positions = layout.positions
    source = io.StringIO(body.decode(), newline="").readlines()
    columns: dict[str, list[str]] = {name: [] for name in positions}
    lines = []
    bad_rows = []
    unfinished_row = ""
    for line, cells in _rows(source, layout.delimiter, first_line, is_last):
        if cells is None:
            unfinished_row = "".join(source[line - first_line :])
            break
        text = "".join(cells).strip()
        if not text or _DECORATION.fullmatch(text[:200]):
            continue
        if len(cells) < layout.needed or "".join(cells[width:]).strip():
            bad_rows.append(BadRow(line, f"the header has {width} cells, but this row has {len(cells)}"))
            continue
        lines.append(line)
        cells += [""] * (width - len(cells))
        for name, position in positions.items():
            columns[name].append(cells[position])
    texts = {name: text_column(cells) for name, cells in columns.items()}
    return Table(texts, lines, bad_rows), unfinished_row.encode()


def _rows(
    lines: list[str], delimiter: str, first_line: int, is_last: bool
) -> Iterator[tuple[int, list[str] | None]]:
    """Yield each row's line and cells. A last row that goes on in the next part has None for its cells."""
    # A row that is still open at the end of a part takes in the extra line.
    reader = csv.reader(chain(lines, [] if is_last else ["\n"]), delimiter=delimiter, skipinitialspace=True)
    start = 0
    try:
        for cells in reader:
            if reader.line_num > len(lines):
                yield first_line + start, None
                return
            if reader.line_num > start + 1:
                # A stray quotation mark would swallow the rows after it, and only strict reading notices.
                whole = [line.rstrip() + "\n" for line in lines[start : reader.line_num]]
                next(csv.reader(whole, delimiter=delimiter, skipinitialspace=True, strict=True))
            yield first_line + start, cells
            start = reader.line_num
    except csv.Error:
        raise FileError(
            first_line + start, "a quotation mark is never closed, or a cell is far too long"
        ) from None
