"""Stand-ins for versions that the service may not store yet.

A column that is mapped wrongly may put patient ids where the `model_version` belongs. So until several
patients have had a version, the service stores a mask in its place, and puts the name back when it reads.
"""

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import replace

from calwatch.events.coded import Coded
from calwatch.results.table import Results

HASH_LENGTH = 3
"""The characters in a version's hash. That is too short to give away an id."""
UNNAMED = "(other)"
"""What a version is read as for as long as its name is not known."""

# No real version begins so.
_MARK = "\0"


def version_hash(version: str) -> str:
    """Return the short hash by which a version is known before it is named."""
    return f"{zlib.crc32(version.encode()) & 0xFFF:0{HASH_LENGTH}x}"


def mask(version: str) -> str:
    """Return what is stored in place of a version that too few patients have had."""
    return _MARK + version_hash(version)


def hash_of_stored(version: str) -> str:
    """Return the short hash of a version that may have been masked."""
    return version.removeprefix(_MARK) if version.startswith(_MARK) else version_hash(version)


def unmasked(rows: Results, names: Mapping[str, str | None]) -> Results:
    """Put back the names of masked versions. `names` has them by their hashes, with None for a doubtful one.

    >>> rows = Results.of([0, 0, 0], 0, 0.1, version=Coded.of([mask("2.0"), mask("A123"), "1.4"]))
    >>> unmasked(rows, {version_hash("2.0"): "2.0"}).version.tolist()
    ['2.0', '(other)', '1.4']
    """
    versions = [
        names.get(version[1:]) or UNNAMED if version and version.startswith(_MARK) else version
        for version in rows.version.values.tolist()
    ]
    return replace(rows, version=Coded.listed(versions, rows.version.places))


def without_rare_versions(rows: Results, sightings: Iterable[tuple[int, int, str, str]]) -> Results:
    """Read the results of files as the service would: a version that was sighted and never named is hidden.

    >>> rows = Results.of([0, 0], 0, 0.1, version=Coded.of(["2", "A123"]))
    >>> seen = [("version", version_hash("A123")), ("version-name", version_hash("2") + "2")]
    >>> without_rare_versions(rows, [(0, 0, *each) for each in seen]).version.tolist()
    ['2', '(other)']
    """
    seen = {(kind, value) for _, _, kind, value in sightings}

    def is_rare(version: str) -> bool:
        short_hash = version_hash(version)
        return ("version", short_hash) in seen and ("version-name", short_hash + version) not in seen

    stored = rows.version.values.tolist()
    versions = [UNNAMED if version and is_rare(version) else version for version in stored]
    return rows if versions == stored else replace(rows, version=Coded.listed(versions, rows.version.places))
