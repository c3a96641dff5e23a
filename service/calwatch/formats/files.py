"""Reads one feed's events from files, or from folders of them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from calwatch.config import Config
from calwatch.errors import InputError
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import Event, Feed, Link, Unread
from calwatch.formats.clinical.fhir import FhirReader
from calwatch.formats.clinical.fhir_elements import Directory, Element
from calwatch.formats.clinical.hl7 import Hl7Reader
from calwatch.formats.clinical.statements import Decoded
from calwatch.formats.contents import Contents, File, files_in, is_companion, load
from calwatch.formats.file_events import OF_NO_MONITOR, FileEvents
from calwatch.formats.json_text import json_objects
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.plain import PlainReader
from calwatch.formats.refusals import FileError

_NAMES = {"fhir": "FHIR", "hl7v2": "HL7 v2", "json": "JSON", "changes": "JSON"}


def read_file(path: File, feed: Feed, config: Config, *, skip_invalid: bool = False) -> FileEvents:
    return read_files([path], feed, config, skip_invalid=skip_invalid)


def read_files(
    paths: Sequence[File], feed: Feed, config: Config, *, skip_invalid: bool = False
) -> FileEvents:
    """Read files and folders, or raise `InputError` with the file, line, field and cause of a bad row."""

    def mappings(file: File) -> list[FeedMapping]:
        return FeedMapping.for_file(feed, config, file.name, is_in_folder=file not in paths)

    return read_mapped(paths, mappings, skip_invalid=skip_invalid) if paths else FileEvents()


def read_mapped(
    paths: Sequence[File], mappings: Callable[[File], list[FeedMapping]], *, skip_invalid: bool
) -> FileEvents:
    folders = {path: files_in(path) for path in paths}
    files = list(dict.fromkeys(file for own in folders.values() for file in own))
    reader, parts, passed_over = _FileReader(files), [], dict.fromkeys(files)
    for file in files:
        for mapping in mappings(file):
            with naming(file):
                contents = load(file, mapping)
                if file not in paths and is_companion(file, contents, mapping):
                    continue
                part = reader.read(contents, mapping, file.name)
            part.skipped = [f"{file}:{problem}" for problem in part.skipped]
            if part.skipped and not skip_invalid:
                more = f"{len(part.skipped) - 1:,} more; " if part.skipped[1:] else ""
                raise InputError(f"{part.skipped[0]} ({more}--skip-invalid goes on)")
            parts.append(part)
            passed_over.pop(file, None)
    for path, own in folders.items():
        if all(file in passed_over for file in own):
            raise InputError(f"{path}: the folder holds no file of events")
    reading = FileEvents.together(parts)
    reading.passed_over = [file.name for file in passed_over]
    return reading


@contextmanager
def naming(file: File) -> Iterator[None]:
    """Put the file's name, and the line if there is one, before a refusal."""
    try:
        yield
    except InputError as error:
        line = f":{error.line}" if isinstance(error, FileError) else ""
        raise InputError(f"{file}{line}: {error}") from None


class _FileReader:
    def __init__(self, files: Sequence[File]) -> None:
        self._files = files
        self._directories: dict[tuple[bytes, ...], Directory] = {}

    def read(self, contents: Contents, mapping: FeedMapping, name: str) -> FileEvents:
        declared, key = mapping.source.format, f"inputs.{mapping.feed}"
        if declared and declared != contents.kind and {declared, contents.kind} & {"fhir", "hl7v2"}:
            raise InputError(
                f"this is {_NAMES.get(contents.kind, 'a table')}, but the format is set to {declared}; "
                f"say how files are read under {key}.file, where {{}} means calwatch's own fields"
            )
        if contents.kind == "hl7v2":
            messages = Hl7Reader([mapping]).read(contents.data)
            return _collect(((str(decoded.line), decoded) for decoded in messages), mapping)
        if contents.kind in ("fhir", "changes"):
            read = self._resources(mapping) if contents.kind == "fhir" else _changes(mapping)
            return _collect(_each_object(contents.data, read), mapping)
        # Arrow takes a while to load, and a worker never needs it.
        from calwatch.formats.tables import read_table, table_events

        table = read_table(contents, mapping)
        return FileEvents.together([table_events(table, part, name) for part in mapping.parts])

    def _resources(self, mapping: FeedMapping) -> Callable[[Element], Iterable[Decoded]]:
        kinds = (b'"Encounter"', b'"Medication"' if mapping.feed == "treatments" else b'"Location"')
        kinds_wanted = kinds + (b'"Patient"',) * bool(mapping.source.assigning_authority)
        if kinds_wanted not in self._directories:
            self._directories[kinds_wanted] = Directory(self._documents_with(kinds_wanted, mapping))
        reader, others = FhirReader([mapping]), self._directories[kinds_wanted]
        # A Bundle's references are its own, but a bulk export's point into its other files.
        return lambda document: reader.read(document, Directory([document], fallback=others))

    def _documents_with(self, kinds: Sequence[bytes], mapping: FeedMapping) -> Iterator[Element]:
        for file in self._files:
            try:
                contents = load(file, mapping)
            except InputError:
                continue  # It is refused when its own turn comes.
            if contents.kind == "fhir" and any(kind in contents.data for kind in kinds):
                yield from (found for _, found in json_objects(contents.data) if isinstance(found, dict))


def _changes(mapping: FeedMapping) -> Callable[[Element], Iterable[Decoded]]:
    reader = PlainReader([mapping])

    def read(record: Element) -> list[Decoded]:
        try:
            return [Decoded(reader.events(record))]
        except InputError as error:
            return [Decoded([], str(error))]

    return read


def _each_object(data: bytes, read: Callable[[Element], Iterable[Decoded]]) -> Iterator[tuple[str, Decoded]]:
    for line, document in json_objects(data):
        found = [Decoded([], str(document))] if isinstance(document, InputError) else read(document)
        yield from ((line, decoded) for decoded in found)


def _collect(messages: Iterable[tuple[str, Decoded]], mapping: FeedMapping) -> FileEvents:
    reading, events = FileEvents(), list[Event]()
    for line, decoded in messages:
        reading.rows += 1
        for item in decoded.events:
            if isinstance(item, Link):
                reading.links.append(item)
            elif isinstance(item, Unread):
                reading.unread[item] += 1
            else:
                events.append(item)
        if decoded.refusal:
            reading.skipped.append(f"{line}: {decoded.refusal}")
        elif not decoded.events:
            reading.left_out[OF_NO_MONITOR] += 1
    reading.events = EventColumns.of(events, mapping.zone)
    return reading
