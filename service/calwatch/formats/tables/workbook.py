"""Excel workbooks (xlsx)."""

import re
import warnings
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice
from typing import Any, BinaryIO

import openpyxl

from calwatch.errors import InputError
from calwatch.events.inputs import match_key
from calwatch.formats.tables.header import SEARCH_ROWS, Wanted
from calwatch.formats.tables.table import Table, cell_text, text_column


def read_workbook(stream: BinaryIO, wanted: Wanted, sheet_name: str | None, feed: str) -> Table:
    """Read the wanted columns of one sheet as text. A row's number stands for its line."""
    try:
        with warnings.catch_warnings():
            # They are about styles and extensions, and some quote a cell.
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            return _read_sheet(_choose_sheet(book.worksheets, wanted, sheet_name, feed), wanted)
    except (InputError, MemoryError):
        raise
    except Exception:  # openpyxl lets through whatever its zip and XML readers raise.
        raise InputError("not an xlsx workbook, or a damaged one; a zip archive must be unpacked") from None


def _choose_sheet(sheets: list[Any], wanted: Wanted, name: str | None, feed: str) -> Any:
    """Choose the sheet of this name, or else the one named after the feed, or else the one with the
    columns.
    """
    by_name = {match_key(sheet.title): sheet for sheet in sheets}
    if match_key(name or feed) in by_name:
        return by_name[match_key(name or feed)]
    if name:
        raise InputError(f"there is no sheet {name} among {', '.join(sheet.title for sheet in sheets)}")
    sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    tops = [list(islice(_rows(sheet), SEARCH_ROWS)) or [[]] for sheet in sheets]
    headers = [rows[wanted.header_among(rows)] for rows in tops]
    fitting = [sheet.title for sheet, header in zip(sheets, headers, strict=True) if wanted.is_met_by(header)]
    if len(fitting) > 1:
        raise InputError(f"the sheets {', '.join(fitting)} all have the columns: set inputs.{feed}.sheet")
    return sheets[wanted.header_among(headers)]


def _read_sheet(sheet: Any, wanted: Wanted) -> Table:
    """Find a sheet's header, and read the wanted columns below it."""
    top = list(islice(_rows(sheet), SEARCH_ROWS)) or [[]]
    index = wanted.header_among(top)
    positions = wanted.positions(top[index], index + 1)
    columns: dict[str, list[str]] = {name: [] for name in positions}
    count = 0
    for cells in islice(_rows(sheet), index + 1, None):
        count += 1
        for name, position in positions.items():
            columns[name].append(cells[position] if position < len(cells) else "")
    lines = range(index + 2, index + 2 + count)
    return Table({name: text_column(cells) for name, cells in columns.items()}, lines)


def _rows(sheet: Any) -> Iterator[list[str]]:
    """Yield each row of a sheet as a list of texts."""
    # Some writers declare a size that would cut the sheet short.
    sheet.reset_dimensions()
    return ([_as_shown(cell) for cell in row] for row in sheet.iter_rows())


def _as_shown(cell: Any) -> str:
    """Return a cell's text, with the leading zeros or the percent sign that only its number format has."""
    text = cell_text(cell.value)
    if type(cell.value) in (int, float):
        if re.fullmatch("0+", cell.number_format) and text.isdigit():
            return text.zfill(len(cell.number_format))
        if re.fullmatch(r"[0#.,]+ ?%", cell.number_format):
            return f"{Decimal(text).scaleb(2):f}%"
    return text
