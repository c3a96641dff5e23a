"""Finds out what kind of file this is from its content, since names are often wrong."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import BinaryIO, Literal

from calwatch.config.subgroups import Range
from calwatch.errors import InputError
from calwatch.formats.blocks import (
    File,
    OnRead,
    TablePart,
    blocks,
    in_lines,
    in_parts,
    is_zipped,
    opened,
    whole,
)
from calwatch.formats.buses.containers import AVRO_SIGNATURE, avro_as_json, envelopes_as_json, has_envelopes
from calwatch.formats.buses.debezium import is_change
from calwatch.formats.clinical.hl7_syntax import before_last_message, is_hl7
from calwatch.formats.encodings import Recoder, is_marked, unmarked
from calwatch.formats.json_text import (
    Objects,
    Record,
    is_one_document,
    json_document,
    json_lines,
    uncommented,
)
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.values import column_key

Kind = Literal["delimited", "json", "parquet", "delta", "xlsx", "fhir", "hl7v2", "changes"]

# Kinds of file that are known by their first four bytes: those that are read, and those that are not.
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
    """A file whose kind is known, and the means to read it in parts."""

    file: File
    kind: Kind
    start: bytes
    """The first of its parts."""
    read: Callable[[OnRead | None], Iterator[bytes]] | None = None
    """Reads all of its parts anew. None if `start` is the only one."""
    is_document: bool = False
    """It is one JSON value, and not JSON Lines."""

    def parts(self, on_read: OnRead | None = None) -> Iterator[bytes]:
        """Yield the file's parts: unzipped, and in UTF-8 if it is delimited text or JSON.

        A part of a text file is whole lines, or whole HL7 messages. `on_read` counts the stored bytes.
        """
        return self.read(on_read) if self.read else iter([self.start])

    def objects(self, part: bytes, first_line: int) -> Objects:
        """Yield the JSON objects of one part, whose first line has this number."""
        return json_document(part) if self.is_document else json_lines(part, first_line)

    def seekable(self) -> AbstractContextManager[BinaryIO]:
        """Open the file for random access, which Parquet and xlsx need. A gzipped one is held in memory."""
        with opened(self.file) as stream:
            if not is_zipped(stream):
                return opened(self.file)
        return nullcontext(BytesIO(whole(self.parts(), "a gzipped Parquet file or workbook", "unzip it")))


def load(file: File, mapping: FeedMapping) -> Contents:
    """Find out a file's kind and encoding, or raise `InputError` if it is of a kind that is not read.

    It reads little more than the first part, unless the file is one JSON document.
    """
    if isinstance(file, TablePart) and file.version is not None:
        return Contents(file, "delta", b"")
    first, *more = [*islice(blocks(file), 2)] or [b""]

    def raw(on_read: OnRead | None = None) -> Iterator[bytes]:
        return blocks(file, on_read) if more else iter([first])

    def lines(on_read: OnRead | None = None) -> Iterator[bytes]:
        return in_lines(unmarked(raw(on_read)))

    def contents(kind: Kind, read: Callable[[OnRead | None], Iterator[bytes]]) -> Contents:
        start, *rest = islice(read(None), 2)
        return Contents(file, kind, start, read if rest else None)

    signature = first[:4]
    if signature == AVRO_SIGNATURE:
        records = contents("json", partial(avro_as_json, file))
        return replace(records, kind="changes") if _has_changes(records) else records
    if _BINARY.get(signature) == "parquet" and has_envelopes(file):
        return contents("changes", partial(envelopes_as_json, file))
    if signature in _BINARY:
        return Contents(file, _BINARY[signature], first, partial(blocks, file) if more else None)
    if signature in _UNREADABLE:
        raise InputError(_UNREADABLE[signature])
    if is_hl7(next(unmarked(raw()), b"")) or ".hl7" in _suffixes(file):
        # It is not recoded, since each message names its own character set.
        return contents("hl7v2", lambda on_read: in_parts(unmarked(raw(on_read)), before_last_message))

    recode = Recoder(lines, None if is_marked(first) else mapping.source.encoding, _expected_names(mapping))
    text = contents("delimited", lambda on_read: map(recode, lines(on_read)))
    if not _is_json(text):
        return text
    if is_one_document(text.start):
        data = whole(text.parts(), "a JSON array or document", "save it as JSON Lines")
        text = Contents(file, "json", data, is_document=True)
    if _has_changes(text):
        return replace(text, kind="changes")
    return replace(text, kind="fhir" if _is_fhir(text, mapping) else "json")


def is_companion(path: File, contents: Contents, mapping: FeedMapping) -> bool:
    """Tell whether a file in a folder only goes with the data: a licence, a log, a bulk export's manifest."""
    if contents.kind == "delimited":
        top = column_key(contents.start[:10_000].decode(errors="ignore"))
        ids = ("patient_id", "encounter_id") if mapping.may_go_by_stay else ("patient_id",)
        has_header = any(column_key(mapping.places.get(field, field)) in top for field in ids)
        return not has_header and _TABLE_SUFFIXES.isdisjoint(_suffixes(path))
    return b'"transactionTime"' in contents.start[:1000] and b'"resourceType"' not in contents.start[:1000]


def _suffixes(file: File) -> set[str]:
    return {suffix.lower() for suffix in Path(file.name).suffixes}


def _is_json(text: Contents) -> bool:
    """Tell whether a text file begins as an object or an array of objects. An empty one goes by its name."""
    start = uncommented(text.start[:10_000]).lstrip()
    if not start:
        return not _JSON_SUFFIXES.isdisjoint(_suffixes(text.file))
    is_array = start.startswith(b"[") and start[1:].lstrip().startswith((b"{", b"]"))
    return is_array or start.startswith(b"{")


def _has_changes(text: Contents) -> bool:
    """Tell whether a JSON file holds Debezium's change events. The search spares most files a parse."""
    has_a_sign = any(key in text.start for key in (b'"op"', b'"payload"'))
    return has_a_sign and is_change(_first_object(text))


def _is_fhir(text: Contents, mapping: FeedMapping) -> bool:
    """Tell whether a JSON file is FHIR: by the configuration if it says, and else by the first object."""
    if mapping.source.format or mapping.source.fields or b'"resourceType"' not in text.start:
        return mapping.source.format == "fhir"
    first = _first_object(text)
    return "resourceType" in first and "patient_id" not in first


def _first_object(text: Contents) -> Record:
    return next((found for _, found in text.objects(text.start, 1) if isinstance(found, dict)), {})


def _expected_names(mapping: FeedMapping) -> Iterator[str]:
    """Yield the configuration's words that the file is likely to hold, by which its code page is known."""
    yield from (place for part in mapping.parts for place in part.places.values())
    yield from mapping.further.values()
    for words in (*mapping.where.values(), *mapping.source.values.values()):
        if not isinstance(words, Range):
            yield from words
    yield from (name.strip("*") for name in mapping.book.names)
    for monitor in mapping.monitors:
        for where in (monitor.where, *(subgroup.where for subgroup in monitor.subgroups)):
            for levels in where.values():
                if isinstance(levels, tuple):
                    yield from (level for level in levels if isinstance(level, str))
