"""Gives single records the columns of their source's lookup tables. `rows.py` does the same for a table."""

from collections.abc import Collection, Sequence
from typing import Self

from calwatch.config.reading.lookups import LookupTable
from calwatch.formats.json_text import Record, follow
from calwatch.formats.lookups.keyed import NO_KEY, UNKNOWN_KEY
from calwatch.formats.lookups.places import looked_up_places
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.tables.table import cell_text

# The fields that say which event a record is. A table can give these without being named under `fields`. Any
# other, such as `event_id`, would be the table's own, and not the record's.
_VITAL_FIELDS = ("patient_id", "encounter_id", "time", "model", "code")
# The fields that only describe an event.
_DESCRIPTIVE_FIELDS = ("model_version", "producer", "hidden", "recorded_at")


class JoinedTables:
    """The lookup tables of one source. Making it reads them, and raises `InputError` for a faulty one.

    `places` are those that a table may fill. Without one of the `vital_places`, nobody can say which event a
    record is, if any.
    """

    def __init__(
        self,
        tables: Sequence[LookupTable],
        places: Collection[str],
        vital_places: Sequence[str],
        encoding: str | None,
    ) -> None:
        self.tables = tuple(tables)
        self.places = looked_up_places(tables, places, encoding)
        """Each place that some table has, with that table."""
        self.vital_places = [place for place in vital_places if place in self.places]

    @classmethod
    def of(cls, mapping: FeedMapping) -> Self:
        """Read the lookup tables of a mapping, for the places that it reads."""
        vital: list[str] = []
        descriptive = list(mapping.further.values())
        for part in mapping.parts:
            for field, place in part.places.items():
                if field in _VITAL_FIELDS or field in part.source.fields:
                    (descriptive if field in _DESCRIPTIVE_FIELDS else vital).append(place)
        vital += mapping.where
        if isinstance(mapping.origin, str):
            vital.append(mapping.origin)
        return cls(mapping.source.lookups, {*vital, *descriptive}, vital, mapping.source.encoding)

    def follow(self, record: Record, place: str) -> object:
        """Return what a record has at a place or, failing that, what a table has for it. Else None."""
        value, _ = self._look_up(record, place)
        return value

    def lacking(self, record: Record) -> LookupTable | None:
        """Return the first table that a record needs and that lacks its key, or None."""
        tables = (self._look_up(record, place)[1] for place in self.vital_places)
        return next(filter(None, tables), None)

    def is_unknown(self, record: Record, place: str) -> bool:
        """Tell whether a place is blank only because some table lacks the record's key."""
        return self._look_up(record, place)[1] is not None

    def _look_up(self, record: Record, place: str) -> tuple[object, LookupTable | None]:
        """Return the value at a place, and the table that lacks the key if that is why there is none."""
        value = follow(record, place)
        found = self.places.get(place)
        if found is None or (value not in (None, "") and not found.is_named):
            return value, None
        key = []
        for key_place in found.table.settings.record_key:
            part, lacking = self._look_up(record, key_place)
            if lacking:
                return None, lacking
            key.append(cell_text(part))
        row = found.table.row_of(*key)
        if row == UNKNOWN_KEY:
            return None, found.table.settings
        if row == NO_KEY:
            return None, None
        return found.table.column(found.column)[row].as_py() or None, None

    def check(self) -> None:
        """Raise `InputError` now, and not when a record comes, if a table has two values for one key."""
        for found in self.places.values():
            found.table.column(found.column)
