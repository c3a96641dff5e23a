"""Columns of covariates, whose numbers may have either decimal mark."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from calwatch.events.covariates import comma_in_doubt, decimal_marks, is_blank, plain_number, tidied
from calwatch.formats.refusals import FileError
from calwatch.formats.tables.table import Distinct


def covariate_rows(
    columns: dict[str, pa.Array], lines: Sequence[int | str], declared: str | None, likely: str | None
) -> NDArray[np.object_]:
    """A dict for each row, or None. Rows with the same covariates share one dict.

    The decimal mark is the `declared` one, else the one that a column shows, else the `likely` one.
    """
    if not columns or not lines:
        return np.full(len(lines), None)
    cells, combination = {}, np.zeros(len(lines), np.int64)
    for name, column in columns.items():
        distinct = Distinct(column)
        texts = [tidied(value) for value in distinct.values]
        mark = declared or _mark_shown_by(texts) or likely or _point_unless_in_doubt(name, distinct, lines)
        cells[name] = distinct.spread(_cell(text, mark) for text in texts)
        pairs = pa.array(combination * len(texts) + distinct.codes).dictionary_encode()
        combination = pairs.indices.to_numpy().astype(np.int64)
    examples = np.zeros(combination.max() + 1, np.int64)
    examples[combination] = np.arange(len(lines))
    rows = zip(*(column[examples].tolist() for column in cells.values()), strict=True)
    dicts = ({name: cell for name, cell in zip(cells, row, strict=True) if cell} or None for row in rows)
    return np.fromiter(dicts, object, len(examples))[combination]


def _mark_shown_by(texts: list[str]) -> str | None:
    for text in texts:
        if "." in text or "," in text:
            fits = decimal_marks(text)
            if len(fits) == 1:
                return fits[0]
    return None


def _point_unless_in_doubt(name: str, column: Distinct, lines: Sequence[int | str]) -> str:
    for value in column.values:
        if comma_in_doubt(tidied(value)):
            cause = 'the comma may mark decimals or thousands; set inputs.predictions.decimal to "," or "."'
            raise FileError(lines[column.first_row(value)], f"{name}: {cause}")
    return "."


def _cell(text: str, mark: str) -> str | None:
    if mark in decimal_marks(text):
        return plain_number(text, mark)
    return None if is_blank(text) else text
