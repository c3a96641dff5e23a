"""Reads one feed's events from files, or from folders of them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from calwatch.config import Config
from calwatch.errors import InputError
from calwatch.events.columns import EventColumns
from calwatch.events.features.choice import FeatureChoice
from calwatch.events.inputs import Event, Feed, Link, Remnant, Unread, lost_to
from calwatch.feeds.fill_ins.slots import written_offset
from calwatch.feeds.remnants import Remnants
from calwatch.formats.blocks import File, OnRead, marking_last, numbered, rereadable, size_of
from calwatch.formats.clinical.fhir_elements import Element
from calwatch.formats.clinical.hl7 import Hl7Reader
from calwatch.formats.clinical.refusing import Decoded
from calwatch.formats.contents import Contents, is_companion, load
from calwatch.formats.features.samples import Judged
from calwatch.formats.file_events import FileEvents, NoEvent, RemnantDater
from calwatch.formats.folders.fhir_files import FhirFiles
from calwatch.formats.folders.listing import files_in, is_among
from calwatch.formats.folders.matching import mappings_for_file
from calwatch.formats.folders.partitions import name_to_match, without_ids
from calwatch.formats.json_text import Objects
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.plain.reader import PlainReader
from calwatch.formats.plain.routing import is_heartbeat
from calwatch.formats.refusals import FileError
from calwatch.formats.salvage import heartbeat_remnants
from calwatch.formats.times.undressing import MappedParts, with_dates

# What an error calls each kind of file. Any other is "a table".
_NAMES = {"fhir": "FHIR", "hl7v2": "HL7 v2", "json": "JSON", "changes": "JSON"}
# Small files are handed on together, until they have this many rows.
_FEWEST_ROWS = 100_000

Mappings = Callable[[File], list[FeedMapping]]
"""Gives the mappings that read a file. With none, the file is passed over."""
_Tables = Iterator[tuple[Contents, FeedMapping]]


def read_parts(
    paths: Sequence[File], feed: Feed, config: Config, *, skip_invalid: bool, on_read: OnRead | None = None
) -> Iterator[FileEvents]:
    """Read one feed's events from files and folders, in one or more parts, none of which is large.

    A bad row raises `InputError` with its file, line, field and cause. With `skip_invalid` it is listed in
    its part's `skipped` instead. `on_read` counts the files' bytes.
    """

    def mappings(file: File) -> list[FeedMapping]:
        name = name_to_match(file, (entry.match for entry in getattr(config.inputs, feed).files))
        return mappings_for_file(feed, config, name, is_in_folder=not is_among(file, paths))

    pending = list[FileEvents]()
    for part in read_mapped(paths, mappings, skip_invalid=skip_invalid, on_read=on_read):
        if sum(earlier.rows for earlier in pending) >= _FEWEST_ROWS and part.rows:
            yield FileEvents.together(pending)
            pending = []
        pending.append(part)
    yield FileEvents.together(pending or [FileEvents()])


def read_mapped(
    paths: Sequence[File], mappings: Mappings, *, skip_invalid: bool, on_read: OnRead | None = None
) -> Iterator[FileEvents]:
    """Yield the parts of each file, read once by each of its mappings.

    If some files of a folder were not read, a last part names them. Raises `InputError` if none was.
    """
    read = partial(_as_written, paths, mappings, skip_invalid=skip_invalid)
    has_a_pipe = any(isinstance(path, Path) and not (path.is_file() or path.is_dir()) for path in paths)
    return with_dates(read(on_read=on_read), None if has_a_pipe else read)


def _as_written(
    paths: Sequence[File], mappings: Mappings, *, skip_invalid: bool, on_read: OnRead | None = None
) -> MappedParts:
    """Yield the parts for `read_mapped`, in which a date may still be dressed as a time."""
    files_by_path = {path: files_in(path) for path in paths}
    files = list(dict.fromkeys(chain.from_iterable(files_by_path.values())))
    reader = _FileReader(files, mappings)
    dater = RemnantDater()
    passed_over = dict.fromkeys(files)
    for file in files:
        count = _Count(size_of(file), on_read)
        for mapping in mappings(file):
            shown = without_ids(file, mapping)
            parts = reader.read(file, mapping, count, may_be_a_companion=not is_among(file, paths))
            for part, is_last in marking_last(parts):
                part.skipped = [f"{shown}:{problem}" for problem in part.skipped]
                if part.skipped and not skip_invalid:
                    raise _bad_rows_error(part.skipped, is_whole_count=is_last)
                passed_over.pop(file, None)
                dater.date(part)
                yield mapping, part
            if len(remnants := dater.end_file()):
                yield mapping, FileEvents(remnants=remnants)
        count(count.left)
    for path, its_files in files_by_path.items():
        if all(file in passed_over for file in its_files):
            raise InputError(f"{path}: the folder holds no file of events")
    if unread := reader.fhir.absent_pages():
        yield None, FileEvents(unread=unread)
    if passed_over:
        yield None, FileEvents(passed_over=[file.name for file in passed_over])


def _bad_rows_error(problems: list[str], *, is_whole_count: bool) -> InputError:
    """Name the first bad row and count the others. Parts that are still unread may have more."""
    first, *others = problems
    if not others:
        return InputError(f"{first} (--skip-invalid goes on)")
    count = f"{len(others):,}" if is_whole_count else f"at least {len(others):,}"
    return InputError(f"{first} ({count} more; --skip-invalid goes on)")


class _Count:
    """Counts a file's bytes once, however often they are read."""

    def __init__(self, size: int, on_read: OnRead | None) -> None:
        self.left = size
        self._on_read = on_read

    def __call__(self, amount: int) -> None:
        amount = min(amount, self.left)
        self.left -= amount
        if self._on_read:
            self._on_read(amount)


