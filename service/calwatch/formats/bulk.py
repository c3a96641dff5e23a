"""Reads many records of calwatch's own JSON at once, checking a column at a time.

It takes only records that are plainly valid, and leaves every other to `RecordDecoder`'s reading of single
records. So only that one says what is refused, and why.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime, tzinfo
from functools import partial
from itertools import compress, repeat
from types import NoneType
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pydantic_core import from_json

from calwatch.events.coded import Coded
from calwatch.events.columns import EventColumns
from calwatch.events.features import FeatureTable
from calwatch.events.inputs import MAX_COVARIATES, MAX_NESTING, MAX_RECORD_BYTES, MAX_TEXT
from calwatch.events.times import LONG_AGO, NEVER, hours_of, parse_event_time, to_micros
from calwatch.feeds.fill_ins.declared import declares_dates
from calwatch.feeds.fill_ins.slots import may_be_round
from calwatch.formats.buses.marks import MARK_COLUMNS
from calwatch.formats.cells.ids import floats_among
from calwatch.formats.json_text import Record, follow
from calwatch.formats.mapping import LINK_FIELDS, FeedMapping
from calwatch.formats.plain.fields import covariates_of
from calwatch.formats.values import is_missing

Mask = NDArray[np.bool_]

# Keys that may make a record a heartbeat, a change event or a link.
_NOT_OF_AN_EVENT = frozenset({"heartbeat", "op", "schema", *MARK_COLUMNS, *LINK_FIELDS})
# The usual way to write a time, which Arrow reads just as `parse_event_time` does.
_INSTANT = (
    r"^(19[1-9]|2[0-8]\d)\d-\d\d-\d\dT([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d{1,6})?"
    r"(Z|[+-](0\d|1[0-4]):[0-5]\d)$"
)
# Stands for a time that could not be read.
_UNREAD = NEVER
# The types of an optional text field.
_TEXT: set[type] = {str, NoneType}


class BulkReader:
    """Reads the records of a feed whose mapping `has_native_fields`.

    `zone` is the configuration's. `is_foreign` tells whether `where` keeps a producer out.
    """

    def __init__(self, mapping: FeedMapping, zone: tzinfo, is_foreign: Callable[[str], bool]) -> None:
        self._mapping = mapping
        self._zone = zone
        self._is_foreign = is_foreign
        # With a `where` or a `missing`, single records are read as mapped ones, in which NA is no id.
        self._is_mapped = not mapping.is_native
        self._parse_time = partial(mapping.parse, "time") if self._is_mapped else parse_event_time

    def read(self, values: Sequence[bytes]) -> tuple[EventColumns, NDArray[np.intp], NDArray[np.intp]]:
        """Read the records that are plainly valid events.

        Returns those events, their positions in `values`, and the positions of the records that are left to
        be read singly. A record in neither list is one that `where` keeps out.
        """
        records = _objects(values)
        keys = set().union(*records)
        is_left = ~np.fromiter(map(bool, records), bool, len(records))
        if not keys.isdisjoint(_NOT_OF_AN_EVENT):
            is_left |= ~np.fromiter(map(_NOT_OF_AN_EVENT.isdisjoint, records), bool, len(records))
        is_wanted = ~is_left
        for place in self._mapping.where:
            found = [follow(record, place) for record in records]
            is_wanted &= _tested(found, partial(self._mapping.admits_at, place))
        if not is_wanted.all():
            records = list(compress(records, is_wanted.tolist()))
        fields = _Sieve(records, keys)
        for field in filter(self._mapping.declares_missing, self._mapping.places):
            found = [record.get(field) for record in records]
            fields.is_plain &= ~_tested(found, partial(self._mapping.is_declared_missing, field))
        rows = np.flatnonzero(is_wanted)
        events = self._columns(fields).only(fields.is_plain)
        is_left[rows[~fields.is_plain]] = True
        return events, rows[fields.is_plain], np.flatnonzero(is_left)

    def _columns(self, fields: "_Sieve") -> EventColumns:
        """Make a row for every record, and clear `fields.is_plain` for those whose row cannot be used."""
        mapping = self._mapping
        count = len(fields.records)
        time, hours = self._times(fields.take("time", {str}))
        recorded_at = np.full(count, LONG_AGO)
        if "recorded_at" in fields.keys:
            recorded_at, _ = self._times(fields.take("recorded_at", _TEXT))
        fields.is_plain &= (time != _UNREAD) & (recorded_at != _UNREAD)
        if declares_dates(mapping.source):
            fields.is_plain &= ~may_be_round(time) | (hours > 0)
        if mapping.feed == "predictions":
            feed_columns = self._of_predictions(fields)
        else:
            all_false = np.zeros(count, bool)
            all_none = Coded.repeated(None, count)
            answers = fields.take(mapping.value_field, {bool}, default=True)
            feed_columns = {
                "hours": hours,
                "value": np.array(answers, bool).astype(float),
                "is_label": all_false,
                "used_for_training": all_false,
                "model_version": all_none,
                "hidden": all_none,
                "covariates": all_none,
            }
        patient_id = self._ids(fields, "patient_id")
        encounter_id = self._ids(fields, "encounter_id")
        if not patient_id.values.all():
            fields.is_plain &= patient_id.present | (encounter_id.present & mapping.may_go_by_stay)
        return EventColumns(
            patient_id=patient_id,
            code=fields.coded(mapping.code_field, {str}, self._is_text),
            time=time,
            recorded_at=recorded_at,
            retracted=fields.flag("retracted"),
            encounter_id=encounter_id,
            event_id=self._ids(fields, "event_id"),
            producer=fields.coded("producer", _TEXT, self._is_producer),
            features=FeatureTable.none(len(time)),
            **feed_columns,
        )

    def _of_predictions(self, fields: "_Sieve") -> dict[str, Any]:
        """Make the columns in which predictions differ from the other feeds."""
        value = np.array(fields.take("risk", {float, NoneType}), float)
        label = fields.coded("label", {int, bool, NoneType}, {0, 1}.__contains__)
        is_label = np.isnan(value)
        if is_label.any():
            # A risk that is written as NaN is a fault, and does not make way for the label.
            fields.is_plain &= ~is_label | [record.get("risk") is None for record in fields.records]
            labels = label.map(lambda cell: cell if cell in (0, 1) else np.nan, float)
            value = np.where(is_label, labels, value)
        fields.is_plain &= (value >= 0) & (value <= 1)
        covariates = Coded.repeated(None, len(value))
        if "covariates" in fields.keys:
            covariates = Coded.listed(fields.take("covariates", {dict, NoneType}))
            fields.is_plain &= covariates.map(lambda by_name: len(by_name or ()) <= MAX_COVARIATES, bool)
        if self._is_mapped and (self._mapping.further or self._mapping.features.takes_all):
            covariates = Coded.listed([covariates_of(record, self._mapping) for record in fields.records])
        return {
            "hours": np.zeros(len(value), np.uint8),
            "value": value,
            "is_label": is_label,
            "used_for_training": fields.flag("used_for_training"),
            "model_version": fields.coded("model_version", _TEXT, self._is_text),
            "hidden": self._hidden(fields),
            "covariates": covariates,
        }

    def _hidden(self, fields: "_Sieve") -> Coded:
        """Return the field `hidden`, in any of its spellings."""
        if "hidden" not in fields.keys or "hidden" not in self._mapping.places:
            return Coded.repeated(None, len(fields.records))
        spelled = Coded.of(fields.take("hidden", {bool, int, float, str, NoneType}))
        read = [self._mapping.parse("hidden", raw) for raw in spelled.values.tolist()]
        return Coded.listed(read, spelled.places)

    def _ids(self, fields: "_Sieve", name: str) -> Coded:
        """Return a field of ids. One that may have been through a float is not plain."""
        ids = fields.coded(name, _TEXT, self._is_text)
        if floats := floats_among(ids.values.tolist()):
            fields.is_plain &= ~ids.among(floats)
        return ids

    def _is_text(self, text: str) -> bool:
        """Tell whether the reader of single records would take this id or name just as it is."""
        return (
            0 < len(text) <= MAX_TEXT and text == text.strip() and not (self._is_mapped and is_missing(text))
        )

    def _is_producer(self, name: str) -> bool:
        return self._is_text(name) and name.isprintable() and not self._is_foreign(name)

    def _times(self, texts: list[Any]) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
        """Read times as microseconds, with `LONG_AGO` for None and `_UNREAD` for a faulty one.

        Also returns the hours in each that is a date, and 0 for the others.
        """
        time = np.full(len(texts), LONG_AGO)
        hours = np.zeros(len(texts), np.uint8)
        array = pa.array(texts, pa.string())
        is_left = array.is_valid().to_numpy(zero_copy_only=False, writable=True)
        is_usual = pc.match_substring_regex(array, _INSTANT).fill_null(False)
        with suppress(pa.ArrowInvalid):  # Such as the 30th of February.
            read = array.filter(is_usual).cast(pa.timestamp("us", "UTC")).cast(pa.int64()).to_numpy()
            rows = is_usual.to_numpy(zero_copy_only=False)
            time[rows] = read
            is_left[rows] = False
        if is_left.any():
            left = list(compress(texts, is_left.tolist()))
            known = {text: self._time(text) for text in set(left)}
            time[is_left], hours[is_left] = zip(*map(known.__getitem__, left), strict=True)
        return time, hours

    def _time(self, text: str) -> tuple[int, int]:
        with suppress(ValueError):
            time = self._parse_time(text)
            if isinstance(time, datetime):
                return to_micros(time, self._zone), hours_of(time, self._zone)
        return _UNREAD, 0


class _Sieve:
    """Takes columns out of records, and notes in `is_plain` which records have had only usable values.

    `keys` has every key that any record has, so that an absent field costs no pass over them.
    """

    def __init__(self, records: list[Record], keys: set[str]) -> None:
        self.records = records
        self.keys = keys
        self.is_plain = np.ones(len(records), bool)

    def take(self, name: str, types: set[type], default: object = None) -> list[Any]:
        """Return each record's value of a field. One of another type becomes None, and is not plain."""
        values = list(map(dict.get, self.records, repeat(name), repeat(default)))
        if set(map(type, values)) <= types:
            return values
        fits = [type(value) in types for value in values]
        self.is_plain &= fits
        return [value if fit else None for value, fit in zip(values, fits, strict=True)]

    def flag(self, name: str) -> Mask:
        """Return a field that is true or false, and false where it is absent."""
        if name not in self.keys:
            return np.zeros(len(self.records), bool)
        return np.array(self.take(name, {bool, NoneType}), bool)

    def coded(self, name: str, types: set[type], accepts: Callable[[Any], bool]) -> Coded:
        """Return a field as a `Coded` column. A value that `accepts` rejects becomes None, and is not
        plain.
        """
        if name not in self.keys and NoneType in types:
            return Coded.repeated(None, len(self.records))
        column = Coded.of(self.take(name, types))
        is_accepted = np.array([value is None or accepts(value) for value in column.values.tolist()], bool)
        self.is_plain &= column.spread(is_accepted)
        # No row that is kept has such a value, but whoever reads the list of values must not meet it.
        return Coded(np.where(is_accepted, column.values, np.array(None)), column.places)


