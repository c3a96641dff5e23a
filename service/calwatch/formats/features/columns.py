"""Turns a table's columns of features into cells. No value refuses its row."""

from functools import partial

import pyarrow as pa

from calwatch.events.coded import Coded
from calwatch.events.covariates import comma_in_doubt, decimal_marks, plain_number, tidied
from calwatch.events.features import FeatureTable
from calwatch.events.features.cells import BLANK, Cells
from calwatch.events.features.gathering import Gatherer, finite_cells
from calwatch.events.features.screening import cells_of_ids
from calwatch.events.inputs import match_key
from calwatch.formats.features.numbers import plain_numbers
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.tables.covariates import mark_shown
from calwatch.formats.tables.fields import Fields
from calwatch.formats.tables.table import Distinct


def feature_table(
    fields: Fields, mapping: FeedMapping, patient_id: Coded, encounter_id: Coded
) -> FeatureTable:
    """Read the features that a table has."""
    columns = fields.table.columns
    places = {name: place for name, place in mapping.features.known.items() if place in columns}
    if not places or not len(patient_id):
        return FeatureTable.none(len(patient_id))
    own_ids = cells_of_ids(patient_id, encounter_id) if mapping.features.takes_all else []
    reader = _ColumnReader(fields, mapping, Gatherer(len(patient_id), own_ids))
    for name, place in places.items():
        reader.add(name, place)
    return reader.gatherer.table()


class _ColumnReader:
    """Reads the features of one table into a `Gatherer`."""

    def __init__(self, fields: Fields, mapping: FeedMapping, gatherer: Gatherer) -> None:
        self._fields = fields
        self._mapping = mapping
        self.gatherer = gatherer
        self._mark: str | None = mapping.source.decimal or ("," if fields.has_decimal_commas() else None)
        self._points_may_separate = self._mark == "," and not fields.table.is_typed

    def add(self, name: str, place: str) -> None:
        """Read one column: its plain numbers with Arrow, and each of its other distinct cells once."""
        column = self._fields.table.columns[place]
        screened = name not in self._mapping.features.listed
        numbers, is_other = plain_numbers(column, points_may_separate=self._points_may_separate)
        if is_other.all():
            cells = self._other_cells(name, place, column, screened)
        else:
            cells = finite_cells(numbers)
            for number in self._mapping.missing_numbers(name):
                cells[numbers == number] = BLANK
            if is_other.any():
                cells[is_other] = self._other_cells(name, place, column.filter(pa.array(is_other)), screened)
        self.gatherer.add(match_key(name), cells, screened=screened)

    def _other_cells(self, name: str, place: str, column: pa.Array, screened: bool) -> Cells:
        """Read cells that may be anything but plain numbers."""
        distinct = Distinct(column)
        texts = [tidied(text) for text in distinct.values]
        mark = self._mark
        if not mark and any(map(comma_in_doubt, texts)):
            mark = mark_shown(self._fields, place)
        is_missing = partial(self._mapping.is_declared_missing, name)
        values = [None if is_missing(text) else self._settled(text, mark) for text in texts]
        cells: Cells = self.gatherer.cells_of(values, screened=screened).take(distinct.codes)
        return cells

    def _settled(self, text: str, mark: str | None) -> str:
        """Rewrite a number that could be read in two ways by its file's mark. Other text stays as it is."""
        is_in_doubt = comma_in_doubt(text) or (self._points_may_separate and "," in decimal_marks(text))
        return plain_number(text, mark) if mark and is_in_doubt else text
