"""The format number of all that calwatch stores, and the archive that holds a monitor's state.

An archive is a JSON header and NumPy arrays, with checksums. It is never a pickle.
"""

import io
import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calwatch.errors import InputError

FORMAT = 12
"""Covers the state in Redis and `Monitor.to_bytes`. CONTRIBUTING.md says how to raise it."""

Header = dict[str, Any]
Arrays = dict[str, NDArray[Any]]
Upgrades = Mapping[int, Callable[[Header, Arrays], tuple[Header, Arrays]]]
"""For one kind of archive: by format number, the function that turns that format into the next one.

A format after which the archive did not change has no entry.
"""

# The member of the archive that holds the JSON header.
_HEADER = "header.json"


class ArchiveError(InputError, ValueError):
    """Saved bytes that cannot be opened. Python callers catch it as a ValueError."""


def pack(header: Header, arrays: Arrays) -> bytes:
    """Write an archive in the present format. The same header and arrays always give the same bytes."""
    members: dict[str, Any] = {name: np.asarray(array, order="C") for name, array in arrays.items()}
    members[_HEADER] = np.frombuffer(json.dumps({"format": FORMAT} | header).encode(), np.uint8)
    archive = io.BytesIO()
    np.savez(archive, **members)
    return archive.getvalue()


def unpack(data: bytes) -> tuple[Header, Arrays]:
    """Read an archive's header and arrays, whatever its format. Raises `ArchiveError` if it is damaged."""
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = dict(archive)
        return dict(json.loads(arrays.pop(_HEADER).tobytes())), arrays
    except MemoryError:
        raise
    except Exception as error:  # Damage shows as any of a dozen errors of zipfile, NumPy and json.
        raise ArchiveError("the saved state is damaged, or was not written by calwatch") from error


def upgraded(
    header: Header, arrays: Arrays, upgrades: Upgrades, what: str, up_to: int = FORMAT
) -> tuple[Header, Arrays]:
    """Bring an unpacked archive up to the present format, or only as far as `up_to`.

    Raises `ArchiveError`, in which `what` names the archive, if this release does not know its format.
    """
    if header.get("format") not in range(1, FORMAT + 1):
        raise ArchiveError(unreadable(what, header.get("format")))
    for older in range(header["format"], up_to):
        if older in upgrades:
            header, arrays = upgrades[older](header, arrays)
    return header | {"format": max(header["format"], up_to)}, arrays


def unreadable(what: str, found: object) -> str:
    """Word the error for stored state whose format number, `found`, this release cannot read."""
    return (
        f"{what} has format {found}, and this release reads format {FORMAT} and earlier: "
        "run the release that wrote it, or a later one"
    )


def nest(prefix: str, arrays: Arrays) -> Arrays:
    """Prefix the names of one component's arrays, so that they can be stored beside another's."""
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def part(prefix: str, arrays: Arrays) -> Arrays:
    """Pick out the arrays that `nest` stored under a prefix, with their original names."""
    start = f"{prefix}."
    return {name.removeprefix(start): array for name, array in arrays.items() if name.startswith(start)}
