"""Debezium's change events, and the schema that Connect's JSON converter may put around any record."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Self

from calwatch.errors import InputError
from calwatch.formats.buses.types import meanings, plain

Record = dict[str, Any]

# Of two changes within a millisecond, the one that is later in this list is the later.
_OPERATIONS = ("r", "c", "u", "d")


def is_envelope(record: object) -> bool:
    return (
        isinstance(record, dict)
        and "op" in record
        and "source" in record
        and bool({"before", "after"} & {*record})
    )


def _has_a_schema(record: Record) -> bool:
    return record.keys() == {"schema", "payload"} and isinstance(record["payload"], dict)


def is_change(record: Record) -> bool:
    return _has_a_schema(record) or is_envelope(record) or "__deleted" in record


def without_schema(record: Record) -> Record:
    """Paths that begin with `payload` still lead where they did."""
    if not _has_a_schema(record):
        return record
    payload = plain(record["payload"], meanings(record["schema"]), is_local=is_envelope(record["payload"]))
    return {"payload": payload, **payload}


@dataclass(frozen=True)
class Change:
    """A row as it was and as it is. Each has the envelope's own keys too, with itself as `after`."""

    before: Record | None
    after: Record | None
    is_update: bool
    is_delete: bool
    at: datetime | None
    columns_before: int = 0
    """How many of the old row's columns have a value."""

    @classmethod
    def of(cls, record: Record) -> Self | None:
        """None for a record that is no change event."""
        if not is_envelope(record):
            if "__deleted" not in record:
                return None
            # The transformation ExtractNewRecordState has taken the envelope off.
            if str(record["__deleted"]).lower() == "true":
                return cls(record, None, False, True, _stamp(record, "__", "d"), _filled(record))
            return cls(None, record, False, False, _stamp(record, "__", "u"))
        if (operation := record["op"]) == "t":
            raise InputError("op: the table was truncated, which does not say what to withdraw")
        if operation not in _OPERATIONS:
            return cls(None, None, False, False, None)
        if operation != "d" and not isinstance(record.get("after"), dict):
            raise InputError("after: must hold the row, as an object")
        before, after = (
            {**record, **row, "after": row, "payload": record | {"after": row}}
            if isinstance(row, dict)
            else None
            for row in (record.get("before"), record.get("after"))
        )
        return cls(
            before,
            after,
            operation == "u",
            operation == "d",
            _stamp(record, "", operation),
            _filled(record.get("before")),
        )


def _filled(row: object) -> int:
    cells = row.items() if isinstance(row, dict) else ()
    return sum(value is not None and not name.startswith("__") for name, value in cells)


def _stamp(record: Record, prefix: str, operation: str) -> datetime | None:
    """When the connector read the change. Unlike the time of the commit, that has the order of the log."""
    for key, unit in (("ts_us", 1), ("ts_ms", 1_000)):
        if type(number := record.get(prefix + key)) is int and 0 < number * unit < 10**17:
            rank = _OPERATIONS.index(operation) * (unit > 1)
            return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=number * unit + rank)
    return None
