"""Excel workbooks (xlsx)."""

import re
import warnings
from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property
from itertools import islice
from typing import Any, BinaryIO

from openpyxl.reader.excel import ExcelReader

from calwatch.errors import InputError
from calwatch.events.inputs import match_key
from calwatch.formats.cells.sheets import HollowCells, MergeFiller
from calwatch.formats.refusals import FileError
from calwatch.formats.tables.header import SEARCH_ROWS, Wanted
from calwatch.formats.tables.table import Table, cell_text, text_column


def read_workbook(stream: BinaryIO, wanted: Wanted, sheet_name: str | None, feed: str) -> Table:
    """Read the wanted columns of one sheet as text. A row's number stands for its line."""
    try:
        with warnings.catch_warnings():
            # They are about styles and extensions, and some quote a cell.
            warnings.simplefilter("ignore")
            reader = ExcelReader(stream, read_only=True, data_only=True, keep_links=False)
            reader.read()
            sheets = [_Sheet(sheet, reader) for sheet in reader.wb.worksheets]
            return _read_sheet(_choose_sheet(sheets, wanted, sheet_name, feed), wanted)
    except (InputError, MemoryError):
        raise
    except Exception:  # openpyxl lets through whatever its zip and XML readers raise.
        raise InputError("not an xlsx workbook, or a damaged one; a zip archive must be unpacked") from None


class _Sheet:
    """One of openpyxl's worksheets, as text. `reader` has read its workbook."""

    def __init__(self, sheet: Any, reader: Any) -> None:
        self.title: str = sheet.title
        self.is_visible = sheet.sheet_state == "visible"
        self._sheet = sheet
        self._reader = reader

    @cached_property
    def hollow(self) -> HollowCells:
        archive = self._reader.archive
        parser = self._reader.parser
        paths = {entry.name: relation.target for entry, relation in parser.find_sheets()}
        awaits_calculation = b'fullCalcOnLoad="1"' in archive.read(parser.workbook_part_name)
        with archive.open(paths[self.title]) as xml:
            return HollowCells.of(xml, awaits_calculation=awaits_calculation)

    def rows(self) -> Iterator[list[str]]:
        """Yield each row as a list of texts."""
        # Some writers declare a size that would cut the sheet short.
        self._sheet.reset_dimensions()
        return ([_as_shown(cell) for cell in row] for row in self._sheet.iter_rows())

    def header(self, wanted: Wanted) -> tuple[int, list[str]]:
        """Find the header, and return its index with its cells."""
        top = self.hollow.filled_down(list(islice(self.rows(), SEARCH_ROWS))) or [[]]
        index = wanted.header_among(top)
        return index, top[index]


def _choose_sheet(sheets: list[_Sheet], wanted: Wanted, name: str | None, feed: str) -> _Sheet:
    """Choose the sheet of this name, or else the one named after the feed, or else the one with the
    columns.
    """
    by_name = {match_key(sheet.title): sheet for sheet in sheets}
    if match_key(name or feed) in by_name:
        return by_name[match_key(name or feed)]
    if name:
        raise InputError(f"there is no sheet {name} among {', '.join(sheet.title for sheet in sheets)}")
    sheets = [sheet for sheet in sheets if sheet.is_visible] or sheets
    headers = [sheet.header(wanted)[1] for sheet in sheets]
    fitting = [sheet.title for sheet, header in zip(sheets, headers, strict=True) if wanted.is_met_by(header)]
    if len(fitting) > 1:
        raise InputError(f"the sheets {', '.join(fitting)} all have the columns: set inputs.{feed}.sheet")
    return sheets[wanted.header_among(headers)]


def _read_sheet(sheet: _Sheet, wanted: Wanted) -> Table:
    """Find a sheet's header, and read the wanted columns below it."""
    index, header = sheet.header(wanted)
    positions = wanted.positions(header, index + 1)
    if wanted.names is not None:
        needed = {name: position for name, position in positions.items() if not wanted.is_feature(name)}
        _require_saved_values(sheet.hollow, index, needed)
    # A heading that is merged over several columns may have its values in any one of them.
    spans = {name: sheet.hollow.columns_of(index, position) for name, position in positions.items()}
    read = {position for span in spans.values() for position in span}
    ids = {positions[name] for group in wanted.required[:1] for name in group if name in positions}
    filler = MergeFiller(sheet.hollow.merged, header, read, ids)
    cells: dict[int, list[str]] = {position: [] for position in read}
    count = 0
    for count, row in enumerate(islice(sheet.rows(), index + 1, None), 1):
        for position, cell in filler.filled(index + count, row).items():
            cells[position].append(cell)
    columns = {}
    for name, span in spans.items():
        filled = (cells[position] for position in span if any(cells[position]))
        columns[name] = text_column(next(filled, cells[span[0]]))
    return Table(columns, range(index + 2, index + 2 + count), is_typed=True)


def _require_saved_values(hollow: HollowCells, header_index: int, positions: dict[str, int]) -> None:
    """Raise `FileError` if a wanted column has a formula without its result, which would read as a blank."""
    names = {position: name for name, position in positions.items()}
    for row, column in hollow.unsaved:
        if row > header_index and column in names:
            cause = "is a formula with no saved value; open the workbook in a spreadsheet program and save it"
            raise FileError(row + 1, f"{names[column]}: {cause}")


def _as_shown(cell: Any) -> str:
    """Return a cell's text, with the leading zeros or the percent sign that only its number format has."""
    text = cell_text(cell.value)
    if type(cell.value) in (int, float):
        if re.fullmatch("0+", cell.number_format) and text.isdigit():
            return text.zfill(len(cell.number_format))
        if re.fullmatch(r"[0#.,]+ ?%", cell.number_format):
            return f"{Decimal(text).scaleb(2):f}%"
    return text