def _objects(values: Sequence[bytes]) -> list[Record]:
    """Parse each record. One that is no JSON object, or may be beyond a limit, becomes an empty object."""
    parsed: list[Any] = []
    rest = iter(values)
    # `extend` keeps what it had added before a failure, so each turn goes on after the last bad record.
    while len(parsed) < len(values):
        try:
            parsed.extend(map(from_json, rest))
        except ValueError:
            parsed.append({})
    if set(map(type, parsed)) - {dict}:
        parsed = [value if type(value) is dict else {} for value in parsed]
    sizes = np.fromiter(map(len, values), np.intp, len(values))
    # A record cannot be nested deeper than it has opening brackets. `[` and `{` differ only in the bit 0x20.
    openings = np.flatnonzero(np.frombuffer(b"".join(values), np.uint8) | 0x20 == ord("{"))
    brackets = np.diff(openings.searchsorted(sizes.cumsum()), prepend=0)
    for row in np.flatnonzero((sizes > MAX_RECORD_BYTES) | (brackets > MAX_NESTING)).tolist():
        parsed[row] = {}
    return parsed


def _tested(values: list[Any], test: Callable[[Any], bool]) -> Mask:
    """Apply a test to each value, but only once for each distinct text."""
    known = {text: test(text) for text in {value for value in values if type(value) is str}}
    return np.array([known[value] if type(value) is str else test(value) for value in values], bool)
