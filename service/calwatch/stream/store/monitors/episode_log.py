"""The entries of a monitor's log: the episodes or moments that it was given since its last checkpoint.

These bytes are part of the stored format. An entry is a marker and two frames. The first has the columns of
`Episodes`. The second has five numbers for each row of `Moments`, and is empty for whole episodes.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calwatch.episodes.episode import Episodes, Moments
from calwatch.events.moments import MomentColumns
from calwatch.stream.store.packing import Layout, pack_frames, unpack_frames

_FIRST_COLUMNS = {"time": "<i8", "fate": "u1", "risk": "<f8", "is_label": "?", "outcome": "?"}
# Formats 1 and 2 have only those columns, with no marker and no frames.
_UNFRAMED_EPISODES = Layout(Episodes, _FIRST_COLUMNS)
_EPISODES = Layout(Episodes, _FIRST_COLUMNS | {"patient": "<u8", "marks": "u1"})
# No row count is this large, so it tells an entry from one of format 1 or 2.
_FRAMED = b"\xff\xff\xff\xff"

_MOMENT_COLUMNS = ("exposure", "since_opening", "since_score", "recent", "earlier")
# Up to format 6, the marks of a moment could say that it was the end of a first week or of a first window.
_NO_LONGER_READ = 4 | 16


def pack_episodes(episodes: Episodes) -> bytes:
    """Return the log's entry for some episodes or moments."""
    if isinstance(episodes, Moments):
        return _FRAMED + _pack_moments(episodes)
    return _FRAMED + pack_frames(_EPISODES.pack(episodes), b"")


def unpack_episodes(log: Sequence[bytes]) -> Episodes:
    """Read a monitor's whole log into one table. Any entries of format 1 or 2 must come first."""
    tables = []
    unframed = [entry for entry in log if not entry.startswith(_FRAMED)]
    if unframed:
        columns = _UNFRAMED_EPISODES.columns(*unframed)
        count = len(columns["time"])
        tables.append(
            Episodes(**columns, patient=np.zeros(count, np.uint64), marks=np.zeros(count, np.uint8))
        )
    frames = [unpack_frames(entry.removeprefix(_FRAMED)) for entry in log[len(unframed) :]]
    if frames:
        rows = _EPISODES.unpack(*(first for first, _ in frames))
        numbers = b"".join(second for _, second in frames)
        if numbers:
            return _unpack_moments(rows, numbers)
        tables.append(rows)
    return Episodes.concat(tables)


def _pack_moments(moments: Moments) -> bytes:
    """Return the two frames of some moments."""
    columns = moments.moment_columns()
    numbers = np.column_stack([columns[name] for name in _MOMENT_COLUMNS])
    return pack_frames(_EPISODES.pack(moments.bare()), numbers.astype("<f4").tobytes())


def _unpack_moments(rows: Episodes, numbers: bytes) -> Moments:
    """Undo `_pack_moments`, given its first frame as a table and its second as it is."""
    table = np.frombuffer(numbers, "<f4").reshape(len(rows), len(_MOMENT_COLUMNS))
    columns = MomentColumns(**dict(zip(_MOMENT_COLUMNS, table.T.copy(), strict=True)))
    moments = Moments.of(replace(rows, marks=np.zeros(len(rows), np.uint8)), columns)
    return moments.only(rows.marks & _NO_LONGER_READ == 0)
