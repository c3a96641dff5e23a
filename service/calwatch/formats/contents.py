"""What kind of file this is, found from its content: names often lie."""

import gzip
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from calwatch.config.subgroups import Range
from calwatch.errors import InputError
from calwatch.formats.buses.debezium import is_change
from calwatch.formats.clinical.hl7_syntax import is_hl7
from calwatch.formats.encodings import to_utf8, unmarked
from calwatch.formats.json_text import json_objects, uncommented
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.values import column_key

Kind = Literal["delimited", "json", "parquet", "xlsx", "fhir", "hl7v2", "changes"]

_BINARY: dict[bytes, Kind] = {b"PAR1": "parquet", b"PK\x03\x04": "xlsx"}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "this is an old or password-protected Excel workbook; save it as xlsx or CSV",
    b"%PDF": "this is a PDF; export the data as CSV",
    b"<?xm": "XML is not read; export the data as CSV or JSON",
}
_JSON_SUFFIXES = {".json", ".jsonl", ".ndjson"}
_TABLE_SUFFIXES = {".csv", ".tsv", ".psv"}


@dataclass(frozen=True)
class Contents:
    kind: Kind
    data: bytes
    """Unzipped, and UTF-8 if it is a table or JSON."""


@dataclass(frozen=True)
class InMemory:
    """Stands in for a file."""

    name: str
    data: bytes

    def __str__(self) -> str:
        return self.name


File = Path | InMemory


def files_in(path: File) -> Sequence[File]:
    """The file itself, or those of a folder but for hidden ones, Office's locks and Spark's markers."""
    if isinstance(path, InMemory) or not path.is_dir():
        return [path]
    files = [file for file in sorted(path.rglob("*")) if file.is_file()]
    return [f for f in files if not any(p.startswith((".", "~$", "_")) for p in f.relative_to(path).parts)]


def load(path: File, mapping: FeedMapping) -> Contents:
    try:
        data = path.data if isinstance(path, InMemory) else path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("the gzip file is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    if data[:4] in _BINARY:
        return Contents(_BINARY[data[:4]], data)
    if data[:4] in _UNREADABLE:
        raise InputError(_UNREADABLE[data[:4]])
    suffixes = {suffix.lower() for suffix in Path(path.name).suffixes}
    if is_hl7(text := unmarked(data)) or ".hl7" in suffixes:
        return Contents("hl7v2", text)  # Each message names its own character set.
    text = to_utf8(data, mapping.source.encoding, _expected_names(mapping))
    start = uncommented(text[:10_000]).lstrip()
    is_array = start.startswith(b"[") and start[1:].lstrip().startswith((b"{", b"]"))
    if not (start.startswith(b"{") or is_array or (not start and suffixes & _JSON_SUFFIXES)):
        return Contents("delimited", text)
    if any(sign in text for sign in (b'"op"', b'"payload"', b'"__deleted"')) and is_change(
        _first_object(text)
    ):
        return Contents("changes", text)
    return Contents("fhir" if _is_fhir(text, mapping) else "json", text)


def is_companion(path: File, contents: Contents, mapping: FeedMapping) -> bool:
    """Whether a file in a folder only goes with the data: a licence, a log, a bulk export's manifest."""
    if contents.kind == "delimited":
        top = column_key(contents.data[:10_000].decode(errors="ignore"))
        has_header = column_key(mapping.places.get("patient_id", "patient_id")) in top
        return not has_header and _TABLE_SUFFIXES.isdisjoint(
            suffix.lower() for suffix in Path(path.name).suffixes
        )
    return b'"transactionTime"' in contents.data[:1000] and b'"resourceType"' not in contents.data[:1000]


def _is_fhir(text: bytes, mapping: FeedMapping) -> bool:
    if mapping.source.format or mapping.source.fields or b'"resourceType"' not in text:
        return mapping.source.format == "fhir"
    first = _first_object(text)
    return "resourceType" in first and "patient_id" not in first


def _first_object(text: bytes) -> dict[str, Any]:
    return next((found for _, found in json_objects(text) if isinstance(found, dict)), {})


def _expected_names(mapping: FeedMapping) -> Iterator[str]:
    yield from (place for part in mapping.parts for place in part.places.values())
    yield from mapping.covariates.values()
    for words in (*mapping.where.values(), *mapping.source.values.values()):
        yield from () if isinstance(words, Range) else words
    yield from (name.strip("*") for name in mapping.book.names)
    for monitor in mapping.monitors:
        for where in (monitor.where, *(subgroup.where for subgroup in monitor.subgroups)):
            for levels in where.values():
                if isinstance(levels, tuple):
                    yield from (level for level in levels if isinstance(level, str))
