"""Keeps what a status of format 6 or earlier showed, and the rows that its memories give cannot.

That is the share treated over the monitor's whole life, and its last measures at the threshold. The bands
and the cells are spelled out here, so that no later change to a running monitor can reach them.
"""

import json
from collections.abc import Sequence

import numpy as np

from calwatch.config import MonitorConfig
from calwatch.episodes.fates import Fate
from calwatch.events.inputs import match_key
from calwatch.events.times import DAY
from calwatch.monitoring.checkpoint.upgrades import open_checkpoint
from calwatch.storage import Arrays
from calwatch.stream.store.migrations.first_results import covariate_keys
from calwatch.stream.store.migrations.memories import logged_rows
from calwatch.stream.store.migrations.migration import Document

_INNER_EDGES = np.array([0.02, 0.05, 0.1, 0.2, 0.4, 0.7])
_FIRST_LABEL_BAND = 7
_CELLS = 18
_RECENT = 5_000
_COUNTED = (Fate.treated, Fate.monitored, Fate.incomplete, Fate.no_outcome, Fate.censored)
# Bits of `marks` in a logged moment.
_FIRST_WEEK = 4
_OUTLASTED_FIRST_WEEK = 8


def before_results(
    monitor: MonitorConfig, through: int, checkpoint: bytes | None, log: Sequence[bytes], status: bytes | None
) -> Document:
    """Return the fields of `BeforeResults`, for a monitor that has closed up to the time `through`."""
    shares: Document = {"days": 1, "intervals": [], "recent": ""}
    if checkpoint:
        shares = open_checkpoint(checkpoint, monitor.name, up_to=6)[0]["treated"]
    intervals = dict(shares["intervals"])
    recent = bytes.fromhex(shares["recent"])
    for rows in logged_rows(log, covariate_keys(monitor)):
        times, cells = _counted(rows, monitor)
        recent += bytes(cells)
        for time, cell in zip(times, cells, strict=True):
            intervals.setdefault(time // (shares["days"] * DAY), [0] * _CELLS)[cell] += 1
    return {
        "through": through,
        "days": shares["days"],
        "intervals": sorted(intervals.items()),
        "recent": recent[-_RECENT:].hex(),
        **_last_measures(json.loads(status or "{}"), monitor),
    }


def _counted(rows: Arrays, monitor: MonitorConfig) -> tuple[list[int], list[int]]:
    """Return the time and the cell of each logged row at which an episode counted as treated or untreated."""
    marks = rows["marks"]
    has_ended = np.isin(rows["fate"], _COUNTED) & (marks & _OUTLASTED_FIRST_WEEK == 0)
    is_counted = has_ended | (marks & _FIRST_WEEK > 0)
    keys = covariate_keys(monitor)
    for name in monitor.where:
        lacks_column = np.equal(rows["values"][:, keys.index(match_key(name))], np.array(None))
        is_counted &= ~(lacks_column & (rows["fate"] == Fate.incomplete))
    risk_band = _INNER_EDGES.searchsorted(rows["risk"], "right")
    band = np.where(rows["is_label"], _FIRST_LABEL_BAND + (rows["risk"] > 0), risk_band)
    cells = 2 * band + (rows["fate"] == Fate.treated)
    return rows["time"][is_counted].tolist(), cells[is_counted].tolist()


def _last_measures(status: Document, monitor: MonitorConfig) -> Document:
    """Take the measures of a stored status. Each gets the dates of the level that it stood beside."""
    if not status.get("measures"):
        return {}
    levels = {group["subgroup"]: group for group in status["levels"]}
    measures = []
    for old in status["measures"]:
        level = levels.get(old["subgroup"], {}).get(old["side"]) or {}
        measures.append(old | {"start": level.get("start"), "end": level.get("end"), "by_first_score": True})
    return {
        "measures": measures,
        "measured_under": (status["period"], len(status["alarms"]), monitor.threshold),
    }
