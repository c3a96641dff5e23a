"""Columns of covariates, whose numbers may have either decimal mark."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from calwatch.events.coded import Coded
from calwatch.events.covariates import comma_in_doubt, decimal_marks, is_blank, plain_number, tidied
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.refusals import FileError
from calwatch.formats.tables.fields import Fields
from calwatch.formats.tables.table import Distinct


def covariate_rows(fields: Fields, mapping: FeedMapping) -> Coded:
    """Return each row's covariates as a dict, or None. Rows with the same covariates share one dict."""
    table = fields.table
    count = len(table.lines)
    places = {name: place for name, place in mapping.covariates.items() if place in table.columns}
    if not places or not count:
        return Coded.repeated(None, count)
    cells = {}
    # Numbers the distinct combinations of values in the columns so far, and gives each row its number.
    combination = np.zeros(count, np.int64)
    for name, place in places.items():
        distinct = Distinct(table.columns[place])
        mark = mapping.source.decimal or _mark(fields, name, place, distinct)
        cells[name] = distinct.coded([_cell(tidied(value), mark) for value in distinct.values])
        pairs = pa.array(combination * len(distinct.values) + distinct.codes).dictionary_encode()
        combination = pairs.indices.to_numpy().astype(np.int64)
    # One row of each combination is enough to build its dict from.
    examples = np.zeros(combination.max() + 1, np.int64)
    examples[combination] = np.arange(count)
    rows = zip(*(column[examples].tolist() for column in cells.values()), strict=True)
    dicts = [{name: cell for name, cell in zip(cells, row, strict=True) if cell} or None for row in rows]
    return Coded.listed(dicts, combination)


def _mark(fields: Fields, name: str, place: str, column: Distinct) -> str:
    """Find a covariate's decimal mark: the one that its column shows, or else the one that the risks have."""
    if not any("." in text or "," in text for text in column.values):
        return "."
    return mark_shown(fields, place) or _point_unless_in_doubt(name, column, fields)


def mark_shown(fields: Fields, place: str) -> str | None:
    """Return the decimal mark that a file shows in one column, or else in its risks. It may show none."""
    return fields.ask(f"mark of {place}", partial(_mark_shown_in, place)) or fields.decimal_mark()


def _mark_shown_in(place: str, parts: Iterator[Fields]) -> str | None:
    """Return the decimal mark of the first number in a column that can be read with only one."""
    for part in parts:
        for text in map(tidied, part.table.columns[place].unique().to_pylist()):
            if "." in text or "," in text:
                marks = decimal_marks(text)
                if len(marks) == 1:
                    return marks[0]
    return None


def _point_unless_in_doubt(name: str, column: Distinct, fields: Fields) -> str:
    """Settle on the point as the decimal mark, or raise `FileError` at a number such as 1,234."""
    for value in column.values:
        if comma_in_doubt(tidied(value)):
            cause = 'the comma may mark decimals or thousands; set inputs.predictions.decimal to "," or "."'
            raise FileError(fields.table.lines[column.first_row(value)], f"{name}: {cause}")
    return "."


def _cell(text: str, mark: str) -> str | None:
    """Return a number in its plain spelling, None for a blank, and any other text as it is."""
    if mark in decimal_marks(text):
        return plain_number(text, mark)
    return None if is_blank(text) else text
