"""JSON Lines, or an array of objects, as a table."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from calwatch.errors import InputError
from calwatch.events.inputs import UNKNOWN_ARM
from calwatch.formats.blocks import OnRead, numbered
from calwatch.formats.buses.marks import MARK_COLUMNS, marks_named_in
from calwatch.formats.contents import Contents
from calwatch.formats.json_text import Objects, Record, follow
from calwatch.formats.plain.fields import covariates_at, further_values
from calwatch.formats.plain.links import is_link_in_own_fields
from calwatch.formats.refusals import BadRow
from calwatch.formats.tables.header import SEARCH_ROWS, Wanted
from calwatch.formats.tables.table import Table, cell_text, text_column
from calwatch.formats.values import column_key

# These bound what a file with ever new keys can cost.
_MOST_KEYS_COUNTED = 100_000
_MOST_KEYS = 200


def read_json_rows(contents: Contents, wanted: Wanted, on_read: OnRead | None) -> Iterator[Table]:
    """Yield the wanted keys of each part as columns. If all are wanted, the first objects give their
    paths.
    """
    names = wanted.names or _paths_in(contents.objects(contents.start, 1))
    if wanted.further_than is not None:
        further = tuple(wanted.further_among(_keys_in(contents)))
        names += further
        wanted = replace(wanted, covariates=wanted.covariates + further)
    for first, part in numbered(contents.parts(on_read)):
        with_marks = tuple(dict.fromkeys((*names, *marks_named_in(part)))) if wanted.names else names
        yield _table(contents.objects(part, first), with_marks, wanted)


def _table(objects: Objects, names: tuple[str, ...], wanted: Wanted) -> Table:
    """Make a row of each object, apart from heartbeats, moved visits, amendments and bad rows."""
    by_key = {column_key(name): name for name in names if name not in MARK_COLUMNS}
    # A file has few distinct sets of keys, so each is matched to the wanted names once.
    spellings: dict[tuple[str, ...], dict[str, str]] = {}
    columns: dict[str, list[str]] = {name: [] for name in names}
    lines = []
    bad_rows = []
    heartbeats = []
    links = []
    for line, record in objects:
        if isinstance(record, InputError):
            bad_rows.append(BadRow(line, str(record)))
            continue
        if wanted.has_native_fields and is_link_in_own_fields(record):
            links.append((line, record))
            continue
        keys = tuple(record)
        if keys not in spellings:
            spellings[keys] = {by_key[column_key(key)]: key for key in keys if column_key(key) in by_key}
        found = dict(zip(wanted.covariates, covariates_at(record, wanted.covariates), strict=True))
        row = {name: _value(record, name, spellings[keys], found) for name in names}
        for name in wanted.lists:
            items = row.get(name)
            if isinstance(items, list) and not any(isinstance(item, dict | list) for item in items):
                row[name] = json.dumps(list(map(cell_text, items)), ensure_ascii=False)
        if wanted.hidden and isinstance(row[wanted.hidden], dict | list):
            row[wanted.hidden] = UNKNOWN_ARM
        if "heartbeat" in record and not any(row[name] for group in wanted.required for name in group):
            heartbeats.append((line, record))
        elif nested := [name for name, value in row.items() if isinstance(value, dict | list)]:
            bad_rows.append(BadRow(line, f"{nested[0]}: must be one value, not a list or an object", record))
        else:
            lines.append(line)
            for name, value in row.items():
                columns[name].append(cell_text(value))
    texts = {name: text_column(cells) for name, cells in columns.items()}
    return Table(texts, lines, bad_rows, heartbeats, has_records=True, links=links, is_typed=True)


def _value(record: Record, name: str, spellings: dict[str, str], covariates: Record) -> object:
    """Find a wanted value in a record. `spellings` gives the record's own key for a name that it spells
    otherwise, and `covariates` has what was found of those.
    """
    is_covariate = name in covariates
    value = covariates[name] if is_covariate else follow(record, name)
    if value is None and name in spellings:
        value = record[spellings[name]]
    # As on a topic, a covariate that is a list or an object is missing, and such a `feed` is not calwatch's.
    return None if (is_covariate or name == "feed") and isinstance(value, dict | list) else value


def _keys_in(contents: Contents) -> list[str]:
    """List the keys at which any object of a file has a single value, the commonest first.

    Keys that differ only in case or punctuation are listed once.
    """
    counts = Counter[str]()
    for first, part in numbered(contents.parts(None)):
        for _, record in contents.objects(part, first):
            if isinstance(record, dict) and "heartbeat" not in record:
                values = further_values(record).items()
                keys = [key for key, value in values if not isinstance(value, dict | list)]
                counts.update(keys if len(counts) < _MOST_KEYS_COUNTED else filter(counts.__contains__, keys))
    by_key: dict[str, str] = {}
    for key in sorted(counts, key=lambda key: (-counts[key], key)):
        by_key.setdefault(column_key(key), key)
    return list(by_key.values())[:_MOST_KEYS]


def _paths_in(objects: Objects) -> tuple[str, ...]:
    """List the paths to every value that the first objects have."""
    records = (record for _, record in islice(objects, SEARCH_ROWS))
    return tuple(dict.fromkeys(path for record in records for path in _paths(record, "")))


def _paths(value: object, path: str) -> Iterator[str]:
    """Yield the path to each single value within a value. Of a list, only the first item is followed."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _paths(inner, f"{path}.{key}" if path else key)
    elif isinstance(value, list):
        if value:
            yield from _paths(value[0], f"{path}[0]")
    elif path and value is not None:
        yield path
