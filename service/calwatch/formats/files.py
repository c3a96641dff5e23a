"""Reads one feed's events from a file, or from a folder of them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from pathlib import Path

from calwatch.config import Config
from calwatch.errors import InputError
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import Event, Feed
from calwatch.formats.clinical.fhir import FhirReader
from calwatch.formats.clinical.fhir_elements import Directory, Element
from calwatch.formats.clinical.hl7 import Hl7Reader
from calwatch.formats.clinical.statements import Decoded
from calwatch.formats.contents import Contents, files_in, is_companion, load
from calwatch.formats.json_text import json_objects
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.refusals import BadRow, FileError

_NAMES = {"fhir": "FHIR", "hl7v2": "HL7 v2", "json": "JSON"}


@dataclass(frozen=True)
class FileEvents:
    """What a file held for one feed."""

    events: EventColumns
    ignored: int
    """Valid rows and messages that are not events of this feed."""
    skipped: list[str]
    """One "file:line: field: cause" for each bad row."""


def read_file(path: Path, feed: Feed, config: Config, *, skip_invalid: bool = False) -> FileEvents:
    """Read a file or a folder, or raise `InputError` with the file, line, field and cause of a bad row."""
    return read_mapped(path, FeedMapping.for_file(feed, config), config.zone, skip_invalid=skip_invalid)


def read_mapped(path: Path, mapping: FeedMapping, zone: tzinfo, *, skip_invalid: bool) -> FileEvents:
    files = files_in(path)
    reader = _FileReader(files, mapping, zone)
    parts, ignored, skipped = [], 0, []
    for file in files:
        with naming(file):
            contents = load(file, mapping)
            if file != path and is_companion(file, contents, mapping):
                continue
            events, others, bad_rows = reader.read(contents)
        skipped += [f"{file}:{row.line}: {row.cause}" for row in bad_rows]
        if skipped and not skip_invalid:
            more = f"{len(skipped) - 1:,} more; " if len(skipped) > 1 else ""
            raise InputError(f"{skipped[0]} ({more}--skip-invalid goes on)")
        parts.append(events)
        ignored += others
    if not parts:
        raise InputError(f"{path}: the folder holds no file of events")
    return FileEvents(parts[0] if len(parts) == 1 else EventColumns.concat(parts), ignored, skipped)


@contextmanager
def naming(file: Path) -> Iterator[None]:
    """Put the file's name, and the line if there is one, before a refusal."""
    try:
        yield
    except InputError as error:
        line = f":{error.line}" if isinstance(error, FileError) else ""
        raise InputError(f"{file}{line}: {error}") from None


class _FileReader:
    def __init__(self, files: list[Path], mapping: FeedMapping, zone: tzinfo) -> None:
        self._files, self._mapping, self._zone = files, mapping, zone
        self._fhir, self._hl7 = FhirReader([mapping]), Hl7Reader([mapping])

    def read(self, contents: Contents) -> tuple[EventColumns, int, list[BadRow]]:
        """The events, how many rows were ignored, and the bad rows."""
        self._check_format(contents)
        if contents.kind == "hl7v2":
            return self._collect((str(decoded.line), decoded) for decoded in self._hl7.read(contents.data))
        if contents.kind == "fhir":
            return self._collect(self._resources(contents.data))
        # Arrow takes a while to load, and a worker never needs it.
        from calwatch.formats.tables import read_table, table_events

        return table_events(read_table(contents, self._mapping), self._mapping, self._zone)

    def _check_format(self, contents: Contents) -> None:
        declared, key = self._mapping.source.format, f"inputs.{self._mapping.feed}"
        if declared and declared != contents.kind and {declared, contents.kind} & {"fhir", "hl7v2"}:
            raise InputError(
                f"this is {_NAMES.get(contents.kind, 'a table')}, but the format is set to {declared}; "
                f"say how files are read under {key}.file, where {{}} means calwatch's own fields"
            )

    def _resources(self, data: bytes) -> Iterator[tuple[str, Decoded]]:
        for line, document in json_objects(data):
            if isinstance(document, InputError):
                yield line, Decoded([], str(document))
            else:
                # A Bundle's references are its own, but a bulk export's point into its other files.
                directory = Directory([document], fallback=self._directory)
                yield from ((line, decoded) for decoded in self._fhir.read(document, directory))

    @cached_property
    def _directory(self) -> Directory:
        kinds = [b'"Medication"'] if self._mapping.feed == "treatments" else []
        kinds += [b'"Patient"'] if self._mapping.source.assigning_authority else []
        return Directory(self._documents_with(kinds) if kinds else ())

    def _documents_with(self, kinds: list[bytes]) -> Iterator[Element]:
        for file in self._files:
            try:
                contents = load(file, self._mapping)
            except InputError:
                continue  # It is refused when its own turn comes.
            if contents.kind == "fhir" and any(kind in contents.data for kind in kinds):
                yield from (found for _, found in json_objects(contents.data) if isinstance(found, dict))

    def _collect(self, messages: Iterable[tuple[str, Decoded]]) -> tuple[EventColumns, int, list[BadRow]]:
        events: list[Event] = []
        ignored, bad_rows = 0, []
        for line, decoded in messages:
            events += decoded.events
            ignored += not (decoded.events or decoded.refusal)
            if decoded.refusal:
                bad_rows.append(BadRow(line, decoded.refusal))
        return EventColumns.of(events, self._zone), ignored, bad_rows