@contextmanager
def naming(file: File) -> Iterator[None]:
    """Put the file's name, and the line if there is one, before a refusal."""
    try:
        yield
    except InputError as error:
        line = f":{error.line}" if isinstance(error, FileError) else ""
        raise InputError(f"{file}{line}: {error}") from None


class _FileReader:
    """Reads any of a feed's files by its kind. It knows them all, since FHIR files refer to each other."""

    def __init__(self, files: Sequence[File], mappings: Mappings) -> None:
        self.fhir = FhirFiles(files)
        self._files = files
        self._mappings = mappings
        self._judged: Judged = {}

    def read(
        self, file: File, mapping: FeedMapping, on_read: OnRead, *, may_be_a_companion: bool
    ) -> Iterator[FileEvents]:
        """Yield a file's parts. With `may_be_a_companion`, a file such as a licence or a log gives none."""
        with naming(without_ids(file, mapping)):
            contents = load(rereadable(file), mapping)
            if not (may_be_a_companion and is_companion(file, contents, mapping)):
                yield from self._parts(contents, mapping, on_read, self._tables_after(file))

    def _tables_after(self, file: File) -> _Tables:
        """Yield the later files of rows that can be read twice. Their faults wait until their turn."""
        for other in self._files[self._files.index(file) + 1 :]:
            if isinstance(other, Path) and not other.is_file():
                continue
            with suppress(InputError):
                for mapping in self._mappings(other):
                    contents = load(other, mapping)
                    if contents.kind not in ("hl7v2", "fhir", "changes"):
                        yield contents, mapping

    def _parts(
        self, contents: Contents, mapping: FeedMapping, on_read: OnRead, later: _Tables
    ) -> Iterator[FileEvents]:
        """Read a file with the reader of its kind, unless that contradicts the configured format."""
        declared = mapping.source.format
        if declared and declared != contents.kind and {declared, contents.kind} & {"fhir", "hl7v2"}:
            raise InputError(
                f"this is {_NAMES.get(contents.kind, 'a table')}, but the format is set to {declared}; "
                f"say how files are read under inputs.{mapping.feed}.file, "
                "where {} means calwatch's own fields"
            )
        if contents.kind == "hl7v2":
            reader = Hl7Reader([mapping])
            for first, part in numbered(contents.parts(on_read)):
                messages = ((first - 1 + decoded.line, decoded) for decoded in reader.read(part))
                yield _collect(messages, mapping)
        elif contents.kind in ("fhir", "changes"):
            read = (
                self.fhir.reader_of(contents.file, mapping) if contents.kind == "fhir" else _changes(mapping)
            )
            for first, part in numbered(contents.parts(on_read)):
                yield _collect(_each_object(contents.objects(part, first), read, mapping), mapping)
        else:
            # A worker reads no tables, and need not load their readers.
            from calwatch.formats.tables.reading import read_events

            yield from read_events(contents, mapping, on_read, self._judged, later)


def _changes(mapping: FeedMapping) -> Callable[[Element], Iterable[Decoded]]:
    """Make the function that reads a change event, and returns its refusal in place of raising it."""
    reader = PlainReader([mapping])

    def read(record: Element) -> list[Decoded]:
        try:
            return [Decoded(reader.events(record))]
        except InputError as error:
            return [_refused(error, mapping)]

    return read


def _refused(error: InputError, mapping: FeedMapping) -> Decoded:
    return Decoded([*lost_to(error, [mapping.feed])], str(error))


def _each_object(
    objects: Objects, read: Callable[[Element], Iterable[Decoded]], mapping: FeedMapping
) -> Iterator[tuple[int, Decoded]]:
    """Yield what each object decodes to, with its line. Text that is no object becomes a refusal."""
    for line, document in objects:
        if isinstance(document, InputError):
            yield line, _refused(document, mapping)
        elif is_heartbeat(document, [mapping]):
            yield line, Decoded([*heartbeat_remnants(document, mapping)])
        else:
            yield from ((line, decoded) for decoded in read(document))


def _collect(messages: Iterable[tuple[int, Decoded]], mapping: FeedMapping) -> FileEvents:
    """Gather decoded messages, each with its line, into one part."""
    reading = FileEvents()
    events: list[Event] = []
    lines = []
    remnants = []
    for line, decoded in messages:
        reading.rows += 1
        for item in decoded.events:
            if isinstance(item, Link):
                reading.links.append(item)
            elif isinstance(item, Unread):
                reading.unread[item] += 1
            elif isinstance(item, Remnant):
                remnants.append((item, line))
            else:
                events.append(item)
                lines.append(line)
        if decoded.refusal:
            reading.skipped.append(f"{line}: {decoded.refusal}")
            reading.skipped_for[decoded.refusal] += 1
        elif all(isinstance(item, Remnant) for item in decoded.events):
            reading.left_out[NoEvent.OF_NO_MONITOR] += 1
    reading.events = EventColumns.of(events, mapping.zone)
    if choice := FeatureChoice(m.features for m in mapping.monitors if mapping.feed == "predictions"):
        # This part may be joined to a table's, whose features are taken already.
        reading.events = replace(reading.events, features=choice.of_covariates(reading.events))
    reading.offsets = np.array([written_offset(event.time) for event in events], np.int16)
    reading.lines = np.array(lines, np.int64)
    reading.remnants = Remnants.of(remnants)
    return reading
