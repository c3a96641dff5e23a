"""The sets of patients that a diagnosis can name, and who is in each."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from calwatch.events.coded import Coded
from calwatch.events.diagnosis.leads import What
from calwatch.events.features import FeatureTable
from calwatch.events.features.care_places import are_places, places_of_care
from calwatch.events.features.cells import BLANK, Cells, as_numbers
from calwatch.events.inputs import match_key
from calwatch.monitoring.diagnosis.casebook import Casebook
from calwatch.review.groups import (
    MISSING,
    OTHER,
    SUBGROUP,
    Categories,
    Grouping,
    grouping_by,
    grouping_by_value,
    groupings_of,
    versions_of,
)
from calwatch.review.tallies import Mask

VERSION = "model_version"
PRODUCER = "producer"
_ROWS_AT_ONCE = 2048


@dataclass(frozen=True)
class PatientCell:
    """Some patients, named as in a `Lead`."""

    what: What
    feature: str | None = None
    """The feature's `match_key`."""
    value: int = BLANK
    """The value that `what` refers to, as a `FeatureTable` holds it."""
    by: str | None = None
    group: str | None = None

    @classmethod
    def of_group(cls, by: str, group: str) -> "PatientCell":
        """Make the cell of a whole group."""
        kinds: dict[str, What] = {VERSION: "version", PRODUCER: "producer"}
        return cls(kinds.get(by, "group"), by=by, group=group)

    @property
    def subject(self) -> tuple[str | None, str | None, str | None]:
        """Its feature and its group, whichever of the feature's values it takes in."""
        return self.feature, self.by, self.group

    @property
    def is_within_group(self) -> bool:
        """Whether it names both a feature and a group."""
        return self.feature is not None and self.by is not None

    def holds_for(self, values: Cells) -> Mask:
        """Mark the values of its feature that it takes in."""
        if self.what in ("high", "low"):
            edge = float(as_numbers(np.array([self.value], np.uint32))[0])
            return as_numbers(values) > edge if self.what == "high" else as_numbers(values) < edge
        is_equal: Mask = values == self.value
        return is_equal


class Members(NamedTuple):
    """Who is in a cell, as masks over the episodes."""

    inside: Mask
    among: Mask
    """Those of whom it is a share: its group or everyone, from when the column began to be logged."""
    known: Mask
    """Those of `among` who could have been in it. A blank is neither in a range nor out of it."""


class Divisions:
    """The features and the groupings of a casebook's episodes."""

    def __init__(self, book: Casebook) -> None:
        self._book = book
        rows = book.kept.rows
        table = rows.features
        listed = book.monitor.features
        self.names = (
            {key: key for key in table.keys} if listed == "all" else {match_key(n): n for n in listed}
        )
        """The name of each feature, by its key."""
        by_feature = np.empty(table.cells.shape[::-1], np.uint32)
        # Turning the table in pieces that fit the processor's cache is several times faster.
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            by_feature[:, start : start + _ROWS_AT_ONCE] = table.cells[start : start + _ROWS_AT_ONCE].T
        for key, values in zip(table.keys, by_feature, strict=True):
            # A feature that was out of the configuration for a while counts as logged only since its return.
            values[: rows.opened.searchsorted(book.kept.feature_kept_after(key), "right")] = BLANK
        self.features = {
            key: values
            for key, values in zip(table.keys, by_feature, strict=True)
            if key in self.names and (values != BLANK).any()
        }
        """The values of each feature that has any."""

        groupings = groupings_of(rows, book.monitor)
        groups = set(map(match_key, book.monitor.group_names))
        groupings += map(self._by_place_of_care, places_of_care(self.features, groups))
        if PRODUCER not in groups:
            groupings.append(grouping_by(rows, PRODUCER, book.monitor))
        groupings.append(replace(versions_of(rows), by=VERSION))
        self.groupings = [logged for grouping in groupings if _divides(logged := self._once_logged(grouping))]
        """The groupings that divide the episodes at all."""

    def logged_from(self, feature: str) -> int:
        """Return the first row of the time in which a feature was logged. Earlier rows are not blanks."""
        return self._first_of(self.features[feature] != BLANK)

    def members(self, cell: PatientCell) -> Members:
        """Say who is in a cell. Nobody is, if the episodes lack its feature or its group."""
        count = len(self._book)
        in_group = np.full(count, cell.by is None)
        is_grouped = np.ones(count, np.bool_)
        for grouping in self.groupings:
            if grouping.by == cell.by and cell.group in grouping.names:
                in_group = grouping.places == grouping.names.index(cell.group)
                is_grouped = (grouping.places < len(grouping.names)) | (cell.by == SUBGROUP)
        if cell.feature is None:
            return Members(in_group, is_grouped, is_grouped)
        if cell.feature not in self.features:
            return Members(*np.zeros((3, count), np.bool_))
        values = self.features[cell.feature]
        in_group[: self.logged_from(cell.feature)] = False
        known = in_group if cell.what == "blank" else in_group & (values != BLANK)
        return Members(in_group & cell.holds_for(values), in_group, known)

    def _by_place_of_care(self, feature: str) -> Grouping:
        """Divide the episodes by a feature that says where they were cared for."""
        rows = self._book.kept.rows
        cells, places = np.unique(self.features[feature], return_inverse=True)
        distinct = FeatureTable((feature,), cells[:, None], rows.features.spellings)
        values = [
            value if is_place or value is None else OTHER
            for value, is_place in zip(distinct.values(feature), are_places(cells), strict=True)
        ]
        categories = Categories.of(Coded.listed(values, places))
        return grouping_by_value(self.names[feature], categories, rows.is_first)

    def _first_of(self, has_value: Mask) -> int:
        """Return the first row of the instant at which a column first had a value."""
        opened = self._book.kept.rows.opened
        return int(opened.searchsorted(opened[has_value.argmax()]))

    def _once_logged(self, grouping: Grouping) -> Grouping:
        """Put in no group the episodes from before a column was logged, which do not lack a value."""
        if grouping.names[-1] != MISSING:
            return grouping
        places = grouping.places.copy()
        places[: self._first_of(places != len(grouping.names) - 1)] = len(grouping.names)
        return replace(grouping, places=places)


def _divides(grouping: Grouping) -> bool:
    counts = np.bincount(grouping.places)
    return int(np.count_nonzero(counts if grouping.by == SUBGROUP else counts[: len(grouping.names)])) > 1
