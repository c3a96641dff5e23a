"""What a monitor remembered of its episodes up to format 6: the tables in its checkpoint, and its log.

The layouts are spelled out here, so that no later change to a running monitor can reach them.
"""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.episode import Episodes
from calwatch.episodes.fates import Fate
from calwatch.events.times import LONG_AGO
from calwatch.monitoring.checkpoint.upgrades import open_checkpoint
from calwatch.storage import Arrays, part
from calwatch.stream.store.packing import Layout, unpack_frames

_FIRST_COLUMNS = {"time": "<i8", "fate": "u1", "risk": "<f8", "is_label": "?", "outcome": "?"}
_UNFRAMED = Layout(Episodes, _FIRST_COLUMNS)
_FRAMED = Layout(Episodes, _FIRST_COLUMNS | {"patient": "<u8", "marks": "u1"})
_FRAME_MARKER = b"\xff\xff\xff\xff"
_MOMENT_COLUMNS = ("exposure", "since_opening", "since_score", "recent", "earlier")
# Bits of `marks` in a logged moment.
_FIRST_WINDOW = 16
_CUT_SHORT = 32
_HAD_ONSET = 64

_SHARED = ("time", "risk", "is_label", "outcome", "patient", "values")
_OF_ENDINGS = (*_SHARED, "fate", "since_opening", "since_score")
_OF_WINDOWS = (*_SHARED, "followed", "last_risk", "cut_short")


class Memories(NamedTuple):
    """A monitor's remembered rows. `values` has a column for each covariate, in which None is missing."""

    endings: Arrays
    """A row for each closed episode or, under continuous follow-up, for the moment at which it stopped."""
    windows: Arrays
    """Under continuous follow-up, a row for each first window that has ended."""
    forgotten: int
    """The latest time among the rows that were no longer kept."""


def read_memories(checkpoint: bytes | None, log: Sequence[bytes], name: str, keys: Sequence[str]) -> Memories:
    """Gather the rows of the monitor `name`, whose covariates have these keys, in this order."""
    endings, windows = _logged(log, keys)
    forgotten = LONG_AGO
    if checkpoint:
        header, arrays = open_checkpoint(checkpoint, name, up_to=6)
        forgotten = max(header["forgotten"], header["uncharted_forgotten"])
        recent = _saved(part("recent", arrays))
        recent["fate"] = np.full(len(recent["time"]), Fate.monitored, np.uint8)
        # The other rows are moments that were drawn to stand for time at risk.
        endings.append(_select(recent, recent["exposure"] == 0))
        if uncharted := part("uncharted", arrays):
            endings.append(_saved(uncharted))
        if first_windows := part("first_windows", arrays):
            windows.append(_saved(first_windows))
    return Memories(_joined(endings, _OF_ENDINGS), _joined(windows, _OF_WINDOWS), forgotten)


def _saved(table: Arrays) -> Arrays:
    """Read one of a checkpoint's tables. Those of fixed follow-up get zeros for the columns of moments."""
    texts = np.array(json.loads(table.pop("levels").tobytes()), object)[table["texts"]]
    numbers = np.where(np.isnan(table["numbers"]), np.array(None), table["numbers"].astype(object))
    zeros = dict.fromkeys(_MOMENT_COLUMNS, np.zeros(len(table["time"]), np.float32))
    return zeros | table | {"values": np.where(texts == "", numbers, texts)}


def logged_rows(log: Sequence[bytes], keys: Sequence[str]) -> tuple[Arrays, Arrays]:
    """Read a log into two tables: the entries of formats 1 and 2, and those that followed."""
    # Formats 1 and 2 have no marker and no frames, and do not say whose each episode was.
    unframed = _UNFRAMED.columns(*(entry for entry in log if not entry.startswith(_FRAME_MARKER)))
    unframed["patient"] = np.zeros(len(unframed["time"]), np.uint64)
    unframed["marks"] = np.zeros(len(unframed["time"]), np.uint8)
    frames = [unpack_frames(entry[len(_FRAME_MARKER) :]) for entry in log if entry.startswith(_FRAME_MARKER)]
    framed = _FRAMED.columns(*(rows for rows, _ in frames))

    for table in (unframed, framed):
        table |= dict.fromkeys(_MOMENT_COLUMNS, np.zeros(len(table["time"]), np.float32))
        table["values"] = _values(table.pop("covariates"), keys)
    if numbers := b"".join(numbers for _, numbers in frames):
        columns = np.frombuffer(numbers, "<f4").reshape(-1, len(_MOMENT_COLUMNS)).T
        framed |= dict(zip(_MOMENT_COLUMNS, columns, strict=True))
    return unframed, framed


def _logged(log: Sequence[bytes], keys: Sequence[str]) -> tuple[list[Arrays], list[Arrays]]:
    """Read a log into tables of endings and tables of first windows. Neither list is empty."""
    unframed, framed = logged_rows(log, keys)
    windows = _select(framed, framed["marks"] & _FIRST_WINDOW > 0)
    windows |= {
        "outcome": windows["marks"] & _HAD_ONSET > 0,
        "cut_short": windows["marks"] & _CUT_SHORT > 0,
        "followed": windows["since_opening"],
        "last_risk": windows["recent"],
    }
    return [unframed, _select(framed, framed["fate"] != Fate.open)], [windows]


def _values(packed: NDArray[np.object_], keys: Sequence[str]) -> NDArray[np.object_]:
    """Read covariates from their JSON text."""
    values = np.empty((len(packed), len(keys)), object)
    records = [json.loads(text or "{}") for text in packed]
    for column, key in enumerate(keys):
        found = [record.get(key) for record in records]
        values[:, column] = [value if isinstance(value, str | None) else float(value) for value in found]
    return values


def _select(table: Arrays, rows: NDArray[Any]) -> Arrays:
    return {name: column[rows] for name, column in table.items()}


def _joined(tables: Sequence[Arrays], names: Sequence[str]) -> Arrays:
    return {name: np.concatenate([table[name] for table in tables]) for name in names}
