"""State as bytes: a JSON header and NumPy arrays in a checksummed archive. Never a pickle."""

import io
import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.errors import ChartInputError

Arrays = dict[str, NDArray[Any]]

_HEADER = "header.json"


def pack(header: dict[str, Any], arrays: Arrays) -> bytes:
    """The same header and arrays always give the same bytes."""
    members: dict[str, Any] = {name: np.asarray(array, order="C") for name, array in arrays.items()}
    members[_HEADER] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    archive = io.BytesIO()
    np.savez(archive, **members)
    return archive.getvalue()


def unpack(data: bytes) -> tuple[dict[str, Any], Arrays]:
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = dict(archive)
        return dict(json.loads(arrays.pop(_HEADER).tobytes())), arrays
    except MemoryError:
        raise
    except Exception as error:  # Damage shows as any of a dozen errors of zipfile, NumPy and json.
        raise ChartInputError("the saved state is damaged, or was not written by calwatch") from error


def nest(prefix: str, arrays: Arrays) -> Arrays:
    """Name one part's arrays so that they can be stored beside another's."""
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def part(prefix: str, arrays: Arrays) -> Arrays:
    """Undo `nest`."""
    start = f"{prefix}."
    return {name.removeprefix(start): array for name, array in arrays.items() if name.startswith(start)}
