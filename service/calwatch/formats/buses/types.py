"""Values whose meaning is in their schema: times written as numbers, and decimals written as bytes."""

from base64 import b64decode
from collections.abc import Iterator, Mapping
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Any, NamedTuple
from uuid import UUID

from calwatch.errors import InputError

_DEBEZIUM, _CONNECT = "io.debezium.", "org.apache.kafka.connect.data."
_MICROSECONDS = {"Timestamp": (1_000, 1), "MicroTimestamp": (1, 1), "NanoTimestamp": (1, 1_000)}
_LONGEST_DECIMAL = 64


class Meaning(NamedTuple):
    name: str
    scale: int


def meanings(schema: object) -> dict[str, Meaning]:
    """By field name, from a schema of Connect's JSON converter, of Avro, or of JSON Schema."""
    found = {}
    for name, field in _fields(schema):
        for node in _alternatives(field):
            said = next(
                (node[key] for key in ("connect.name", "name", "title") if _is_meaning(node.get(key))), ""
            )
            parameters = node.get("parameters") or node.get("connect.parameters")
            scale = str(parameters.get("scale")) if isinstance(parameters, dict) else ""
            if said:
                found[name] = Meaning(said, int(scale) if scale.isdecimal() and len(scale) < 4 else 0)
            found |= meanings(node)
    return found


def _is_meaning(name: object) -> bool:
    return isinstance(name, str) and name.startswith((_DEBEZIUM + "time.", _DEBEZIUM + "data.", _CONNECT))


def _fields(schema: object) -> Iterator[tuple[str, object]]:
    if isinstance(schema, dict):
        if isinstance(properties := schema.get("properties"), dict):
            yield from properties.items()
        for field in fields if isinstance(fields := schema.get("fields"), list) else ():
            if isinstance(field, dict):
                yield str(field.get("field", field.get("name"))), field


def _alternatives(node: object) -> Iterator[dict[str, Any]]:
    """A field's own description, and those of the types that it may have."""
    if isinstance(node, list):
        for inner in node:
            yield from _alternatives(inner)
    elif isinstance(node, dict):
        yield node
        for key in ("type", "oneOf", "anyOf"):
            yield from _alternatives(node.get(key))


def plain(value: Any, known: Mapping[str, Meaning], *, is_local: bool, key: str = "") -> Any:
    """As JSON would hold it, with times in ISO 8601. `is_local`: Connect's own timestamps have no zone."""
    try:
        if key in known and value is not None:
            value = _meant(value, known[key], is_local)
    except (ValueError, TypeError, KeyError, ArithmeticError):
        raise InputError("a value does not fit the type that the schema gives it") from None
    if isinstance(value, dict):
        return {name: plain(inner, known, is_local=is_local, key=name) for name, inner in value.items()}
    if isinstance(value, list):
        return [plain(inner, known, is_local=is_local) for inner in value]
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Decimal):
        return f"{value:f}" if abs(value.adjusted()) < _LONGEST_DECIMAL else None
    return str(value) if isinstance(value, UUID) else value if isinstance(value, str | int | float) else None


def _meant(value: Any, meaning: Meaning, is_local: bool) -> object:
    """Debezium writes a time that has no zone as though it were in UTC."""
    kind, is_local = meaning.name.rpartition(".")[2], is_local or meaning.name.startswith(_DEBEZIUM)
    if kind in _MICROSECONDS and type(value) is int:
        times, per = _MICROSECONDS[kind]
        value = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=value * times // per)
    if isinstance(value, datetime) and kind in _MICROSECONDS:
        return value.replace(tzinfo=None) if is_local else value
    if kind in ("IsoTimestamp", "IsoDate") and isinstance(value, str):
        return value.removesuffix("Z")
    if kind == "Date" and type(value) is int:
        return date(1970, 1, 1) + timedelta(value)
    if kind == "VariableScaleDecimal":
        return _decimal(value["value"], value["scale"])
    return _decimal(value, meaning.scale) if kind == "Decimal" and isinstance(value, str | bytes) else value


def _decimal(raw: str | bytes, scale: int) -> Decimal:
    digits = b64decode(raw, validate=True) if isinstance(raw, str) else raw
    if len(digits) > _LONGEST_DECIMAL:
        raise ValueError
    return Decimal(f"{int.from_bytes(digits, signed=True)}e{-scale}")
