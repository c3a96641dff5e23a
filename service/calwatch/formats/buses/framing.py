"""Confluent's wire format: a zero byte, a schema's id in four bytes, and then Avro or JSON."""

import io
import json
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import fastavro

from calwatch.errors import InputError
from calwatch.formats.buses.debezium import is_envelope
from calwatch.formats.buses.types import Meaning, meanings, plain
from calwatch.formats.json_text import parse_json

_HEADER = 5

Registry = Callable[[int], tuple[str, list[str]] | None]
"""For an id: its kind, such as AVRO, and its text after that of each schema that it refers to. Or None."""


def is_framed(raw: bytes) -> bool:
    return raw[:1] == b"\0" and len(raw) > _HEADER


class Unframer:
    def __init__(self, registry: Registry | None) -> None:
        self._registry = registry
        self._schema = lru_cache(1_024)(self._look_up)

    def record(self, raw: bytes) -> object:
        """The value, as JSON would hold it."""
        if not self._registry:
            if raw[_HEADER : _HEADER + 2] != b'{"':
                raise InputError("the record begins as one in Confluent's format: set kafka.schema_registry")
            return parse_json(raw[_HEADER:])
        if isinstance(schema := self._schema(int.from_bytes(raw[1:_HEADER])), str):
            raise InputError(schema)
        avro, known = schema
        value = parse_json(raw[_HEADER:]) if avro is None else _read_avro(raw[_HEADER:], avro)
        try:
            return plain(value, known, is_local=is_envelope(value))
        except RecursionError:
            raise InputError("the record is nested too deep") from None

    def _look_up(self, number: int) -> tuple[Any, dict[str, Meaning]] | str:
        """The Avro schema, if it is one, and what its fields mean; or why its records are refused."""
        assert self._registry
        if not (found := self._registry(number)):
            raise InputError("the schema registry has no schema with the record's id")
        kind, texts = found
        if kind not in ("AVRO", "JSON"):
            return "the record's schema is neither Avro nor JSON"
        try:
            documents, named, known = list(map(json.loads, texts)), dict[str, Any](), dict[str, Meaning]()
            # Some registries leave out the kind, which the API then takes to be Avro.
            is_avro = kind == "AVRO" and not (
                isinstance(documents[-1], dict) and "properties" in documents[-1]
            )
            parsed = [fastavro.parse_schema(each, named) for each in documents if is_avro]
            for document in documents:
                known |= meanings(document)
        except Exception:  # fastavro raises a dozen kinds.
            return "the record's schema is not valid"
        return parsed[-1] if parsed else None, known


def _read_avro(data: bytes, schema: Any) -> object:
    stream = io.BytesIO(data)
    try:
        value = fastavro.schemaless_reader(stream, schema)
    except Exception:  # As above, and their texts may quote the record.
        raise InputError("not valid Avro under the record's schema") from None
    if stream.read(1):
        raise InputError("the record is longer than its Avro schema says")
    return value
