"""The entries of a monitor's log: the episodes or moments that it was given since its last checkpoint.

These bytes are part of the stored format. An entry is a marker and two frames. The first has the columns of
`Episodes`. The second has five numbers for each row of `Moments`, and is empty for whole episodes.

An entry has no room for the columns that only some kinds of moment have, so they are stored in the places of
others that nothing reads for that kind. Only this module knows of that.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calwatch.episodes.episode import Episodes, MomentKind, Moments
from calwatch.events.moments import MomentColumns
from calwatch.stream.store.packing import Layout, pack_frames, unpack_frames

_FIRST_COLUMNS = {"time": "<i8", "fate": "u1", "risk": "<f8", "is_label": "?", "outcome": "?"}
# Formats 1 and 2 have only those columns, with no marker and no frames.
_UNFRAMED_EPISODES = Layout(Episodes, _FIRST_COLUMNS)
_EPISODES = Layout(Episodes, _FIRST_COLUMNS | {"patient": "<u8", "marks": "u1"})
# No row count is this large, so it tells an entry from one of format 1 or 2.
_FRAMED = b"\xff\xff\xff\xff"

_MOMENT_COLUMNS = ("exposure", "since_opening", "since_score", "recent", "earlier")
# A moment has no marks, so that byte holds these bits.
_FIRST_WEEK = 4
_OUTLASTED_FIRST_WEEK = 8
_FIRST_WINDOW = 16
_CUT_SHORT = 32
_HAD_ONSET = 64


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
    """Return the two frames of some moments.

    At the end of a first window, the first score and its covariates take the place of those in force. The
    score in force takes that of `recent`.
    """
    is_window = moments.is_of_kind(MomentKind.first_window)
    bits = (
        _FIRST_WEEK * moments.is_of_kind(MomentKind.first_week)
        + _OUTLASTED_FIRST_WEEK * moments.outlasted_first_week
        + _FIRST_WINDOW * is_window
        + _CUT_SHORT * moments.first_window_cut_short
        + _HAD_ONSET * moments.first_window_had_onset
    )
    rows = replace(
        moments.bare(),
        risk=np.where(is_window, moments.first_risk, moments.risk),
        covariates=np.where(is_window, moments.first_covariates, moments.covariates),
        marks=bits.astype(np.uint8),
    )
    columns = moments.moment_columns()
    columns["recent"] = np.where(is_window, moments.risk.astype(np.float32), moments.recent)
    numbers = np.column_stack([columns[name] for name in _MOMENT_COLUMNS])
    return pack_frames(_EPISODES.pack(rows), numbers.astype("<f4").tobytes())


def _unpack_moments(rows: Episodes, numbers: bytes) -> Moments:
    """Undo `_pack_moments`, given its first frame as a table and its second as it is.

    The end of a first window comes back with the score in force in single precision, which is how a monitor
    keeps it. That score's covariates and `recent` come back empty.
    """
    table = np.frombuffer(numbers, "<f4").reshape(len(rows), len(_MOMENT_COLUMNS))
    stored = MomentColumns(**dict(zip(_MOMENT_COLUMNS, table.T.copy(), strict=True)))
    bits = rows.marks
    is_window = bits & _FIRST_WINDOW > 0
    kind = np.select(
        [is_window, bits & _FIRST_WEEK > 0, stored.exposure > 0],
        [MomentKind.first_window, MomentKind.first_week, MomentKind.at_risk],
        MomentKind.last,
    )
    return replace(
        Moments.of(rows, stored, kind.astype(np.uint8)),
        risk=np.where(is_window, stored.recent, rows.risk),
        covariates=np.where(is_window, "", rows.covariates),
        marks=np.zeros(len(rows), np.uint8),
        recent=np.where(is_window, np.float32(0), stored.recent),
        outlasted_first_week=bits & _OUTLASTED_FIRST_WEEK > 0,
        first_risk=np.where(is_window, rows.risk, 0),
        first_covariates=np.where(is_window, rows.covariates, ""),
        first_window_had_onset=bits & _HAD_ONSET > 0,
        first_window_cut_short=bits & _CUT_SHORT > 0,
    )
